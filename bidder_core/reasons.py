"""Why a request, an impression or a line item got no bid."""

from enum import IntEnum, auto


class Reason(IntEnum):
    """The reasons, in the order of their rules: a larger one got further towards a bid."""

    INTERNAL_ERROR = 0
    OVERLOADED = auto()
    STOPPED = auto()
    LEDGER_UNAVAILABLE = auto()
    UNREADABLE_RESTRICTION = auto()
    SEAT_BLOCKED = auto()
    UNKNOWN_CURRENCY = auto()
    INSECURE_NOTICE_URL = auto()
    OVER_LIMIT = auto()
    NO_MEDIUM = auto()
    PRIVATE_AUCTION = auto()
    TARGETING = auto()
    PAUSED = auto()
    OUT_OF_FLIGHT = auto()
    DAY_OR_HOUR = auto()
    NO_CREATIVE_FITS = auto()
    NO_OPEN_DEAL = auto()
    CREATIVE_BLOCKED = auto()
    REVENUE_UNTRACKED = auto()
    UNKNOWN_USER = auto()
    FREQUENCY_CAP = auto()
    CREATIVE_UNWEIGHTED = auto()
    LOW_VIEWABILITY = auto()
    MODEL_NO_BID = auto()
    NO_VALUE = auto()
    VALUE_BELOW_REVENUE = auto()
    PRICE_NOT_POSITIVE = auto()
    BELOW_FLOOR = auto()
    THROTTLED = auto()
    PACING_PAUSE = auto()
    BUDGET_HELD = auto()
    AWAITING_BILLS = auto()
    BUDGET_SPENT = auto()
    OUTBID = auto()
    POD_CONFLICT = auto()
    TOO_LATE = auto()
    BID = auto()

    @property
    def label(self) -> str:
        """Return the name that metrics, headers and JSON use."""
        return self.name.lower()


MEANINGS = {
    Reason.INTERNAL_ERROR: "the bidder failed on this request; its log has the cause",
    Reason.OVERLOADED: "requests came faster than they can be answered, so this one was shed",
    Reason.STOPPED: "the stop switch is on",
    Reason.LEDGER_UNAVAILABLE: "the ledger or the control loop is down, so the leases ran out",
    Reason.UNREADABLE_RESTRICTION: "a floor, block list or privacy flag cannot be read",
    Reason.SEAT_BLOCKED: "the request does not allow this exchange's seat or billing ids",
    Reason.UNKNOWN_CURRENCY: "exchange_rates has no rate for the request's or floor's currency",
    Reason.INSECURE_NOTICE_URL: "the impression is secure, and the public URL is http:",
    Reason.OVER_LIMIT: "too many segments, formats or deals, or a charge of over 100,000",
    Reason.NO_MEDIUM: "the impression has no usable banner, video, audio or native object",
    Reason.PRIVATE_AUCTION: "the auction is private, and no line item may buy one of its deals",
    Reason.TARGETING: "targeting does not match",
    Reason.PAUSED: "the line item is paused, or its order, advertiser, model or all its creatives",
    Reason.OUT_OF_FLIGHT: "now is outside the flight dates of the line item or its order",
    Reason.DAY_OR_HOUR: "it is outside the dayparts, or the user's day or hour is not targeted",
    Reason.NO_CREATIVE_FITS: "no creative has a size and format that the impression takes",
    Reason.NO_OPEN_DEAL: "the auction is private, or the targeted deal is closed to this buyer",
    Reason.CREATIVE_BLOCKED: "the request blocks every creative that fits",
    Reason.REVENUE_UNTRACKED: "no creative that fits reports the event that earns revenue,"
    " bills the impression or completes a cpcv goal",
    Reason.UNKNOWN_USER: "a frequency cap applies, and the user is unknown or may not be tracked",
    Reason.FREQUENCY_CAP: "the user has reached a frequency cap, counting bids in flight",
    Reason.CREATIVE_UNWEIGHTED: "the creative_selection model weighs no eligible creative",
    Reason.LOW_VIEWABILITY: "the view rate is under the targeted minimum",
    Reason.MODEL_NO_BID: "a model said no_bid, or the input of its compute() is missing",
    Reason.NO_VALUE: "the value is not positive and finite",
    Reason.VALUE_BELOW_REVENUE: "the impression is worth less than the advertiser would pay",
    Reason.PRICE_NOT_POSITIVE: "nothing is left after margins and fees",
    Reason.BELOW_FLOOR: "the bid is under the floor",
    Reason.THROTTLED: "pacing bids on only a share of requests, drawn or ranked",
    Reason.PACING_PAUSE: "spend in this pacing interval is ahead of plan, so the line item waits",
    Reason.BUDGET_HELD: "what is left of the budget is held by bids in flight or other workers",
    Reason.AWAITING_BILLS: "the rest of the budget is kept for bids and wins not billed yet",
    Reason.BUDGET_SPENT: "a daily, lifetime or flight budget is spent",
    Reason.OUTBID: "another line item won the internal auction",
    Reason.POD_CONFLICT: "the pod is full, or has this advertiser or a similar ad already",
    Reason.TOO_LATE: "the answer would not arrive within tmax",
    Reason.BID: "it bids",
}
