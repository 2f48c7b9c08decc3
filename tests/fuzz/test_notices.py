"""A notice with a changed token or route books nothing; with any query, no more than the bid."""

from urllib.parse import quote, urlsplit

from app.ledger.records import Totals
from tests.fuzz.mutations import ODD_VALUES, mutated_text
from tests.support.builders import catalog, request

ROUTES = ("win", "billing", "loss", "impression", "view", "click")
BID_NANOS = 2_000_000
PLAYS = 3


def _forgery(random, bid):
    """A route and a token that were not issued together."""
    *_, route, token = urlsplit(bid[random.choice(["nurl", "burl", "lurl"])]).path.split("/")
    if random.random() < 0.2:
        return random.choice([other for other in ROUTES if other != route]), token
    while (changed := mutated_text(random, token)) == token:
        pass
    return route, changed


def _odd_query(random):
    def value(usual):
        odd = [mutated_text(random, usual), str(random.choice(ODD_VALUES)), "AUDIT", "9" * 400]
        return quote(random.choice(odd), safe="")

    return f"?price={value('1.250000')}&quantity={value('2.5')}&reason={value('102')}"


def test_forged_notices(rig, fuzz):
    worker = rig(catalog())
    bids = [worker.bid(request()) for _ in range(20)]
    for _ in fuzz.rounds(9_000):
        route, token = _forgery(fuzz.random, fuzz.random.choice(bids))
        result = worker.notify(f"/notice/{route}/{quote(token, safe='')}?price=1")
        assert result == "forged", (route, token)
        fuzz.outcomes[result] += 1
    assert worker.totals() == Totals()
    assert worker.bidder.state.bids_in_flight == len(bids)
    assert worker.notify(bids[0]["burl"], 1) == "booked"


def test_odd_prices_and_quantities(rig, fuzz):
    worker, before = rig(catalog()), Totals()
    for _ in fuzz.rounds(3_000):
        bid = worker.bid(request({"qty": {"multiplier": PLAYS}}))
        url = bid["burl"].partition("?")[0] + _odd_query(fuzz.random)
        result, after = worker.notify(url), worker.totals()
        most = PLAYS * BID_NANOS if result == "booked" else 0
        assert 0 <= after.media_cost_nanos - before.media_cost_nanos <= most, url
        assert 0 <= after.revenue_nanos - before.revenue_nanos <= most, url
        before = after
        fuzz.outcomes[result] += 1
    assert fuzz.outcomes.keys() == {"booked", "test"}


def test_forged_notices_over_http(serve, fuzz):
    server = serve(catalog())
    bid = server.bid(request())
    for _ in fuzz.rounds(2_000):
        route, token = _forgery(fuzz.random, bid)
        path = f"/notice/{route}/{quote(token, safe='')}{_odd_query(fuzz.random)}"
        reply = server.http.request(fuzz.random.choice(["GET", "POST"]), path)
        assert reply.status_code < 500, path
        assert not reply.is_success, path
        fuzz.outcomes[reply.status_code] += 1
    assert server.delivery()["impressions"] == 0
    assert server.notify(bid["burl"], 1).status_code == 204
    assert server.delivery()["impressions"] == 1
