"""The logs' tables and columns. The docs' tables follow from this file.

A file is `logs/v1/TABLE/day=YYYY-MM-DD/hour=HH/NAME.parquet` in the data folder, by the UTC time
of its rows. Within a version, columns are only ever added. Prices are CPMs in the account currency.
"""

from pathlib import Path
from typing import Literal, NamedTuple

from bidder_core.features import ALWAYS_READ

FORMAT = 1
BIDS, EVENTS, AVAILABLE = "bids", "events", "available"


class Column(NamedTuple):
    name: str
    type: Literal["time", "text", "int", "float", "bool", "ints"]
    meaning: str


def table_folder(data_dir: Path, table: str) -> Path:
    return data_dir / "logs" / f"v{FORMAT}" / table


TEXT_FEATURES = ALWAYS_READ
"""They are logged as normalised text."""
MAX_LOGGED_TEXT = 256

SLOTS = (
    *("expected_value", "ev_click", "click_imp", "ev_conv", "conv_imp", "conv_click"),
    *("cadence", "bid_modifier", "creative_selection", "nonvaluation"),
)
PREDICTIONS = ("click_imp", "conv_imp", "conv_click", "viewability", "video_completion")

_SALE = (
    Column("time", "time", "When the request was decided"),
    Column("exchange", "text", "The exchange's id"),
    Column("line_item_id", "int", ""),
    Column("advertiser_id", "int", ""),
    Column("auction", "text", "`first_price`, `second_price` or `fixed_price`"),
    Column("floor_cpm", "float", ""),
    Column("quantity", "float", "Impressions that one play counts as; 1 but for out-of-home"),
)
_VALUATION = (
    Column("click_imp", "float", "As used: from the slot's model, else the built-in prediction"),
    Column("conv_imp", "float", "The same; with a `conv_click` model, click_imp x conv_click"),
    Column("view_rate", "float", "The request's metric, else the built-in prediction"),
    Column("expected_value_cpm", "float", ""),
    Column("cadence", "float", ""),
    Column("bid_modifier", "float", ""),
    Column("value_cpm", "float", "expected_value_cpm x cadence x bid_modifier"),
    Column("multiplier", "float", "The pacing multiplier that priced it"),
    Column("revenue_cpm", "float", "Expected; for `cost_plus`, if it pays its whole bid"),
    Column("uncapped_cpm", "float", "The bid before `max_bid`"),
    Column("is_learning", "bool", "Its value rests on a prediction that is still learning"),
    Column("is_exploring", "bool", ""),
)

TABLES = {
    BIDS: (
        *_SALE,
        Column("bid_id", "text", "The bid's `id`"),
        Column("creative_id", "int", ""),
        Column("line_item_day", "int", "The budget's day, from 1970 in the line item's time zone"),
        Column("catalog_version", "text", ""),
        Column("user", "int", "A keyed hash; null if unknown or not to be tracked"),
        *_VALUATION,
        Column("ev_click", "float", "A click's worth x 1000; null unless it was used"),
        Column("ev_conv", "float", "A conversion's worth x 1000; null unless it was used"),
        Column("conv_click", "float", "From its model, else the built-in prediction"),
        Column("unshaded_cpm", "float", "Null unless the bid was shaded"),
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
            " `post_click_conversion` or `post_view_conversion`, each logged once; or `win` or"
            " `loss`, which are not booked and may repeat",
        ),
        Column("bid_id", "text", ""),
        Column("bid_time", "time", ""),
        Column("line_item_id", "int", ""),
        Column("advertiser_id", "int", ""),
        Column("creative_id", "int", ""),
        Column("line_item_day", "int", "The budget's day, from 1970 in the line item's time zone"),
        Column("impressions", "float", "0 unless it is the billing event"),
        Column("media_cost_nanos", "int", "In billionths of the account currency"),
        Column("revenue_nanos", "int", "What the advertiser is charged for this event"),
        Column("price_cpm", "float", "The clearing price, if the notice gave it"),
        Column("min_to_win_cpm", "float", "If the notice gave it"),
    ),
    AVAILABLE: (
        *_SALE,
        Column("weight", "float", "The available impressions that this row stands for"),
        Column("reason", "text", "`bid`, or the no-bid reason. Factors not reached are null"),
        *_VALUATION,
        Column("bid_cpm", "float", "Its bid in the internal auction, before shading"),
        Column("bid_rate", "float", "The chance that pacing let it bid"),
        Column("rival_cpm", "float", "The best bid of the other line items; null if none"),
        Column("sent_bid_id", "text", "The bid that went out, whoever's it was; null if none"),
        Column("sent_bid_cpm", "float", "Its price, after shading"),
    ),
}
