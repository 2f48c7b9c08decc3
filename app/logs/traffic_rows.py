"""Turns a batch's sampled requests into rows of the table `traffic`."""

import math
import random
from typing import Any

import msgspec
import numpy as np

from app.common.user_hash import KeyedHash
from app.logs.batches import LogDictionary, Rows, SampledRequest
from app.logs.columns import AUCTIONS
from app.logs.stored_requests import stored_request, user_hashes
from app.openrtb.decoding import decode_request, inflated
from app.openrtb.protobuf_decoding import ProtobufDecoder

TrafficRow = dict[str, Any]


def _sent_bid(
    sampled: SampledRequest, impression: int, bids: Rows, log_dictionary: LogDictionary
) -> TrafficRow:
    """Return the columns about the first bid that went out for an impression, if any did."""
    if impression not in sampled.bid_impressions:
        return {}
    serial = sampled.bid_serials[sampled.bid_impressions.index(impression)]
    if not len(found := np.flatnonzero(bids.sales["serial"] == serial)):
        return {}  # It was withdrawn, or the log buffer had no room for it.
    sale, candidate = bids.sales[found[0]], bids.candidates[found[0]]
    bid_cpm, unshaded_cpm = float(candidate["bid_cpm"]), float(candidate["unshaded_cpm"])
    return {
        "sent_bid_id": f"{log_dictionary.bid_prefix}{serial:012x}",
        "sent_line_item_id": int(log_dictionary.line_item_ids[candidate["line_item"]]),
        "sent_auction": AUCTIONS[sale["auction"]],
        "sent_floor_cpm": float(sale["floor_cpm"]),
        "sent_bid_cpm": bid_cpm,
        "sent_unshaded_cpm": bid_cpm if math.isnan(unshaded_cpm) else unshaded_cpm,
    }


def traffic_row(
    sampled: SampledRequest, bids: Rows, log_dictionary: LogDictionary, rng: random.Random
) -> TrafficRow:
    """Return the row for one random impression of a request. Raises ValueError.

    `bids` are those of the same batch.
    """
    body = inflated(sampled.body)
    if sampled.is_protobuf:
        request = ProtobufDecoder(log_dictionary.protobuf_schema).decode(body)
    else:
        request = decode_request(body)
    impression = rng.randrange(len(request.imp))
    return {
        "time": sampled.now,
        "exchange": sampled.exchange,
        "weight": sampled.weight * len(request.imp),
        "request": msgspec.json.encode(
            stored_request(request, request.imp[impression], sampled)
        ).decode(),
        "users": user_hashes(request, sampled, KeyedHash(log_dictionary.user_key)),
        **_sent_bid(sampled, impression, bids, log_dictionary),
    }
