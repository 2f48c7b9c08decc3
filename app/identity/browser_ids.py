"""The id that the bidder keeps in a browser's cookie.

It is 16 bytes, written as 22 characters of web-safe base64, which Google returns unchanged: the
format's version, 11 random bytes and a signature. The signature keeps a caller from naming
another kind of id, such as a device's, in a cookie.
"""

import base64
import hashlib
import hmac
import re
import secrets

from app.openrtb.user_ids import is_user_id

FORMAT = 1
_RANDOM_BYTES, _SIGNATURE_BYTES = 11, 4
_SPELLING = re.compile(r"[A-Za-z0-9_-]{22}")


class BrowserIds:
    """Issues and recognises ids. Every worker of a fleet has the same key."""

    def __init__(self, user_key: bytes) -> None:
        self._key = hashlib.blake2s(b"browser id", key=user_key, person=b"cookie").digest()

    def _signed(self, body: bytes) -> str:
        signature = hashlib.blake2s(body, key=self._key, digest_size=_SIGNATURE_BYTES).digest()
        return base64.urlsafe_b64encode(body + signature).decode().rstrip("=")

    def new(self) -> str:
        """Return a new id, which no bid request will take for a placeholder."""
        while True:
            if is_user_id(
                text := self._signed(bytes([FORMAT]) + secrets.token_bytes(_RANDOM_BYTES))
            ):
                return text

    def is_ours(self, text: str) -> bool:
        """Return whether the bidder issued this id."""
        if not _SPELLING.fullmatch(text):
            return False
        body = base64.urlsafe_b64decode(f"{text}==")[:-_SIGNATURE_BYTES]
        return body[0] == FORMAT and hmac.compare_digest(self._signed(body), text)
