"""Two workers in the same state. One bids as the product does, and the other by the reference."""

import json
from collections import Counter
from itertools import accumulate, pairwise

from app.catalog.load.loader import load_catalog
from app.engine.tokens import keyring
from app.ledger.sqlite import SqliteLedger
from app.openrtb.repair import MalformedError
from tests.bidder_core.frequency.helpers import load_segments
from tests.reference.bidder import ReferenceBidder
from tests.support.builders import as_bytes, write_catalog


def _decision_input(bidder):
    """Return what the decision was last told. The values' order matters only within a feature."""
    scratch, index = bidder.decision.scratch, bidder.catalog.compiled.feature_index
    impression = scratch.impression[0]
    values = scratch.feature_values[: impression["feature_count"]].tolist()
    labels = {feature for ref, feature in index.items() if "ad_" in ref.name}
    return (
        {name: repr(impression[name].item() + 0) for name in impression.dtype.names},
        sorted(values),
        {feature: value for feature, value in values if feature not in labels},
        sorted(scratch.offers[: impression["offer_count"]].tolist()),
    )


def _take_logged_texts(bidder):
    """Return the texts of each bid in the log buffer, and empty it."""
    log_buffer, rows = bidder.state.log_buffer, []
    for bid in log_buffer.bids.sales[: log_buffer.bids.tally["rows"][0]]:
        ends = accumulate(bid["text_lengths"].tolist(), initial=int(bid["text_start"]))
        rows.append([log_buffer.texts[a:b].tobytes().decode() for a, b in pairwise(ends)])
    log_buffer.bids.tally[0] = 0
    return rows


def _or_refusal(answer, *arguments):
    try:
        return answer(*arguments)
    except MalformedError as error:
        return str(error)


class Twins:
    def __init__(self, rig, catalog, segments=None, public_url="https://bidder.example"):
        self.product, ledger = rig(catalog, public_url=public_url), SqliteLedger()
        product, clock = self.product, self.product.clock
        stored = product.run(product.control.ledger.call(product.ledger.read, keyring.DOCUMENT))
        ledger.write(keyring.DOCUMENT, stored.text, replaces=0)
        self.other = other = rig(catalog, ledger=ledger, clock=clock, public_url=public_url)
        other.bidder.state.bid_prefix = prefix = product.bidder.state.bid_prefix
        other.bidder.driver.use_signing_secrets(other.bidder.tokens.signing_secrets(prefix))
        other.bidder.state.tracked_bids.tally[:] = product.bidder.state.tracked_bids.tally
        loaded = load_catalog(write_catalog(other.folder, catalog))
        self._reference = ReferenceBidder(other.bidder, loaded, public_url)
        for worker in (product, other):
            worker.control.log_batcher.open(lambda _: True)
            if segments:
                load_segments(worker, segments)
        self.outcomes = Counter()

    @property
    def python_calls(self):
        return self.product.bidder.driver.python_calls

    def wait(self, seconds):
        self.product.jump(seconds)
        self.other.tick()

    def compare(self, request, exchange="default"):
        """Both must tell the decision the same, and give the same answer, down to the tokens."""
        body = as_bytes(request)
        self._compare_dry_runs(body, exchange)
        outcome = self._compare_answers(body, exchange, None, None)
        self.outcomes[outcome] += 1
        return outcome

    def _compare_dry_runs(self, body, exchange):
        """A dry run reports each impression, where a bid would leave only the last to look at."""
        seen, expected = [], []

        def observe_product(trace):
            given = trace.candidates is not None and _decision_input(self.product.bidder)
            seen.append((trace.reason, trace.privacy_signal, given))

        def observe_reference(reason, privacy_signal, is_decided):
            expected.append(
                (reason, privacy_signal, is_decided and _decision_input(self.other.bidder))
            )

        self._compare_answers(body, exchange, observe_product, observe_reference)
        assert seen == expected, body

    def _compare_answers(self, body, exchange, observer, reference_observer):
        bidder, other = self.product.bidder, self.other.bidder
        answer = _or_refusal(
            bidder.answer, body, bidder.endpoints[exchange], bidder.clock(), observer
        )
        expected = _or_refusal(
            self._reference.answer, body, other.endpoints[exchange], reference_observer
        )
        if isinstance(answer, str) or isinstance(expected, str):
            assert answer == expected, body
            return "malformed"
        assert (answer.request_id, answer.reason) == (expected.request_id, expected.reason), body
        assert json.loads(answer.body or "null") == expected.response, body
        assert _take_logged_texts(bidder) == list(expected.logged_texts), body
        assert bidder.state.bids_in_flight == other.state.bids_in_flight, body
        other.state.log_buffer.bids.tally[0] = 0
        return expected.reason.label
