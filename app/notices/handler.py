"""Takes notices and conversions: verifies each, books it, and counts how that went."""

import hmac
from collections.abc import Mapping

from app.control.loop import Control
from app.engine.tokens.codec import Route
from app.ledger.protocol import LedgerError
from app.ledger.records import Booking
from app.metrics import definitions
from app.notices import attribution
from app.notices.verify import Notice, Result, read_notice
from app.openrtb.visit import is_user_id

CONVERSION = "conversion"

_LOSS = Route.LOSS.label


class NoticeHandler:
    def __init__(self, control: Control) -> None:
        self._bidder, self._ledger, self._metrics = control.bidder, control.ledger, control.metrics
        self._log_batcher = control.log_batcher
        for kind in (*(route.label for route in Route), CONVERSION):
            for result in Result:
                self._metrics.add((definitions.NOTICES, kind, result), 0)

    def read(self, route: Route, token: str, query: Mapping[str, str]) -> Notice:
        """All but the booking."""
        notice = read_notice(self._bidder, route, token, query)
        if notice.outcome:
            self._log_batcher.note(*notice.outcome)
        return notice

    def loss(self, token: str, query: Mapping[str, str]) -> Result:
        """As `notice`. A loss has nothing to book."""
        return self._counted(_LOSS, self.read(Route.LOSS, token, query).result)

    async def notice(self, route: Route, token: str, query: Mapping[str, str]) -> Notice:
        """The result is BOOKED or DUPLICATE only once the event is durable."""
        notice = self.read(route, token, query)
        result = await self._book(notice.booking) if notice.booking else notice.result
        for anomaly in notice.anomalies if result is Result.BOOKED else ():
            self._metrics.add((definitions.ODDITIES, anomaly))
        notice.result = self._counted(route.label, result)
        return notice

    async def conversion(self, advertiser_id: int, query: Mapping[str, str]) -> Result:
        try:
            found = await self.attribute(advertiser_id, query)
            result = found if isinstance(found, Result) else await self._book(found)
        except LedgerError:
            result = Result.UNAVAILABLE
        return self._counted(CONVERSION, result)

    async def attribute(self, advertiser_id: int, query: Mapping[str, str]) -> Booking | Result:
        """The conversion to book, or why there is none. Raises LedgerError."""
        bidder, ledger = self._bidder, self._ledger
        advertiser = bidder.catalog.advertisers.get(advertiser_id)
        if advertiser is None:
            return Result.FORGED
        secret = advertiser.attribution.secret
        if secret and not hmac.compare_digest(secret.encode(), query.get("secret", "").encode()):
            return Result.FORGED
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
        booking = attribution.attribute(
            touches, advertiser.attribution, query.get("order", "").strip(), now
        )
        return booking or Result.UNATTRIBUTED

    def _counted(self, kind: str, result: Result) -> Result:
        self._metrics.add((definitions.NOTICES, kind, result))
        return result

    async def _book(self, booking: Booking) -> Result:
        try:
            return Result.BOOKED if await self._ledger.book(booking) else Result.DUPLICATE
        except LedgerError:
            return Result.UNAVAILABLE
