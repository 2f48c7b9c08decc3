"""Reads the clearing price that an exchange puts in a notice."""

import base64
import hmac
import re
from decimal import Decimal
from typing import NamedTuple

AUDIT = "AUDIT"

_DECIMAL = re.compile(r"(\d{1,20}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,2})?", re.ASCII)
_MESSAGE = re.compile(r"[\w-]{38}[=.]{0,2}", re.ASCII)


class PriceKeys(NamedTuple):
    encryption: bytes
    integrity: bytes
    micros_in_a_cpm: int


class ForgedPriceError(ValueError):
    pass


def read_decimal(text: str) -> Decimal | None:
    """Return a number of at least 0, or None for anything else, such as an unreplaced macro."""
    text = text.strip()
    return Decimal(text) if _DECIMAL.fullmatch(text) else None


def decrypt_price(text: str, keys: PriceKeys) -> Decimal | None:
    """Google's scheme. Returns a CPM, or None if the macro is empty or was not replaced."""
    if not text or text.startswith(("${", "%")):
        return None
    if not _MESSAGE.fullmatch(text):
        raise ForgedPriceError
    message = base64.urlsafe_b64decode(text[:38] + "==")
    vector, cipher, signature = message[:16], message[16:24], message[24:]
    pad = hmac.digest(keys.encryption, vector, "sha1")[:8]
    micros = int.from_bytes(cipher) ^ int.from_bytes(pad)
    expected = hmac.digest(keys.integrity, micros.to_bytes(8) + vector, "sha1")[:4]
    if not hmac.compare_digest(signature, expected):
        raise ForgedPriceError
    return Decimal(micros) / keys.micros_in_a_cpm
