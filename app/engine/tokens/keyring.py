"""The secret keys. They live in the ledger, so that every worker of a fleet has the same ones."""

import secrets

import msgspec
from msgspec.structs import replace

from app.common.user_hash import KeyedHash
from app.ledger.protocol import Ledger, LedgerError, rewrite

DOCUMENT = "keyring"
FORMAT = 1
ROTATION_DELAY_SECONDS = 10
"""Workers that cannot read the ledger stop bidding sooner, so all know a key before it signs."""


class SigningKey(msgspec.Struct, frozen=True):
    """A secret that signs tokens from one time, and is accepted until another."""

    id: int
    secret: bytes
    signs_from: float
    retires: float | None = None


class Keyring(msgspec.Struct, frozen=True):
    """The stored document that has all the keys."""

    format: int
    user_key: bytes
    """Hashes user ids. It is never rotated, since histories are stored under those hashes."""
    signing_keys: tuple[SigningKey, ...]

    def valid(self, now: float) -> list[SigningKey]:
        """Return the keys whose tokens are accepted now."""
        return [key for key in self.signing_keys if key.retires is None or now < key.retires]

    def signer(self, now: float) -> SigningKey:
        """Return the newest key that may sign now."""
        return next(
            (k for k in self.signing_keys[::-1] if k.signs_from <= now), self.signing_keys[0]
        )


class UserHasher(KeyedHash):
    """Turns a user's id into the keyed hash that is stored in its place."""

    def __init__(self, keyring: Keyring) -> None:
        super().__init__(keyring.user_key)
        self.key_check = self("")
        """Tells whether stored hashes were made with this key."""


def parse_keyring(text: str) -> Keyring:
    """Return the keyring in a stored document. Raises LedgerError for a newer format."""
    if msgspec.json.decode(text).get("format") != FORMAT:
        raise LedgerError("the ledger's keys are in a newer format; upgrade rtb-bidder")
    return msgspec.json.decode(text, type=Keyring)


def load_keyring(ledger: Ledger) -> Keyring:
    """Return the ledger's keys, and make them first if it has none."""
    if not ledger.read(DOCUMENT).version:
        # The id is random, so that the key can stand beside those of a ledger that was lost.
        first = SigningKey(secrets.randbelow(65_535) + 1, secrets.token_bytes(32), 0)
        new = Keyring(FORMAT, secrets.token_bytes(32), (first,))
        ledger.write(DOCUMENT, msgspec.json.encode(new).decode(), replaces=0)
    return parse_keyring(ledger.read(DOCUMENT).text)


def rotate(ledger: Ledger, now: float, keep_old_seconds: float) -> Keyring:
    """Add a signing key. What the old ones signed is accepted for `keep_old_seconds` more."""
    load_keyring(ledger)
    signs_from = now + ROTATION_DELAY_SECONDS
    retires = signs_from + keep_old_seconds

    def rotated(text: str) -> str:
        old = parse_keyring(text)
        kept = [
            replace(key, retires=min(key.retires or retires, retires)) for key in old.valid(now)
        ]
        new = SigningKey(kept[-1].id % 65_535 + 1, secrets.token_bytes(32), signs_from)
        return msgspec.json.encode(replace(old, signing_keys=(*kept, new))).decode()

    return parse_keyring(rewrite(ledger, DOCUMENT, rotated))


def restore_keyring(ledger: Ledger, seen: Keyring) -> None:
    """Put back keys that the ledger has lost, and keep the signing keys that it has gained."""

    def restored(text: str) -> str:
        keys = {key.id: key for key in parse_keyring(text).signing_keys} if text else {}
        for key in seen.signing_keys:
            is_same = key.id in keys and keys[key.id].secret == key.secret
            ends = [key.retires, keys[key.id].retires if is_same else None]
            keys[key.id] = replace(key, retires=min(filter(None, ends), default=None))
        in_order = tuple(sorted(keys.values(), key=lambda key: key.signs_from))
        return msgspec.json.encode(replace(seen, signing_keys=in_order)).decode()

    rewrite(ledger, DOCUMENT, restored)
