"""Turns the kernel's rows into the columns of the logs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from app.logs import schema
from app.logs.batches import Array, LogDictionary, Rows
from app.logs.event_rows import BID_ID_BYTES, EVENT_KINDS
from bidder_core.reasons import Reason

Columns = dict[str, Any]

TYPES = {
    "time": pa.timestamp("us", "UTC"),
    "text": pa.dictionary(pa.int32(), pa.string()),
    "int": pa.int64(),
    "float": pa.float64(),
    "bool": pa.bool_(),
    "ints": pa.list_(pa.int64()),
}
AUCTIONS = "", "first_price", "second_price", "fixed_price"
_SLOT = {name: number for number, name in enumerate(schema.SLOTS)}
_HEX = np.frombuffer(b"".join(b"%02x" % byte for byte in range(256)), np.uint16)
_SERIAL_BYTES = 6


def arrow_schema(table: str) -> Any:
    """Return a table's Arrow schema. Bid ids and requests all differ, so they get no dictionary."""
    return pa.schema(
        (name, pa.string() if name.endswith(("bid_id", "request")) else TYPES[kind])
        for name, kind, _ in schema.TABLES[table]
    )


def _times(seconds: Array) -> Any:
    return pa.array((seconds * 1e6).astype(np.int64), TYPES["time"])


def _floats(values: Array, is_set: Array | bool = True) -> Any:
    values = np.ascontiguousarray(values, np.float64)
    return pa.array(values, mask=~(np.isfinite(values) & is_set))


def _ints(values: Array, is_set: Array | None = None) -> Any:
    return pa.array(values.astype(np.int64), mask=None if is_set is None else ~is_set)


def _ids(values: Array) -> Any:
    """Return a column of ids, in which one below 0 is null."""
    return _ints(values, values >= 0)


def _texts(keys: Array, text_of: Callable[[Any], str | None]) -> Any:
    """Return a text column, looking each distinct key up once. An empty text is null."""
    encoded = pa.array(np.ascontiguousarray(keys)).dictionary_encode()
    numbers: dict[str, int] = {}
    texts = map(text_of, encoded.dictionary.to_pylist())
    renumbered = [numbers.setdefault(text, len(numbers)) if text else None for text in texts]
    indices = pa.array(renumbered, pa.int32()).take(encoded.indices)
    return pa.DictionaryArray.from_arrays(indices, pa.array(numbers, pa.string()), safe=False)


def _bid_ids(prefix: str, serials: Array) -> Any:
    """Return the bid id for each serial number, or null for the serial 0."""
    width = len(prefix) + 2 * _SERIAL_BYTES
    text = np.empty((len(serials), width // 2), np.uint16)
    text[:, :-_SERIAL_BYTES] = np.frombuffer(prefix.encode(), np.uint16)
    text[:, -_SERIAL_BYTES:] = _HEX[serials.astype(">u8").view(np.uint8).reshape(-1, 8)[:, 2:]]
    offsets = np.arange(0, width * (len(serials) + 1), width, dtype=np.int32)
    is_valid = np.packbits(serials != 0, bitorder="little")
    return pa.StringArray.from_buffers(len(serials), *map(pa.py_buffer, (offsets, text, is_valid)))


def _shared(rows: Rows, log_dictionary: LogDictionary) -> Columns:
    """Return the columns that `bids` and `available` share.

    A factor is null if its candidate was stopped before the factor was worked out.
    """
    sales, candidates = rows
    items, reasons = candidates["line_item"].astype(np.intp), candidates["reason"].copy()
    is_valued, is_priced = reasons >= Reason.NO_VALUE, reasons >= Reason.VALUE_BELOW_REVENUE
    outputs = candidates["outputs"]
    return {
        "time": _times(sales["now"]),
        "exchange": _texts(sales["exchange"], log_dictionary.exchanges.get),
        "line_item_id": _ints(log_dictionary.line_item_ids[items]),
        "advertiser_id": _ints(log_dictionary.advertiser_ids[items]),
        "insertion_order_id": _ids(log_dictionary.insertion_order_ids[items]),
        "auction": _texts(sales["auction"], AUCTIONS.__getitem__),
        **{name: _floats(sales[name]) for name in ("floor_cpm", "quantity")},
        **{
            name: _floats(outputs[:, _SLOT[name]], is_valued)
            for name in ("click_imp", "conv_imp", "bid_modifier")
        },
        **{
            name: _floats(candidates[name], is_valued)
            for name in (
                "view_rate",
                "completion_rate",
                "expected_value_cpm",
                "cadence",
                "value_cpm",
            )
        },
        **{
            name: _floats(candidates[name], is_priced)
            for name in ("multiplier", "revenue_cpm", "uncapped_cpm")
        },
        "is_learning": pa.array(candidates["is_learning"] & is_valued),
        "is_exploring": pa.array(candidates["is_exploring"] & is_valued),
    }


def _models(candidates: Array, log_dictionary: LogDictionary) -> Columns:
    """Return the columns of model ids and leaf names, and the outputs that depend on the goal."""
    items, count = candidates["line_item"].astype(np.intp), len(candidates)
    model_ids, columns = log_dictionary.model_ids[items], {}
    spoken = np.full(count, -1)

    def name_of(leaf: int) -> str:
        return log_dictionary.leaf_names[leaf].decode() if leaf >= 0 else ""

    no_ids, no_names = pa.nulls(count, pa.int64()), pa.nulls(count, TYPES["text"])
    for slot, at in _SLOT.items():
        has_model = model_ids[:, at] >= 0
        columns[f"{slot}_model"], columns[f"{slot}_leaf"] = no_ids, no_names
        if has_model.any():
            columns[f"{slot}_model"] = _ints(model_ids[:, at], has_model)
            leaves = np.where(has_model, candidates["leaves"][:, at], -1)
            leaves[leaves >= 0] = np.where(
                log_dictionary.leaf_names[leaves[leaves >= 0]] != b"", leaves[leaves >= 0], -1
            )
            columns[f"{slot}_leaf"] = _texts(leaves, name_of)
            spoken = np.where(has_model if slot == "nonvaluation" else spoken < 0, leaves, spoken)
    outputs = candidates["outputs"]
    value_slots = np.array(log_dictionary.value_slots, int)[items]
    is_by_goal = model_ids[:, _SLOT["expected_value"]] < 0
    built_in = candidates["predicted"][:, schema.PREDICTIONS.index("conv_click")]
    has_model = model_ids[:, _SLOT["conv_click"]] >= 0
    return columns | {
        "leaf_name": _texts(spoken, name_of),
        "ev_click": _floats(
            outputs[:, _SLOT["ev_click"]], is_by_goal & (value_slots == _SLOT["ev_click"])
        ),
        "ev_conv": _floats(
            outputs[:, _SLOT["ev_conv"]], is_by_goal & (value_slots == _SLOT["ev_conv"])
        ),
        "conv_click": _floats(np.where(has_model, outputs[:, _SLOT["conv_click"]], built_in)),
    }


def _segments(sales: Array, log_dictionary: LogDictionary) -> Any:
    """Return each row's list of segment ids."""
    counts, slots = sales["segment_count"], sales["segments"]
    ids = log_dictionary.segment_ids[slots[np.arange(slots.shape[1]) < counts[:, None]]]
    return pa.ListArray.from_arrays(np.append(0, counts.cumsum()).astype(np.int32), ids)


def text_columns(texts: Array, starts: Array, lengths: Array) -> Columns:
    """Return the columns of the bids' text features, in which an empty text is null.

    Arrow reads the bytes in place, as one list of strings with a gap after each bid's.
    """
    offsets = np.column_stack([starts, lengths]).cumsum(axis=1, dtype=np.int32)
    strings = pa.StringArray.from_buffers(offsets.size - 1, *map(pa.py_buffer, (offsets, texts)))
    firsts, is_empty = np.arange(0, offsets.size, offsets.shape[1]), (lengths == 0).T.copy()
    return {
        name: strings.take(pa.array(firsts + at, mask=is_empty[at])).dictionary_encode()
        for at, name in enumerate(schema.TEXT_FEATURES)
    }


def bid_columns(rows: Rows, days: Array, log_dictionary: LogDictionary) -> Columns:
    """Return the columns of the table of bids, but for those of `text_columns`."""
    sales, candidates = rows
    ads, recency = candidates["ad"].astype(np.intp), sales["recency"].copy()
    return {
        **_shared(rows, log_dictionary),
        **_models(candidates, log_dictionary),
        "bid_id": _bid_ids(log_dictionary.bid_prefix, sales["serial"]),
        "line_item_day": _ints(days),
        "creative_id": _ints(log_dictionary.creative_ids[ads]),
        "catalog_version": _texts(
            np.zeros(len(sales), np.int8), lambda _: log_dictionary.catalog_version
        ),
        "user": _ints(sales["user"], sales["user"] != 0),
        **{name: _floats(candidates[name]) for name in ("unshaded_cpm", "bid_cpm")},
        **{
            f"predicted_{name}": _floats(candidates["predicted"][:, at])
            for at, name in enumerate(schema.PREDICTIONS)
        },
        **{name: _ints(sales[name]) for name in ("user_day", "user_hour")},
        "media_type": _texts(ads, log_dictionary.media_types.__getitem__),
        "creative_size": _texts(ads, log_dictionary.creative_sizes.__getitem__),
        "tracks_views": pa.array(log_dictionary.tracks_views[ads]),
        "tracks_clicks": pa.array(log_dictionary.tracks_clicks[ads]),
        "advertiser_day_frequency": _ints(sales["day_frequency"]),
        "advertiser_lifetime_frequency": _ints(sales["lifetime_frequency"]),
        "advertiser_recency": _ints(np.nan_to_num(recency), ~np.isnan(recency)),
        "segments": _segments(sales, log_dictionary),
    }


def available_columns(rows: Rows, log_dictionary: LogDictionary) -> Columns:
    """Return the columns of the table `available`."""
    sales, candidates = rows
    reasons, unshaded = candidates["reason"], candidates["unshaded_cpm"]
    return {
        **_shared(rows, log_dictionary),
        "reason": _texts(reasons, lambda reason: Reason(reason).label),
        "bid_cpm": _floats(
            np.where(np.isnan(unshaded), candidates["bid_cpm"], unshaded),
            reasons >= Reason.BELOW_FLOOR,
        ),
        "bid_rate": _floats(candidates["bid_rate"], reasons >= Reason.THROTTLED),
        "rival_cpm": _floats(sales["rival_cpm"], sales["rival_cpm"] > 0),
        "sent_bid_id": _bid_ids(log_dictionary.bid_prefix, sales["serial"]),
        **{name: _floats(sales[name]) for name in ("weight", "sent_bid_cpm")},
        "targeting_digest": _ints(log_dictionary.targeting_digests[candidates["line_item"]]),
    }


def traffic_columns(rows: list[dict[str, Any]]) -> Columns:
    """Return the columns of the table `traffic`. What a row lacks is null."""
    _, *others = arrow_schema(schema.TRAFFIC)
    named = {
        each.name: pa.array([row.get(each.name) for row in rows], each.type) for each in others
    }
    return {"time": _times(np.array([row["time"] for row in rows])), **named}


def _name(stored: bytes) -> str:
    """Return the text of a name that was padded with zeros."""
    return stored.rstrip(b"\0").decode()


def event_columns(events: Array) -> Columns:
    """Return the columns of EVENT_ROW records. A price that is NaN becomes null."""
    converters: dict[str, Callable[[Array], Any]] = {"time": _times, "int": _ints, "float": _floats}
    return {
        "kind": _texts(events["kind"], EVENT_KINDS.__getitem__),
        "bid_id": pa.array(_HEX[events["bid_id"]].view(f"S{2 * BID_ID_BYTES}")[:, 0], pa.string()),
        **{
            name: converters[kind](events[name])
            for name, kind, _ in schema.TABLES[schema.EVENTS]
            if kind in converters
        },
        "insertion_order_id": _ids(events["insertion_order_id"]),
        "conversion_name": _texts(events["conversion_name"], _name),
        "conversion_value": _floats(events["conversion_value"], events["conversion_value"] > 0),
    }
