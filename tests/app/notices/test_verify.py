"""The compiled verifier reads tokens, prices and loss codes as plain Python does."""

import math
import random

import numpy as np
import pytest

from app.engine.outcomes import BID_OUTCOME
from app.engine.tokens.layout import Route
from app.openrtb.clearing_price import read_decimal
from bidder_core.decision.bid_outcomes import Outcome
from tests.support.builders import catalog, request


@pytest.fixture
def worker(rig):
    return rig(catalog())


def token_in(url):
    return url.partition("?")[0].rpartition("/")[2]


@pytest.fixture
def outcome_of(worker, monkeypatch):
    token, taken = token_in(worker.bid(request())["lurl"]), []
    monkeypatch.setattr(worker.bidder.state, "take_outcomes", lambda o: taken.append(o.tobytes()))

    def outcome_of(**query):
        assert worker.notice_handler.verify_and_settle(Route.LOSS, token, query).result == "noted"
        return np.frombuffer(taken.pop(), BID_OUTCOME)[0]

    return outcome_of


def test_it_opens_the_same_tokens_as_the_codec(worker):
    draw, token, genuine = random.Random(1), token_in(worker.bid(request())["nurl"]), 0
    for _ in range(3000):
        at, new = draw.randrange(len(token)), draw.choice([*"AZaz09-_+/= é\0", "", "AA", None])
        text = token if new is None else token[:at] + new + token[at + 1 :]
        route = Route.WIN if draw.random() < 0.7 else draw.choice(list(Route))
        expected = worker.bidder.tokens.read(route, text)
        assert worker.notice_handler.verify_and_settle(route, text, {}).payload == (
            expected and expected[1]
        )
        genuine += expected is not None
    assert 100 < genuine < 300


def test_it_reads_the_same_prices_as_a_bill_does(outcome_of):
    draw, numbers = random.Random(2), 0
    pieces = ["0", "17", "9" * 19, "3" * 20, "1" * 40, ".", ".", "e", "E", "-", "+", " ", "x", "٣"]
    for _ in range(5000):
        text = "".join(draw.choices(pieces, k=draw.randrange(6)))
        outcome, expected = outcome_of(reason="0", price=text, min_to_win=text), read_decimal(text)
        for found in (outcome["price_cpm"], outcome["min_to_win_cpm"]):
            assert math.isnan(found) if expected is None else found == float(expected)
        numbers += expected is not None
    assert numbers > 500


def test_each_loss_code_has_its_outcome(outcome_of):
    void = {*map(str, (*range(1, 100), 104, *range(200, 500)))}
    for code in (*map(str, range(1100)), "", "00", "07", "1.0", "-1", "${AUCTION_LOSS}", "7" * 999):
        expected = Outcome.WON if code == "0" else Outcome.VOID if code in void else Outcome.LOST
        outcome = outcome_of(reason=code)
        assert (outcome["outcome"], outcome["ends_hold"]) == (expected, code != "0")
