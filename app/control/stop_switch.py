"""The stop switch: a document in the ledger, which every worker reads at every tick."""

import msgspec

from app.ledger.protocol import Ledger, Versioned, refuse_newer_document, rewrite

DOCUMENT = "stop"
FORMAT = 1


class Switch(msgspec.Struct, frozen=True):
    """The stop switch, as it is stored."""

    is_stopped: bool = False
    reason: str = ""
    changed_at: float | None = None
    format: int = FORMAT


def parse_switch(stored: Versioned) -> Switch:
    """Return the stored switch, which is off if there is none. Raises LedgerError."""
    switch = msgspec.json.decode(stored.text or "{}", type=Switch)
    refuse_newer_document("stop switch is", switch.format, FORMAT)
    return switch


def write_switch(ledger: Ledger, switch: Switch) -> None:
    """Store the switch. Raises LedgerError."""
    rewrite(ledger, DOCUMENT, lambda _: msgspec.json.encode(switch).decode())


def restore_switch(ledger: Ledger, seen: Versioned) -> None:
    """Put back a setting that the ledger has lost, unless the switch has been set since.

    A stop with a later version is put back whatever its time, since a clock can have been wrong.
    """
    stored, switch = ledger.read(DOCUMENT), parse_switch(seen)
    is_later = (switch.changed_at or 0) > (parse_switch(stored).changed_at or 0)
    if is_later or (switch.is_stopped and seen.version > stored.version):
        write_switch(ledger, switch)
