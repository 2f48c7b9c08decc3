"""The record in which a worker hands a row of the `events` table to its log writer."""

import numpy as np

from app.common.conversion_names import MOST_NAME_BYTES

EVENT_KINDS = (
    *("win", "loss", "impression", "render", "view", "click", "completion"),
    *("post_click_conversion", "post_view_conversion", "other_conversion"),
)
BID_ID_BYTES = 12

EVENT_ROW = np.dtype(
    [
        ("time", "f8"),  # This and bid_time are in seconds.
        ("kind", "i8"),  # a position in EVENT_KINDS
        ("bid_time", "f8"),
        ("line_item_id", "i8"),
        ("advertiser_id", "i8"),
        ("creative_id", "i8"),
        ("line_item_day", "i8"),
        ("insertion_order_id", "i8"),  # below 0 for none
        ("impressions", "f8"),
        ("media_cost_nanos", "i8"),
        ("revenue_nanos", "i8"),
        ("price_cpm", "f8"),  # This and the next are NaN if the notice did not say.
        ("min_to_win_cpm", "f8"),
        ("conversion_value", "f8"),
        ("conversion_name", f"S{MOST_NAME_BYTES}"),
        ("bid_id", "u1", BID_ID_BYTES),
    ],
    align=True,
)
