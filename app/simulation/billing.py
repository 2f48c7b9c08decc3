"""How a simulated exchange tells a bidder of its wins and losses, and how late it bills."""

import math
import random
from enum import StrEnum, auto
from typing import NamedTuple

from app.common.types import Json
from bidder_core.budget.billing_codes import Medium


class BillingDelays(StrEnum):
    PROMPT = auto()
    """Within seconds, but for one bill in a hundred that is up to ten minutes late."""
    MEDIUM = auto()
    """As late as is usual for the impression's medium."""


class Notices(StrEnum):
    """The notices that an exchange sends beside its bills."""

    NONE = auto()
    SOME_LOSSES = auto()
    """Loss notices for three in ten lost bids."""
    LOSSES = auto()
    WINS = auto()
    ALL = auto()

    @property
    def has_wins(self) -> bool:
        return self in (Notices.WINS, Notices.ALL)

    @property
    def loss_share(self) -> float:
        return {Notices.SOME_LOSSES: 0.3, Notices.LOSSES: 1.0, Notices.ALL: 1.0}.get(self, 0.0)


class _LogNormal(NamedTuple):
    median_seconds: float
    sigma: float
    limit_seconds: float
    """The exchange bills no later than this."""


_DELAYS = {
    Medium.WEB_DISPLAY: _LogNormal(1.5, 1.0, 300),
    Medium.WEB_VIDEO: _LogNormal(3, 1.3, 3600),
    Medium.APP_BANNER: _LogNormal(5, 1.5, 300),
    Medium.APP_NATIVE: _LogNormal(5, 1.5, 3600),
    Medium.APP_VIDEO: _LogNormal(25, 2.0, 3600),
    Medium.TELEVISION: _LogNormal(45, 1.5, 3600),
}
"""These are assumptions, which fit the few public measurements and the exchanges' own limits."""

_LATE_SHARE, _LATE_SECONDS = 0.01, 600
_TV_DEVICE_TYPES = (3, 7)


def medium_of(request: Json) -> Medium:
    """Return the medium of a simulated request's one impression."""
    impression, is_app = request["imp"][0], "app" in request
    if request.get("device", {}).get("devicetype") in _TV_DEVICE_TYPES:
        return Medium.TELEVISION
    if "video" in impression or "audio" in impression:
        return Medium.APP_VIDEO if is_app else Medium.WEB_VIDEO
    if is_app:
        return Medium.APP_NATIVE if "native" in impression else Medium.APP_BANNER
    return Medium.WEB_DISPLAY


def delay_by_medium(medium: Medium, rng: random.Random) -> float:
    """Draw the seconds from a win to its bill."""
    delay = _DELAYS[medium]
    return min(rng.lognormvariate(math.log(delay.median_seconds), delay.sigma), delay.limit_seconds)


class Billing(NamedTuple):
    """One exchange's habits."""

    delays: BillingDelays = BillingDelays.PROMPT
    notices: Notices = Notices.SOME_LOSSES
    unbilled_share: float = 0.002
    """Of wins. Their ads are never shown."""

    @property
    def longest_delay_seconds(self) -> float:
        """No bill comes later than this."""
        by_medium = max(delay.limit_seconds for delay in _DELAYS.values())
        return by_medium if self.delays is BillingDelays.MEDIUM else _LATE_SECONDS

    def draw_delay(self, medium: Medium, rng: random.Random) -> float | None:
        """Draw the seconds from a win to its bill, or None if it is never billed."""
        if (draw := rng.random()) < self.unbilled_share:
            return None
        if self.delays is BillingDelays.MEDIUM:
            return delay_by_medium(medium, rng)
        is_late = draw < self.unbilled_share + _LATE_SHARE
        return rng.uniform(15, _LATE_SECONDS) if is_late else 0.2 + rng.expovariate(1)
