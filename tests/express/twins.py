"""Two workers in the same state: one tries the express path first, and one never does."""

import json
from collections import Counter

from app.engine.body_batch import Bodies
from app.engine.fastpath.layout import DECLINED
from app.engine.tokens import keyring
from app.ledger.sqlite import SqliteLedger
from app.openrtb.repair import MalformedError
from tests.bidder_core.frequency.helpers import load_segments
from tests.support.builders import as_bytes


def _described(worker):
    """What the kernel was told. The order of facts matters only within a slot."""
    scratch = worker.bidder.kernel.scratch
    impression = scratch.impression[0]
    feature_values = scratch.feature_values[: impression["feature_count"]].tolist()
    offers = scratch.offers[: impression["offer_count"]].tolist()
    blocks = {
        slot
        for ref, slot in worker.bidder.catalog.compiled.feature_index.items()
        if "ad_" in ref.name
    }
    last_values = {slot: value for slot, value in feature_values if slot not in blocks}
    return repr(impression).replace("-0.0,", "0.0,"), sorted(feature_values), last_values, offers


class Twins:
    def __init__(self, rig, catalog, segments=None, **options):
        self.express, ledger = rig(catalog, **options), SqliteLedger()
        stored = self.express.run(
            self.express.control.ledger.call(self.express.ledger.read, keyring.DOCUMENT)
        )
        ledger.write(keyring.DOCUMENT, stored.text, replaces=0)
        self.general = rig(catalog, ledger=ledger, clock=self.express.clock, **options)
        one, other = self.express.bidder.state, self.general.bidder.state
        other.bid_prefix, other.tracked_bids.tally[:] = one.bid_prefix, one.tracked_bids.tally
        for worker in (self.express, self.general) if segments else ():
            load_segments(worker, segments)
        self.outcomes = Counter()

    def wait(self, seconds):
        self.express.jump(seconds)
        self.general.tick()

    def _in_general(self, body, exchange):
        bidder = self.general.bidder
        try:
            return bidder.answer_any(body, bidder.endpoints[exchange], bidder.clock())
        except MalformedError:
            return None

    def compare(self, request, exchange="default"):
        """Both must describe it alike and give the same answer, down to the tokens."""
        body, bidder = as_bytes(request), self.express.bidder
        (reason,), (response,), line_item_ids, _ = bidder.answer_ordinary(
            Bodies.of([body]), bidder.endpoints[exchange], self.express.clock()
        )
        if reason == DECLINED:
            self.outcomes["declined"] += 1
            return "declined"
        scratch = self.general.bidder.kernel.scratch
        scratch.impression["offer_count"] = 0
        expected = self._in_general(body, exchange)
        assert expected, body
        assert (reason, line_item_ids) == (expected.reason, list(expected.line_item_ids)), body
        assert bidder.express.request_id(0) == expected.request_id, body
        assert json.loads(response or "0") == json.loads(expected.body or "0"), body
        if scratch.impression["offer_count"]:
            assert _described(self.express) == _described(self.general), body
        assert bidder.state.bids_in_flight == self.general.bidder.state.bids_in_flight
        self.outcomes[expected.reason.label] += 1
        return expected.reason.label
