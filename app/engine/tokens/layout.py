"""The layout of a notice's token: its payload's fields, and the size of each part."""

import numpy as np

TOKEN_PAYLOAD = np.dtype(
    [
        *((name, "<i8") for name in ("line_item_id", "advertiser_id", "creative_id", "user")),
        *(("bid_at", "<f8"), ("hold_until", "<u4"), ("expires", "<u4")),
        *(("line_item_day", "<u2"), ("advertiser_day", "<u2"), ("exchange", "<u4")),
        *(("bills_on", "u1"), ("earns_on", "u1"), ("is_test", "?"), ("is_price_encrypted", "?")),
        *((name, "<f8") for name in ("price_cpm", "currency_rate", "quantity", "markup")),
        *(("flat_cpm", "<f8"), ("expected_nanos", "<i8"), ("event_nanos", "<i8")),
        ("impression_features", "u1", 16),
    ]
)
ROUTES, SIGNATURE_BYTES = 7, 9
KEY_BYTES, SERIAL_BYTES, BID_ID_BYTES = 32, 6, 12
HEADER_BYTES = 3 + BID_ID_BYTES
"""The format, the key's id and the bid's id, which ends with its serial number."""
BODY_BYTES = HEADER_BYTES + TOKEN_PAYLOAD.itemsize
BODY_LENGTH, SIGNATURE_LENGTH = BODY_BYTES * 4 // 3, SIGNATURE_BYTES * 4 // 3
