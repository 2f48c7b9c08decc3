"""The stop switch: a document in the ledger, which every worker reads at every tick."""

import msgspec

from app.ledger.protocol import Ledger, LedgerError, Versioned

DOCUMENT = "stop"
FORMAT = 1


class Switch(msgspec.Struct, frozen=True):
    is_stopped: bool = False
    reason: str = ""
    changed_at: float | None = None
    format: int = FORMAT


def parse_switch(stored: Versioned) -> Switch:
    switch = msgspec.json.decode(stored.text or "{}", type=Switch)
    if switch.format > FORMAT:
        raise LedgerError("the ledger's stop switch is in a newer format; upgrade rtb-bidder")
    return switch


def write_switch(ledger: Ledger, switch: Switch) -> None:
    text = msgspec.json.encode(switch).decode()
    while not ledger.write(DOCUMENT, text, ledger.read(DOCUMENT).version):
        pass
