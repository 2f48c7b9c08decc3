"""What the logs say, against what was bid and booked."""

from collections import Counter

import pyarrow.dataset as ds
import pytest

from app.logs import schema
from app.logs.writer import LogWriter
from bidder_core.decision import log_rows
from bidder_core.learning.impression_features import Prediction
from bidder_core.models.tables import ModelSlot
from bidder_core.reasons import Reason
from tests.app.notices.helpers import links
from tests.support.builders import catalog, line_item, request

TREE = """
if country = "US":
    leaf_name: "home"
    value: 0.004
else:
    value: 0.001
"""
VISIT = {
    "site": {"domain": "WWW.Sport.News.example", "publisher": {"id": "p-1"}},
    "device": {"geo": {"country": "USA", "region": "or"}, "devicetype": 4, "os": "Android"},
    "user": {"id": "u1", "data": [{"segment": [{"id": "41"}, {"id": "5"}]}]},
}


@pytest.fixture
def logged(rig, tmp_path):
    """A worker, and a function that returns the rows of one of its tables so far."""

    def make(document):
        worker, told = rig(document), []
        writer = LogWriter(tmp_path, 60, 30, lambda *result: told.append(result))
        worker.control.log_batcher.open(lambda batch: writer.take(batch.copied()) or True)
        worker.reload(document)

        def rows(table):
            worker.control.log_batcher.flush()
            writer.close()
            assert not any(fault for _, _, fault in told)
            folder = schema.table_folder(tmp_path, table)
            found = ds.dataset(folder).to_table().to_pylist() if folder.exists() else []
            return sorted(found, key=lambda row: (row["time"], row.get("bid_id")))

        return worker, rows

    return make


def test_the_schema_has_the_kernels_order():
    assert tuple(slot.name.lower() for slot in ModelSlot) == schema.SLOTS
    assert tuple(target.name.lower() for target in Prediction) == schema.PREDICTIONS


def test_a_bid_has_its_factors_models_and_features(logged):
    item = line_item(goal={"type": "cpc", "value": 2}, revenue={"margin": 0.25})
    item |= {"models": {"click_imp": 3, "bid_modifier": 4}, "max_bid": 3}
    models = [{"id": 3, "bonsai": TREE}, {"id": 4, "bonsai": "if segment[41]:\n 0.5\nelse:\n 1"}]
    worker, rows = logged(catalog(item, custom_models=models))
    body = request({"tagid": "top", "bidfloor": 0.5}, **VISIT)
    worker.win(body, 1)
    worker.jump(120)
    bid = worker.bid(body)
    row = rows("bids")[1]
    assert list(row) == [column.name for column in schema.TABLES["bids"]]
    expected = {
        "bid_id": bid["id"],
        "exchange": "default",
        "line_item_id": 7,
        "creative_id": 100,
        "auction": "second_price",
        "floor_cpm": 0.5,
        "ev_click": 2000,
        "ev_conv": None,
        "click_imp": 0.004,
        "expected_value_cpm": 8,
        "bid_modifier": 0.5,
        "value_cpm": 4,
        "multiplier": 1,
        "uncapped_cpm": 3.2,
        "bid_cpm": 3,
        "revenue_cpm": 3.75,
        "click_imp_model": 3,
        "click_imp_leaf": "home",
        "leaf_name": "home",
        "bid_modifier_model": 4,
        "bid_modifier_leaf": None,
        "cadence_model": None,
        "domain": "sport.news.example",
        "publisher": "p-1",
        "placement": "top",
        "country": "US",
        "region": "US:OR",
        "device_type": "phone",
        "os_family": "android",
        "mobile_app_bundle": None,
        "size": "300x250",
        "user_day": 1,
        "user_hour": 12,
        "advertiser_day_frequency": 1,
        "advertiser_recency": 2,
        "segments": [41],
        "user": worker.bidder.hash_user("u1"),
        "catalog_version": worker.bidder.catalog.version,
    }
    assert {name: row[name] for name in expected} == expected
    assert row["time"].timestamp() == worker.clock()


def test_privacy_signals_keep_the_user_out(logged):
    worker, rows = logged(
        catalog(line_item(targeting={"segment": {"exclude": [6, 41]}}), line_item(8))
    )
    worker.win(request(**VISIT))
    worker.win(request(**VISIT, regs={"coppa": 1}))
    kept = [(r["user"], r["segments"], r["advertiser_lifetime_frequency"]) for r in rows("bids")]
    assert kept == [(worker.bidder.hash_user("u1"), [41], 0), (None, [], 0)]


def test_each_event_is_logged_once_with_the_ledgers_money(logged):
    worker, rows = logged(catalog())
    bid, lost = worker.win(request(), 1.5), worker.bid(request())
    for url in (bid["burl"], bid["nurl"], links(bid).click, links(bid).click):
        worker.notify(url, 1.5)
    worker.notify(lost["lurl"].replace("${AUCTION_MIN_TO_WIN}", "2.25"))
    events = {row["kind"]: row for row in rows("events")}
    assert (len(rows("events")), set(events)) == (4, {"impression", "win", "click", "loss"})
    totals, won = worker.totals(), events["impression"]
    assert (won["media_cost_nanos"], won["revenue_nanos"]) == (
        totals.media_cost_nanos,
        totals.revenue_nanos,
    )
    assert (won["bid_id"], won["price_cpm"], events["loss"]["min_to_win_cpm"]) == (
        bid["id"],
        1.5,
        2.25,
    )


def test_tests_and_explanations_are_not_logged(logged):
    worker, rows = logged(catalog())
    worker.bid(request(test=1))
    worker.explain(request())
    assert rows("bids") == rows("available") == []
    assert not worker.bidder.state.funnels.any()


def test_rows_keep_their_meaning_over_many_batches_and_a_reload(logged):
    worker, rows = logged(catalog())
    expected = []
    for number in range(60):
        if number == 30:
            worker.reload(catalog(line_item(5, cpm=1), line_item(9)))
        domain = f"site-{number % 25}.example"
        expected.append((int(worker.bid(request(site={"domain": domain}))["cid"]), domain))
        worker.wait(0.5 * (number % 2))
    assert [(row["line_item_id"], row["domain"]) for row in rows("bids")] == expected


def bid_with_long_texts(worker, count):
    for number in range(count):
        worker.bid(request(site={"domain": f"{number}.example", "publisher": {"id": "😀" * 300}}))
    return [(f"{number}.example", "😀" * 256) for number in range(count)]


def test_a_burst_between_two_ticks_loses_no_row(logged):
    worker, rows = logged(catalog())
    expected = bid_with_long_texts(worker, 5000)
    assert [(row["domain"], row["publisher"]) for row in rows("bids")] == expected


def test_rows_whose_texts_do_not_fit_are_counted_as_dropped(logged):
    worker, rows = logged(catalog())
    worker.bidder.on_low_budget = lambda: None
    expected = bid_with_long_texts(worker, 5000)
    kept, dropped, _ = worker.bidder.state.log_buffer.bids.tally[0].item()
    assert (kept + dropped, dropped > 0) == (5000, True)
    assert [(row["domain"], row["publisher"]) for row in rows("bids")] == expected[:kept]


def test_available_rows_have_the_internal_auction(logged):
    worker, rows = logged(catalog(line_item(1, 3), line_item(2, 2), line_item(3, 0.5)))
    bid = worker.bid(request({"bidfloor": 1}))
    found = {
        row["line_item_id"]: (row["reason"], row["bid_cpm"], row["rival_cpm"], row["sent_bid_id"])
        for row in rows("available")
    }
    assert found == {
        1: ("bid", 3, 2, bid["id"]),
        2: ("outbid", 2, 3, bid["id"]),
        3: ("below_floor", 0.5, 3, bid["id"]),
    }


def test_samples_and_funnels_are_weighted_up_to_the_traffic(logged):
    """Line item 2 can never win, so it is skipped on all but the sampled requests."""
    rare = {"domain": {"include": ["rare.example"]}}
    items = line_item(1, 3), line_item(2, 2), line_item(3, 4, targeting=rare)
    worker, rows = logged(catalog(*items))
    bodies = [request(site={"domain": "rare.example"}), *[request()] * 99]
    for second in range(40):
        for body in bodies * (10 if second == 20 else 3):
            worker.answer(body)
        worker.wait(1, step=1)
    counts, weights = Counter(), Counter()
    for row in rows("available"):
        counts[row["line_item_id"]] += 1
        weights[row["line_item_id"]] += row["weight"]
    assert weights == pytest.approx({1: 12_700, 2: 12_700, 3: 127}, rel=0.2)
    assert (counts[2] < 500, counts[3]) == (True, 127)
    counted = worker.bidder.state.funnels[
        worker.bidder.catalog.compiled.tables.line_items["account"]
    ]
    assert counted[1, Reason.OUTBID] == pytest.approx(12_700, rel=0.1)
    assert counted[2, log_rows.column_of("domain")] == pytest.approx(12_573, rel=0.1)


def test_a_segment_whose_id_is_text_is_left_out_of_the_row(logged):
    worker, rows = logged(catalog(line_item(targeting={"segment": {"include": ["cars", 41]}})))
    worker.bid(request(user={"id": "u1", "data": [{"segment": [{"id": "cars"}, {"id": "41"}]}]}))
    assert [row["segments"] for row in rows("bids")] == [[41]]


def test_a_bid_that_needs_no_predictions_logs_its_own_and_not_the_last_bidders(logged):
    priors = {"click_imp": 0.02, "conv_imp": 0.003}
    items = [
        line_item(1, goal={"type": "cpc", "value": 1}, revenue={}, priors=priors),
        line_item(2, priors={"click_imp": 0.001, "conv_imp": 0.0001}),
    ]
    for item, domain in zip(items, "ab", strict=True):
        item["targeting"] = {"domain": {"include": [f"{domain}.example"]}}
    worker, rows = logged(catalog(*items))
    slot = {"metric": [{"type": "viewability", "value": 0.5}]}
    for domain in "ab" * 300:  # The first are all sampled, and so valued in full.
        worker.answer(request(slot, site={"domain": f"{domain}.example"}))
    rates = {(row["line_item_id"], row["click_imp"], row["conv_imp"]) for row in rows("bids")}
    assert rates == {(1, 0.02, 0.003), (2, 0.001, 0.0001)}
