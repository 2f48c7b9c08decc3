"""Currencies, and which kind of auction and which floor applies to a bid."""

import math
from collections.abc import Mapping

from app.openrtb.request import BidRequest, Deal, Impression, Medium, Stream
from bidder_core.decision.records import Auction

_DEFAULT_CURRENCY = "USD"
_FIRST_PRICE, _SECOND_PRICE, _FIXED_PRICE = map(int, Auction)


def auction_type(request: BidRequest, deal: Deal | None, exchange) -> int:
    """An `Auction`. If the request names none that is standard, it is the exchange's usual one."""
    given = (deal and deal.at) or request.at
    if given in (_FIRST_PRICE, _SECOND_PRICE) or (deal and given == _FIXED_PRICE):
        return given
    return _FIRST_PRICE if exchange.auction == "first" else _SECOND_PRICE


def _by_duration(holder: Deal | Stream, seconds: int) -> list[float]:
    floors = [
        step.bidfloor
        for step in holder.durfloors
        if step.bidfloor >= 0 and step.mindur <= seconds <= (step.maxdur or seconds)
    ]
    return [*floors, holder.mincpmpersec * seconds] if holder.mincpmpersec > 0 else floors


def floor_of(
    impression: Impression, medium: Medium, seconds: int, deal: Deal | None
) -> tuple[float, str]:
    """The floor and its currency: the deal's, else the stream's, else the impression's."""
    if deal is not None:
        floors = _by_duration(deal, seconds) if seconds else []
        if deal.bidfloor >= 0:
            floors.append(deal.bidfloor)
        if floors:
            return max(floors), deal.bidfloorcur
    if isinstance(medium, Stream) and (floors := _by_duration(medium, seconds)):
        return max(floors), impression.bidfloorcur
    return impression.bidfloor, impression.bidfloorcur


class Currencies:
    def __init__(self, account: str, rates: Mapping[str, float]) -> None:
        self._account = account
        self.rates = {**rates, account: 1.0}
        """Account currency for one unit of each."""

    def for_bids(self, allowed: tuple[str, ...]) -> str | None:
        """The account's currency if the request allows it, else the first that has a rate."""
        if self._account in allowed:
            return self._account
        codes = [code.strip().upper() for code in allowed if code] or [_DEFAULT_CURRENCY]
        if self._account in codes:
            return self._account
        return next((code for code in codes if code in self.rates), None)

    def rate_between(self, floor_currency: str, currency: str) -> float | None:
        """What converts a floor to `currency`; None with no rate."""
        if floor_currency == currency:
            return 1.0
        rate = self.rates.get(floor_currency.strip().upper() or _DEFAULT_CURRENCY)
        return None if rate is None else rate / self.rates[currency]

    def least_price(self, floor: float, floor_currency: str, currency: str) -> float | None:
        """The lowest price of six decimals in `currency` that meets a floor; None with no rate."""
        if floor <= 0:
            return 0.0
        rate = self.rate_between(floor_currency, currency)
        return None if rate is None else math.ceil(floor * rate * 1e6 * (1 - 1e-14)) / 1e6
