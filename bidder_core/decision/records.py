"""The records that the steps of a decision share: what is for sale, who may buy, and the result."""

from enum import IntEnum, auto

from bidder_core.decision.log_sampling import SAMPLER
from bidder_core.jit.decorators import fields, record
from bidder_core.learning.impression_features import IMPRESSION_FEATURES, PREDICTION_COUNT
from bidder_core.market.bid_landscape import PRICE_CONTEXT
from bidder_core.models.tables import ModelSlot

VIEW_BANDS = 6
LIFT_BANDS = 0.7, 1.0, 1.6, 2.5, 5.0, 1e12
"""The bid bounds are kept for several bands of lift. These are the bands' upper ends."""
BANDS = VIEW_BANDS + len(LIFT_BANDS)


class Auction(IntEnum):
    """The auction types, numbered as OpenRTB numbers them."""

    FIRST_PRICE = 1
    SECOND_PRICE = 2
    FIXED_PRICE = 3


class RevenueType(IntEnum):
    """How a line item charges its advertiser."""

    CPM = 0
    COST_PLUS = auto()
    DYNAMIC_CPM = auto()
    CPC = auto()
    VIEWABLE_CPM = auto()


IMPRESSION = record(
    feature_count="i8",
    offer_count="i8",
    now="f8",
    user="i8",  # a keyed hash; 0 if the user is unknown or may not be tracked
    utc_offset_minutes="f8",  # this and the next two are NaN if the request does not say
    view_rate="f8",
    completion_rate="f8",
    view_risk_premium="f8",
    view_billed_media="i8",  # a bit for each medium that the exchange charges for only on a view
    quantity="f8",  # impressions that one play counts as
    currency_rate="f8",  # account currency for one unit of the bid's currency
    is_in_pod="i8",
    pod_ads="i8",  # 0 unless it is a dynamic pod
    pod_seconds="f8",
    separates_categories="i8",  # this and the next say what its pod must not have twice
    separates_media_files="i8",
    is_test="i8",
    is_exhaustive="i8",  # value every line item that matches, even one that cannot win
    hold_until="i8",
    expiry_seconds="i8",  # `imp.exp`: how long the ad may take to render; 0 if it is not given
    is_app="i8",
    is_tv="i8",
    is_interstitial="i8",
    **PRICE_CONTEXT,
)
"""The impression that is being decided. The request's reader fills it in."""

FEATURE_VALUE = record(feature="i8", value="f8")
"""One value of a feature. Targeting sees all of a feature's values, and models see the last."""

OFFER = record(
    formats="i8",  # the kinds of creative that it takes, packed by `format_sets`
    deal="i8",  # the deal's feature number, or NONE for the open auction
    buyer="i8",  # the label of the only advertiser domain that may buy, or NONE
    floor_cpm="f8",  # in the bid's currency
    auction="i8",
    price_row="i8",  # filled in by the kernel: the offer's row in the price model
)
"""One way to buy the impression: through a deal or in the open auction, with its floor."""

_BOUND_FIELDS = {
    "account": "i4",  # a row of the live state
    "zone": "i4",
    "first_ad": "i4",
    "end_ad": "i4",
    "first_read": "i4",  # in the frequency `reads` that its models need
    "end_read": "i4",
    "cap": "i4",
    "models": ("i4", len(ModelSlot)),
    "goal": "i1",
    "revenue": "i1",
    "averages_goal": "?",  # it has goal control
    "pays_per_view": "?",
    "has_min_margin": "?",
    "has_non_tree_model": "?",  # one that is neither a Bonsai tree nor an ensemble
    "ensemble_slots": "u1",  # a bit for each ModelSlot that has a tree ensemble
    "buys_deals": "?",
    "relies_on": "i1",  # the Prediction that its expected value rests on, or NONE
    "goal_value": "f8",
    "event_value": "f8",  # of a click or a conversion: `goal_value`, or a conversion's mean value
    "revenue_value": "f8",
    "viewthrough_rate": "f8",
    "markup": "f8",  # 1 + margin + fees.share
    "flat_cpm": "f8",  # margin_cpm + fees.cpm
    "min_margin": "f8",
    "min_margin_cpm": "f8",
    "min_avg_cpm": "f8",
    "max_avg_cpm": "f8",
    "max_bid_cpm": "f8",
    # The learner writes the rest.
    "has_cadence_table": "?",
    "is_known": ("u1", PREDICTION_COUNT),  # it has finished learning
    "most_cadence": "f4",
    "most_own_lifts": ("f4", PREDICTION_COUNT),
    "rates": ("f8", PREDICTION_COUNT),
}
"""The fields that a bid bound needs come first, since most line items get no further."""
BOUND_FIELD_BYTES = record(**_BOUND_FIELDS).itemsize
LINE_ITEM = record(
    **_BOUND_FIELDS,
    start="f8",
    end="f8",
    advertiser_id="i8",
    advertiser_account="i4",
    advertiser_zone="i4",
    advertiser_cap="i4",
    order_account="i4",  # NONE if it has no insertion order
    order_cap="i4",
    hours="i4",  # bit h is set if the user's hour h is targeted
    days="i4",
    dayparts=("i4", 7),  # for each day of its own week, the bits of the hours that it runs in
    buyer="i4",
    first_deal="i4",  # in `deals`
    end_deal="i4",
    buys_open_auction="?",
    is_paused="?",
    shades="?",
    reads_predictions="?",  # a prediction other than the view rate affects its bid
    explores="?",
    takes_cadence="?",  # it uses the learned cadence
    least_view_rate="f8",
    priors=("f8", PREDICTION_COUNT),
)

AD = record(
    creative_id="i8",
    size="f8",  # this and the next two are feature values
    brand_category="f8",
    media_type="f8",
    seconds="f8",
    creative_format="i4",
    untracked_format="i4",  # the same without the need for a view tracker; NONE if it has no need
    view_format="i4",  # the same with the need for one; NONE if the ad cannot report a view
    first_label="i4",  # in `labels`: features that block the ad if the request has them
    end_label="i4",
    first_rival_label="i4",  # in `labels`: those of the ads that share a category with it
    first_media_label="i4",  # and from here, of those that share its media file
    end_rival_label="i4",
    cap="i4",
    medium="u1",  # its bit in an impression's `view_billed_media`
    is_video="?",
    is_stream="?",  # video or audio
    is_native="?",
    can_earn="?",  # it reports the event that earns its revenue, and any completion of its goal
    tracked="u1",  # as in IMPRESSION_FEATURES
)
"""A creative of one line item."""

BOUND_RECORD = record(bounds=("f4", BANDS), **SAMPLER, driver="i1", buys_deals="?")
"""All that is read of a line item that matches but cannot win. It fills one cache line.

It has an upper bound on the bid for each band of the request's view rate, and for each band of the
impression's lift in the prediction that drives the bid. Its sampler chooses which of the line
item's available impressions are logged.
"""

MARKET = record(
    bid_to_beat_cpm="f8",  # the market's winner is certain to bid at least this
    highest_cpm="f8",
    other_market_cpm="f8",  # no bid in the other market is higher; 0 if it has none
    limited_cpm="f8",  # the highest bid that the other market's winner could displace
    limited_advertiser="i8",  # whose that bid is
)
"""The bids so far in one market of an impression: its deals, or its open auction."""

BATCH_MEMBER = record(bound_cpm="f4", guess_cpm="f4", line_item="i4")
"""A line item that is about to be evaluated, with its bid bound and a guess at its bid."""
TREE_CURSOR = record(jump="i4", line_item="i4", slot="i4", is_sure="?", has_cases="?")
"""A position in the tree of one ModelSlot. It is sure unless it had to guess a feature."""

CANDIDATE = record(
    line_item="i4",
    reason="i4",
    ad="i4",
    offer="i4",
    last_slot="i4",  # the model slot that said no_bid
    leaves=("i4", len(ModelSlot)),
    outputs=("f8", len(ModelSlot)),  # what each slot gave, from its model or its default
    is_stopped_by_order="?",  # the reason is its insertion order's budget, pacing or cap
    is_learning="?",
    is_exploring="?",
    predicted=("f8", PREDICTION_COUNT),  # the built-in predictions, where any was needed
    learned_cadence="f8",
    view_rate="f8",
    completion_rate="f8",
    expected_value_cpm="f8",
    cadence="f8",
    value_cpm="f8",
    revenue_cpm="f8",
    multiplier="f8",
    bid_rate="f8",
    uncapped_cpm="f8",
    unshaded_cpm="f8",  # NaN unless it was shaded
    bid_cpm="f8",  # in the account's currency
    price_cpm="f8",  # in the bid's currency
    hold_nanos="i8",
)
"""A line item whose targeting matched, with every factor of its bid. `explain` prints these."""

HOLD = record(
    account="i8",
    advertiser_account="i8",
    order_account="i8",  # or NONE
    nanos="i8",
    micros="i8",
    advertiser_mark="i8",
    order_mark="i8",
    line_item_mark="i8",
    creative_mark="i8",
    most_nanos="i8",  # `nanos`, without the caution about clicks and views
    exchange="i8",
    billing_code="i8",
    bid_second="i8",
    until="i8",
)
"""What a bid in flight has taken: budget, and a pending key for each cap (0 for none).

The last five fields put the bid in its sum of exposure.
"""

HOLD_FIELDS = len(fields(HOLD))
WINNER = record(
    serial="i8",
    candidate="i8",
    line_item="i8",
    ad="i8",
    offer="i8",
    price_cpm="f8",
    revenue_cpm="f8",
    charge_nanos="i8",
    goal_note="i8",  # see `pacing.goal_note`
    bid_at="f8",  # for its token: the time, with the billing code in it
    impression_features=("u1", IMPRESSION_FEATURES.itemsize),
    **dict.fromkeys(fields(HOLD), "i8"),
)
"""A bid that goes out to the exchange, with its hold."""
