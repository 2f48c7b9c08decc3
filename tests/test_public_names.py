"""Python names that users see or that files hold. More may be added, but none may be renamed."""

import ast
from pathlib import Path

import pytest

import app
from app.catalog_service.store import VersionInfo
from app.control.snapshots import take_snapshot
from app.engine.tokens.codec import Route
from app.ledger.records import Kind, Totals
from app.notices.booking import NoticeAnomaly, Result
from bidder_core.feature_vector import KernelFeature
from bidder_core.learning.impression_features import Prediction
from bidder_core.models.tables import ModelSlot
from bidder_core.reasons import Reason
from bidder_core.sliced_work import finish
from tests.support.builders import catalog

LABELS = {
    Reason: """
        internal_error overloaded stopped ledger_unavailable unreadable_restriction seat_blocked
        unknown_currency insecure_notice_url over_limit no_medium private_auction targeting
        paused out_of_flight day_or_hour no_creative_fits no_open_deal creative_blocked
        unknown_user frequency_cap creative_unweighted model_no_bid no_value value_below_revenue
        price_not_positive below_floor throttled pacing_pause budget_held budget_spent outbid
        pod_conflict too_late bid
    """,
    Result: "booked duplicate noted test unattributed forged expired unavailable",
    NoticeAnomaly: "price_unknown price_above_bid late",
    Route: "win billing loss impression view click complete",
    KernelFeature: """
        random1 random2 random3 estimated_average_price estimated_clearing_price uniform
        user_day user_hour advertiser_id estimated_click_rate predicted_iab_view_rate creative
        creative_size brand_category media_type predicted_iab_video_view_rate
        predicted_video_completion_rate
    """,
    ModelSlot: """
        expected_value ev_click click_imp ev_conv conv_imp conv_click cadence bid_modifier
        creative_selection nonvaluation
    """,
    Prediction: "click_imp conv_imp conv_click viewability video_completion",
    Kind: """
        impression render view click post_click_conversion post_view_conversion completion
    """,
}
TOTALS = """
    impression_micros renders views clicks post_click_conversions post_view_conversions
    completions media_cost_nanos revenue_nanos
"""
LEDGER_OPERATIONS = "book journal lease prune read totals touches write write_switch"
SNAPSHOT_ARRAYS = """
    key_check cursor keys histories accounts learning reserves.bins reserves.expected
    reserves.event_rates examples.signal examples.line_item_id examples.advertiser_id
    examples.creative_id examples.bid_at examples.delay_seconds examples.weight examples.profile
    prices.rows prices.contexts prices.counts prices.win_chances prices.costs
"""
SNAPSHOT_FIELDS = {
    "histories": "last_seen counts",
    "learning": """
        scores ratios supply days_seen bids wins cost_cpm events slot slot_offered slot_seconds
    """,
    "reserves.event_rates": """
        recent_bins recent_nanos recent_impressions predicted_nanos earned_nanos
    """,
    "prices.contexts": """
        key parent_key floor_bin is_stale is_fitted weight prices_seen fitted_at median_cpm
        clearing_cpm
    """,
}
API_SCHEMAS = """
    Asset Attachment Audio Banner BidRequest Brand Caller CatalogAdvertiser CatalogAttribution
    CatalogAudio CatalogBanner CatalogBudget CatalogClip CatalogCreative CatalogCustomModel
    CatalogDaypart CatalogFees CatalogFile CatalogFlight CatalogFrequencyCap CatalogGoal
    CatalogImage CatalogLineItem CatalogModels CatalogNative CatalogPacing CatalogPriors
    CatalogRevenue CatalogRule CatalogState CatalogTransparency CatalogVersion CatalogVideo
    ChangedField ChangedObject Content Day Days Deal Delivered Delivery Device Diff Dsa
    DurationFloor Error EventTracker ExtendedId Fault Forecast Forecasts Format Funnel Geo
    HTTPValidationError ImageAsset Impression ImpressionExt Intervals LineItemForecast Loss
    Marketplace Metric Named Native NativeLayout NativeRequest NoBids Outcome Overview PlanAhead
    Point Property Provider Quantity Rates Regulations ReloadOrder RollbackOrder Score Segment
    Signals Slot Standing Standings StopOrder StopState StructuredAgent TextAsset Today Uid User
    UserExt ValidationError Verdict Versions Video
"""


def missing(wanted, found):
    return set(wanted.split()) - set(found)


@pytest.mark.parametrize("enum", LABELS, ids=lambda enum: enum.__name__)
def test_the_members_that_become_labels_routes_features_or_columns(enum):
    assert not missing(LABELS[enum], (getattr(m, "label", m.name.lower()) for m in enum))


def test_the_fields_that_the_ledger_stores():
    assert not missing(TOTALS, Totals._fields)
    stored = "version published_at source summary changes format"
    assert not missing(stored, VersionInfo.__struct_encode_fields__)


def test_the_functions_whose_names_label_the_calls_to_the_ledger():
    called = {
        ast.unparse(node.args[0]).rpartition(".")[2]
        for path in Path(app.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and node.args and ast.unparse(node.func).endswith(".call")
    }
    assert not missing(LEDGER_OPERATIONS, called)


def test_the_arrays_and_fields_of_a_snapshot(rig):
    """A snapshot's fields are restored by name, so a renamed one would be dropped in silence."""
    worker = rig(catalog())
    snapshot = finish(take_snapshot(worker.bidder.state, worker.control.follower, 0))
    assert not missing(SNAPSHOT_ARRAYS, snapshot)
    for name, fields in SNAPSHOT_FIELDS.items():
        assert not missing(fields, snapshot[name][0].dtype.names)


def test_the_schemas_of_the_api(serve):
    document = serve(catalog()).http.get("/openapi.json").json()
    assert not missing(API_SCHEMAS, document["components"]["schemas"])
