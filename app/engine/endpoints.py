"""An exchange, with what each of its bids needs worked out."""

import math
import zlib

from app.catalog.schema.sections import Exchange
from app.engine.dialects.table import DIALECTS
from app.engine.tokens.layout import BILLING_OR_PIXEL, Route

_BILLS_ON: dict[str, int] = {
    "billing": Route.BILLING,
    "win": Route.WIN,
    "pixel": Route.PIXEL,
    "view": Route.VIEW,
    "first": BILLING_OR_PIXEL,
}


def exchange_checksum(exchange_id: str) -> int:
    """Return the number by which tokens and the price model know an exchange."""
    return zlib.crc32(exchange_id.encode())


class ExchangeEndpoint:
    """`number` is the exchange's place in the catalog."""

    def __init__(self, exchange: Exchange, number: int) -> None:
        self.dialect_name = exchange.dialect_name
        self.dialect = DIALECTS[self.dialect_name]
        unset = self.dialect.defaults.keys() - exchange.model_fields_set
        exchange = exchange.model_copy(update={key: self.dialect.defaults[key] for key in unset})
        self.exchange, self.number = exchange, number
        self.checksum = exchange_checksum(exchange.id)
        encryption = exchange.price_encryption
        self.is_price_encrypted = encryption is not None
        self.price_query = "?price=" + (encryption.macro if encryption else "${AUCTION_PRICE}")
        self.notice_seconds = math.ceil(exchange.notice_hours * 3600)

    def bills_on_for(self, medium: str) -> int:
        """Return the Route that books an impression of this medium, or BILLING_OR_PIXEL."""
        return _BILLS_ON[self.exchange.bill_on_for(medium)]

    def hold_until(self, now: float) -> int:
        """Return the second at which the hold of a bid that is made now ends."""
        return math.ceil(now + self.exchange.hold_seconds)


def endpoints_of(exchanges: dict[str, Exchange]) -> dict[str, ExchangeEndpoint]:
    """Return the endpoint of each of a catalog's exchanges, by its id."""
    return {e.id: ExchangeEndpoint(e, number) for number, e in enumerate(exchanges.values())}
