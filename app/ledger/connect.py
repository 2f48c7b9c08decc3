"""Opens the ledger that the settings name."""

from pathlib import Path

from app.ledger.protocol import Ledger, LedgerError
from app.ledger.redis_url import SCHEMES as REDIS_SCHEMES
from app.ledger.sqlite import SqliteLedger

_SQLITE_SCHEME = "sqlite:///"


class OtherCurrencyError(LedgerError):
    """The ledger and the catalog are in different currencies."""


SIMULATED = "simulated"
"""A ledger with this document holds a simulation's money, and must not serve."""


def sqlite_path(url: str | None, data_dir: Path) -> Path | None:
    """Return the path of the ledger's file, or None if the ledger is on Redis."""
    if not url:
        return data_dir / "ledger.sqlite"
    if url.startswith(_SQLITE_SCHEME):
        return Path(url.removeprefix(_SQLITE_SCHEME))
    if url.startswith(REDIS_SCHEMES):
        return None
    raise LedgerError(f"a ledger's URL starts with {', '.join(REDIS_SCHEMES)} or {_SQLITE_SCHEME}")


def open_ledger(url: str | None, data_dir: Path) -> Ledger:
    """Open the ledger at the URL, or else the SQLite file in the data folder.

    A ledger that does not exist yet is created.
    """
    if path := sqlite_path(url, data_dir):
        return SqliteLedger(path)
    from app.ledger.redis import RedisLedger  # The client takes a tenth of a second to import.

    return RedisLedger(url or "", data_dir)


def claim_currency(ledger: Ledger, currency: str) -> None:
    """Tie the ledger to the account currency, so that amounts in two are never added."""
    ledger.write("currency", currency, replaces=0)
    if (stored := ledger.read("currency").text) != currency:
        raise OtherCurrencyError(
            f"the ledger is kept in {stored}, and the catalog is in {currency};"
            " use another data folder or ledger"
        )
