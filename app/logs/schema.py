"""The logs' tables and columns. The docs' tables follow from this file.

A file is `logs/v1/TABLE/day=YYYY-MM-DD/hour=HH/NAME.parquet` in the data folder, by the UTC time
of its rows. Within a version, columns are only ever added. Prices are CPMs in the account currency.
"""

from pathlib import Path
from typing import Literal, NamedTuple

from bidder_core.features import ALWAYS_READ

FORMAT = 1
BIDS, EVENTS, AVAILABLE, TRAFFIC = "bids", "events", "available", "traffic"


class Column(NamedTuple):
    name: str
    type: Literal["time", "text", "int", "float", "bool", "ints"]
    meaning: str


def table_folder(data_dir: Path, table: str) -> Path:
    """Return the folder that holds a table's files."""
    return data_dir / "logs" / f"v{FORMAT}" / table


TEXT_FEATURES = ALWAYS_READ
"""They are logged as normalised text."""

SLOTS = (
    *("expected_value", "ev_click", "click_imp", "ev_conv", "conv_imp", "conv_click"),
    *("cadence", "bid_modifier", "creative_selection", "nonvaluation"),
)
PREDICTIONS = ("click_imp", "conv_imp", "conv_click", "viewability", "video_completion")

_AUCTION = (
    Column("time", "time", "When the request was decided"),
    Column("exchange", "text", "The exchange's id"),
    Column("line_item_id", "int", "The line item's id"),
    Column("advertiser_id", "int", "The advertiser's id"),
    Column("insertion_order_id", "int", "The insertion order at the time of the bid, if any"),
    Column("auction", "text", "`first_price`, `second_price` or `fixed_price`"),
    Column("floor_cpm", "float", "The floor that applied"),
    Column("quantity", "float", "The impressions in one out-of-home play, and otherwise 1"),
)
_VALUATION = (
    Column("click_imp", "float", "The chance of a click, from a model or the built-in prediction"),
    Column("conv_imp", "float", "The chance of a conversion, which may be click_imp x conv_click"),
    Column("view_rate", "float", "The chance of a view, from the request or else predicted"),
    Column("completion_rate", "float", "The same for playing a video or audio ad to its end"),
    Column("expected_value_cpm", "float", "What the impression is worth by the goal"),
    Column("cadence", "float", "The factor for the user's frequency and recency"),
    Column("bid_modifier", "float", "The output of the `bid_modifier` model, or 1"),
    Column("value_cpm", "float", "expected_value_cpm x cadence x bid_modifier"),
    Column("multiplier", "float", "The pacing multiplier that priced it"),
    Column("revenue_cpm", "float", "The expected revenue (for `cost_plus`, if it pays its bid)"),
    Column("uncapped_cpm", "float", "The bid before `max_bid`"),
    Column(
        "is_learning", "bool", "Whether its value depends on a prediction that is still learning"
    ),
    Column("is_exploring", "bool", "Whether the bid was raised in order to explore"),
)

TABLES = {
    BIDS: (
        *_AUCTION,
        Column("bid_id", "text", "The bid's `id`"),
        Column("creative_id", "int", "The creative's id"),
        Column("line_item_day", "int", "The budget's day, as days since 1970 in its time zone"),
        Column("catalog_version", "text", "The catalog version that was being served"),
        Column("user", "int", "A keyed hash of the user's id; null if unknown or not tracked"),
        *_VALUATION,
        Column("ev_click", "float", "A click's worth x 1000; null unless it was used"),
        Column("ev_conv", "float", "A conversion's worth x 1000; null unless it was used"),
        Column("conv_click", "float", "The chance of a conversion after a click"),
        Column("unshaded_cpm", "float", "The bid before shading; null unless it was shaded"),
        Column("bid_cpm", "float", "What was bid"),
        *(
            Column(f"predicted_{name}", "float", "The built-in prediction, used or not")
            for name in PREDICTIONS
        ),
        *(Column(f"{slot}_model", "int", "The model's id, if any") for slot in SLOTS),
        *(Column(f"{slot}_leaf", "text", "Its leaf's name, if any") for slot in SLOTS),
        Column("leaf_name", "text", "What `${CUSTOM_MODEL_LEAF_NAME}` gives; null for none"),
        *(Column(name, "text", "The feature; null if missing") for name in TEXT_FEATURES),
        Column("user_day", "int", "The feature"),
        Column("user_hour", "int", "The feature"),
        Column("media_type", "text", "The feature"),
        Column("creative_size", "text", "The feature"),
        Column("tracks_views", "bool", "Whether the creative can report a view"),
        Column("tracks_clicks", "bool", "Whether the creative can report a click"),
        Column("advertiser_day_frequency", "int", "The feature; 0 for an unknown user"),
        Column("advertiser_lifetime_frequency", "int", "The feature; 0 for an unknown user"),
        Column("advertiser_recency", "int", "The feature, in minutes; null if never seen"),
        Column(
            "segments", "ints", "Up to 16 of the user's numbered segments that the catalog names"
        ),
    ),
    EVENTS: (
        Column("time", "time", "When the notice came"),
        Column(
            "kind",
            "text",
            "`impression` (the billing event), `render`, `view`, `completion`, `click`,"
            " `post_click_conversion`, `post_view_conversion` or `other_conversion` (one that its"
            " line item does not count), each logged once; or `win` or `loss`, which"
            " are not booked and may repeat",
        ),
        Column("bid_id", "text", "The bid's `id`"),
        Column("bid_time", "time", "When the bid was made"),
        Column("line_item_id", "int", "The line item's id"),
        Column("advertiser_id", "int", "The advertiser's id"),
        Column("creative_id", "int", "The creative's id"),
        Column("line_item_day", "int", "The budget's day, as days since 1970 in its time zone"),
        Column("insertion_order_id", "int", "The insertion order at the time of the bid, if any"),
        Column("impressions", "float", "The impressions billed; 0 for any other event"),
        Column("media_cost_nanos", "int", "What the exchange charges for this event"),
        Column("revenue_nanos", "int", "What the advertiser is charged for this event"),
        Column("price_cpm", "float", "The clearing price, if the notice gave it"),
        Column("min_to_win_cpm", "float", "The price to beat, if the notice gave it"),
        Column("conversion_name", "text", "A conversion's name, if it has one"),
        Column("conversion_value", "float", "Its value in the account currency, if it has one"),
    ),
    AVAILABLE: (
        *_AUCTION,
        Column("weight", "float", "The available impressions that this row stands for"),
        Column("reason", "text", "`bid`, or the no-bid reason. Factors not reached are null"),
        *_VALUATION,
        Column("bid_cpm", "float", "Its bid in the internal auction, before shading"),
        Column("bid_rate", "float", "The chance that pacing let it bid"),
        Column("rival_cpm", "float", "The best bid of the other line items; null if none"),
        Column("sent_bid_id", "text", "The bid that any line item sent; null if none"),
        Column("sent_bid_cpm", "float", "Its price, after shading"),
        Column("targeting_digest", "int", "It changes when the line item's targeting does"),
    ),
    TRAFFIC: (
        Column("time", "time", "When the request was decided"),
        Column("exchange", "text", "The exchange's id"),
        Column("weight", "float", "The impressions on offer that this row stands for"),
        Column("request", "text", "The request as JSON, with one impression and no readable id"),
        Column(
            "users", "ints", "The keyed hashes of the user's ids; empty if unknown or not tracked"
        ),
        Column(
            "sent_bid_id", "text", "The bid that went out; this and the rest are null if none did"
        ),
        Column("sent_line_item_id", "int", "Its line item's id"),
        Column("sent_auction", "text", "`first_price`, `second_price` or `fixed_price`"),
        Column("sent_floor_cpm", "float", "The floor that applied to it"),
        Column("sent_bid_cpm", "float", "Its price, after shading"),
        Column("sent_unshaded_cpm", "float", "Its price in the internal auction"),
    ),
}
