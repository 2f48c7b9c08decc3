"""The requests of one batch do not affect each other's answers."""

import gzip
import json

import deflate
import pytest

from app.engine.body_batch import Bodies
from app.engine.response.templates import TemplateMaker
from app.http.bid_responses import Caller, Replies
from app.openrtb.repair import MalformedError
from bidder_core.reasons import Reason
from tests.app.openrtb.test_test_and_tmax import RunningClock
from tests.support.builders import as_bytes, banner, bids_in, catalog, line_item, request


def answer_batch(worker, bodies, received_at=None):
    endpoint = worker.bidder.endpoints["default"]
    return worker.bidder.answer_batch(Bodies.of(bodies), endpoint, received_at or worker.clock())


@pytest.mark.parametrize("cpm", [1e-6, 0.000123, 0.1, 1, 9.999999, 10, 1234.5, 99_999.000001])
def test_prices(rig, cpm):
    assert rig(catalog(line_item(cpm=cpm))).bid(request())["price"] == cpm


def test_large_responses_among_no_bids_and_malformed_requests(rig):
    worker = rig(catalog(creatives=[banner(markup="${VIEW_URL}" * 400)]))
    sent = [as_bytes(request({"bidfloor": 3 * (n % 3 == 1)}, id=str(n))) for n in range(32)]
    sent[5], sent[6], sent[31] = b"", sent[6] + b"\0", sent[31][:-1]
    answers = answer_batch(worker, sent)
    assert {at: type(e) for at, e in answers.errors.items()} == dict.fromkeys(
        (5, 6, 31), MalformedError
    )
    for n, (reason, body) in enumerate(zip(answers.reasons, answers.responses, strict=True)):
        if n in answers.errors:
            assert body == b""
        elif n % 3 == 1:
            assert (reason, body) == (Reason.BELOW_FLOOR, b"")
        else:
            response = json.loads(body)
            assert (response["id"], bids_in(response)[0]["adm"].count("/view/")) == (str(n), 400)
    assert answers.line_item_ids == [7] * worker.bidder.state.bids_in_flight == [7] * 19


def test_only_the_late_bids_are_withdrawn(rig):
    worker = rig(catalog(line_item(budget={"lifetime": 1})), clock=RunningClock())
    sent = [as_bytes(request(tmax=tmax)) for tmax in (100, 500, 100, 0)]
    received_at, worker.clock.step = worker.clock.now, 0.2
    answers = answer_batch(worker, sent, received_at)
    assert answers.reasons == [Reason.TOO_LATE, Reason.BID] * 2
    assert ([*map(bool, answers.responses)], answers.line_item_ids) == ([0, 1] * 2, [7, 7])
    state = worker.bidder.state
    assert (state.bids_in_flight, state.accounts["held"][:, 0].tolist()) == (2, [4_000_000] * 2)


def test_a_fault_fails_one_request_and_gives_its_budget_back(rig, monkeypatch):
    worker = rig(catalog(line_item(budget={"lifetime": 1})))
    worker.bid(request())
    monkeypatch.setattr(TemplateMaker, "template", lambda *_: 1 / 0)
    needs_a_template = request()["imp"][0] | {"id": "2", "qty": {"multiplier": 2}}
    failing = request() | {"imp": [*request()["imp"], needs_a_template]}
    answers = answer_batch(worker, [*map(as_bytes, (request(), failing, request()))])
    assert answers.reasons == [Reason.BID, Reason.INTERNAL_ERROR, Reason.BID]
    assert ([*map(bool, answers.responses)], answers.line_item_ids) == ([1, 0, 1], [7, 7])
    assert worker.bidder.state.accounts["held"][:, 0].tolist() == [6_000_000] * 2
    assert worker.reply(failing).outcome == "internal_error"


def test_a_fault_in_one_reply_leaves_the_others_and_its_own_bid(rig, monkeypatch):
    worker = rig(catalog(exchanges=[{"id": "default", "gzip": True}]))
    compress = deflate.gzip_compress
    monkeypatch.setattr(
        deflate,
        "gzip_compress",
        lambda bid, level: 1 / 0 if b'"odd"' in bid else compress(bid, level),
    )
    bodies = Bodies.of([as_bytes(request(id=name)) for name in ("a", "odd", "b")])
    caller = Caller("default", b"", accepts_gzip=True)
    outgoing = Replies(worker.control).to(caller, bodies, worker.clock(), is_shed=False)
    first, odd, last = (outgoing.reply(at)[1] for at in range(3))
    answers = gzip.decompress(first), odd, gzip.decompress(last)
    assert [json.loads(answer)["id"] for answer in answers] == ["a", "odd", "b"]
