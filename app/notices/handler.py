"""Takes notices and conversions: verifies each, books it, and counts how that went."""

import hmac
from collections.abc import Mapping
from typing import NamedTuple

from app.control.loop import Control
from app.engine.endpoints import ExchangeEndpoint
from app.engine.tokens.layout import Route, TokenPayload
from app.ledger.protocol import LedgerError
from app.ledger.records import Booking
from app.metrics import definitions
from app.notices import attribution, win_prices
from app.notices.booking import Notice, NoticeAnomaly, Result, bill_to_book, notice_to_book
from app.notices.verifier import Verifier
from app.notices.verify import Verdict, verdict_code
from app.openrtb.user_ids import is_user_id
from bidder_core.jit.decorators import Array

CONVERSION, FEEDBACK = "conversion", "feedback"

_RESULTS = {
    verdict: Result[verdict.name] for verdict in Verdict if verdict.name in Result.__members__
}
SETTLED = {
    verdict_code(route, verdict): (route, result)
    for route in Route
    for verdict, result in _RESULTS.items()
}
"""The route and the result of each code that leaves nothing to book."""
_SERIES = {
    code: (definitions.NOTICES, route.label, result) for code, (route, result) in SETTLED.items()
}


class TakenNotice(NamedTuple):
    """What became of a notice. It has its token's payload if that is genuine."""

    result: Result
    payload: TokenPayload | None


class NoticeHandler:
    """Takes every notice, whether it comes from the fast lane, a route or the simulator."""

    def __init__(self, control: Control) -> None:
        self._bidder, self._ledger, self._metrics = control.bidder, control.ledger, control.metrics
        self._verifier = Verifier(control.bidder, control.log_batcher.add_event_rows)
        for kind in (*(route.label for route in Route), CONVERSION):
            for result in Result:
                self._metrics.add((definitions.NOTICES, kind, result), 0)

    def take_batch(self, text: Array, notices: Array) -> list[int]:
        """Take NOTICE records, and return each one's `verdict_code`.

        A notice whose code is not in SETTLED has had no effect yet. Give it to `notice`.
        """
        codes = self._verifier.verify_batch(text, notices, self._bidder.clock())
        for code in _SERIES.keys() & codes:
            self._metrics.add(_SERIES[code], codes.count(code))
        return codes

    def take_feedback(self, text: Array, feedback: Array, endpoint: ExchangeEndpoint) -> None:
        """Settle and count the FEEDBACK records that came inside an exchange's bid requests."""
        verdicts = self._verifier.verify_feedback(text, feedback, endpoint, self._bidder.clock())
        for verdict in set(verdicts):
            series = definitions.NOTICES, FEEDBACK, _RESULTS[Verdict(verdict)]
            self._metrics.add(series, verdicts.count(verdict))

    def verify_and_settle(self, route: Route, token: str, query: Mapping[str, str]) -> Notice:
        """Verify a notice. Settle a loss or a win that does not bill, or return its booking."""
        now = self._bidder.clock()
        verdict = self._verifier.verify_one(route, token, query, now)
        if verdict is Verdict.FORGED:
            return Notice(Result.FORGED)
        bid_id, payload = self._verifier.last_token()
        if verdict is Verdict.TO_BOOK:
            notice = notice_to_book(self._bidder, route, bid_id, payload, query, now)
            if notice.booking:
                self._verifier.report_booking(notice.booking.event.revenue_nanos)
            return notice
        if verdict is Verdict.NOTED:
            kept = win_prices.price_to_keep(self._bidder, route, bid_id, payload, query, now)
            return Notice(Result.NOTED, payload, kept)
        return Notice(_RESULTS[verdict], payload)

    async def notice(self, route: Route, token: str, query: Mapping[str, str]) -> TakenNotice:
        """Read, book and count a notice. It is BOOKED or DUPLICATE only once it is durable."""
        notice = self.verify_and_settle(route, token, query)
        if notice.view and NoticeAnomaly.PRICE_UNKNOWN in notice.anomalies:
            notice = await self._at_price_of_win(notice, query)
        result = notice.result
        if notice.booking:
            booked = await self._book(*notice.bookings)
            result = booked if booked is Result.UNAVAILABLE else result or booked
        assert result
        for anomaly in notice.anomalies if result is Result.BOOKED else ():
            self._metrics.add((definitions.ODDITIES, anomaly))
        return TakenNotice(self._counted(route.label, result), notice.payload)

    async def _at_price_of_win(self, notice: Notice, query: Mapping[str, str]) -> Notice:
        """Price a billing view that came without a price, by the notice that told of its win."""
        assert notice.booking
        assert notice.payload
        event, payload, ledger = notice.booking.event, notice.payload, self._ledger
        key, now = win_prices.price_key(event.bid_id), event.booked_at
        try:
            kept = await ledger.call(ledger.backend.touches, event.advertiser_id, key, now)
        except LedgerError:  # A view is seldom sent again, so it is kept, at the bid.
            return notice
        price = win_prices.kept_price(kept, event.bid_id, payload)
        return bill_to_book(self._bidder, event.bid_id, payload, price, query, now)

    async def conversion(self, advertiser_id: int, query: Mapping[str, str]) -> Result:
        """Attribute, book and count a conversion."""
        try:
            found = await self.attribute(advertiser_id, query)
            result = found if isinstance(found, Result) else await self._book(found)
        except LedgerError:
            result = Result.UNAVAILABLE
        return self._counted(CONVERSION, result)

    async def attribute(self, advertiser_id: int, query: Mapping[str, str]) -> Booking | Result:
        """Return the conversion to book, or why there is none. Raises LedgerError."""
        bidder, ledger = self._bidder, self._ledger
        advertiser = bidder.catalog.advertisers.get(advertiser_id)
        if advertiser is None:
            return Result.FORGED
        secret = advertiser.attribution.secret
        if secret and not hmac.compare_digest(secret.encode(), query.get("secret", "").encode()):
            return Result.FORGED
        try:
            conversion = attribution.read_conversion(query, bidder.catalog.header)
        except ValueError:
            return Result.MALFORMED
        touches, now = [], bidder.clock()
        click_id = query.get("click", "").strip()
        if click := attribution.touch_of_click(bidder, advertiser_id, click_id):
            touches.append(click)
        if is_user_id(user_id := query.get("user", "")):
            touches += await ledger.call(
                ledger.backend.touches, advertiser_id, bidder.hash_user(user_id), now
            )
        if click_id and not touches:
            return Result.FORGED
        # A click id still counts, but as the click of nobody.
        usable = [*map(bidder.users.without_unusable_user, touches)]
        touches = [touch for at, touch in enumerate(usable) if touch.user or (click and at == 0)]
        booking = attribution.attribute(
            touches, advertiser.attribution, bidder.catalog.counted_conversions, conversion, now
        )
        return booking or Result.UNATTRIBUTED

    def _counted(self, kind: str, result: Result) -> Result:
        """Count a result in the metrics, and return it."""
        self._metrics.add((definitions.NOTICES, kind, result))
        return result

    async def _book(self, booking: Booking, *others: Booking) -> Result:
        """Wait until the bookings are durable, or the ledger has failed."""
        try:
            return Result.BOOKED if await self._ledger.book(booking, *others) else Result.DUPLICATE
        except LedgerError:
            return Result.UNAVAILABLE
