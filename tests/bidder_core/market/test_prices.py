"""The price model and shading, through real bids and notices."""

import random
from statistics import NormalDist

import numpy as np
import pytest

from app.server.background import Housekeeping
from app.simulation.auction_log import AuctionLog
from app.simulation.replay import ReplaySetup, replay
from bidder_core.market.bid_landscape import EDGES
from tests.bidder_core.pacing.market import MODELS, VALUED
from tests.support.builders import catalog, line_item, request, valued_by

TRUE = NormalDist(0.7, 0.5)
"""Of the logarithm of the price to beat, whose median is 2.01."""


def valued(**changes):
    return catalog(line_item(**VALUED, **changes), custom_models=MODELS)


def worth(cpm, at=2, imp=None, **changes):
    metric = {"metric": [{"type": "viewability", "value": cpm / 6}]}
    return request(metric | (imp or {}), at=at, **changes)


def play(rig, count, at, price_of=None, tells=False, **changes):
    """Returns the prices of the auctions that were won. Losses are silent unless it `tells`."""
    rng, won = random.Random(count), []
    for _ in range(count // 50):
        notices = []
        for _ in range(50):
            price = price_of() if price_of else round(np.exp(TRUE.inv_cdf(rng.random())), 4)
            for bid in rig.bids(worth(rng.uniform(0.5, 6), at, **changes)):
                url = bid["burl" if bid["price"] >= price else "lurl"]
                if bid["price"] >= price:
                    won.append(price)
                if bid["price"] >= price or tells:
                    url = url.replace("${AUCTION_MIN_TO_WIN}", str(price) if tells else "")
                    notices.append((url, price if at == 2 else bid["price"]))
        rig.notify_all(notices)
        rig.wait(1)
    rig.wait(17)
    return won


def root_chances(rig, prices):
    model = rig.bidder.state.prices
    (row,) = np.flatnonzero((model.contexts["key"] != 0) & (model.contexts["parent_key"] == 0))
    return model.win_chances[row][np.searchsorted(EDGES, prices)]


@pytest.mark.parametrize(
    ("at", "tells", "error"), [(2, False, 0.025), (1, False, 0.06), (1, True, 0.025)]
)
def test_a_known_distribution_is_recovered_from_censored_outcomes(rig, at, tells, error):
    worker, prices = rig(valued(shading=False)), [1, 1.5, 2, 3, 4]
    won = play(worker, 6000, at, tells=tells)
    truth = np.array([TRUE.cdf(np.log(price)) for price in prices])
    from_wins_alone = np.array([np.mean(np.array(won) <= price) for price in prices])
    assert np.abs(root_chances(worker, prices) - truth).max() < error
    assert np.abs(from_wins_alone - truth).max() > 0.12


def test_a_late_win_takes_back_its_assumed_loss(rig):
    worker = rig(valued())
    bids = [worker.bid(worth(3)) for _ in range(40)]
    worker.wait(20)
    assert root_chances(worker, [3])[0] < 0.05
    worker.notify_all([(bid["burl"], 1) for bid in bids])
    worker.wait(1)
    assert root_chances(worker, [1])[0] > 0.95


def test_an_absurd_price_to_beat_counts_as_the_whole_bid(rig):
    worker = rig(valued())
    worker.notify(worker.bid(worth(3))["burl"].replace("${AUCTION_MIN_TO_WIN}", "1e30"), 1)
    worker.wait(1)
    traffic_stats = worker.bidder.state.traffic_stats
    assert traffic_stats["ratios"][:, -1].sum() == traffic_stats["ratios"].sum() == 1
    assert not traffic_stats["supply"].any()


def test_a_refused_creative_says_nothing_about_prices(rig):
    worker = rig(valued())
    for code in (202, 102):
        worker.notify(worker.bid(worth(3))["lurl"].replace("${AUCTION_LOSS}", str(code)))
    worker.wait(20)
    assert worker.bidder.state.prices.contexts["weight"].max() == pytest.approx(1)


def usual_bid(rig, body):
    return float(np.median([rig.bid(body)["price"] for _ in range(15)]))


def test_a_first_price_bid_maximises_surplus_and_no_other_is_shaded(rig):
    worker = rig(valued())
    assert usual_bid(worker, worth(6, at=1)) == 6
    play(worker, 4000, 1, tells=True)
    best = max(np.linspace(0.1, 6, 600), key=lambda bid: (6 - bid) * TRUE.cdf(np.log(bid)))
    assert usual_bid(worker, worth(6, at=1)) == pytest.approx(best, rel=0.15)
    assert [usual_bid(worker, worth(6, at=at)) for at in (2, 500)] == [6, 6]
    (item,) = worker.explain(worth(6, at=1))["impressions"][0]["line_items"]
    assert item["unshaded_cpm"] == 6 > item["price_cpm"]
    worker.reload(valued(shading=False))
    assert usual_bid(worker, worth(6, at=1)) == 6


def test_the_exchange_says_what_auction_a_request_without_a_standard_type_has(rig):
    worker = rig(valued())
    play(worker, 500, 1, lambda: 2, tells=True)
    assert usual_bid(worker, worth(6, at=None)) == 6
    worker.reload(valued() | {"exchanges": [{"id": "default", "auction": "first"}]})
    assert [usual_bid(worker, worth(6, at=at)) < 3 for at in (None, 500, 2)] == [True, True, False]


def test_a_shaded_bid_stays_between_the_floor_and_the_unshaded_one_and_explores(rig):
    worker, rng = rig(valued(max_bid=4) | {"exchange_rates": {"EUR": 1.08}}), random.Random(1)
    play(worker, 1000, 1, tells=True)
    for _ in range(1500):
        value, floor = rng.uniform(0.01, 6), round(rng.uniform(0, 4), 3)
        currency, rate = rng.choice([("USD", 1), ("EUR", 1.08)])
        body = worth(value, 1, {"bidfloor": floor, "bidfloorcur": currency}, cur=[currency])
        for bid in worker.bids(body):
            assert floor <= bid["price"] <= min(value, 4) / rate + 1e-6
    assert len({worker.bid(worth(6, at=1))["price"] for _ in range(300)}) > 3
    explained = (worker.explain(worth(6, at=1))["response"] for _ in range(300))
    assert len({response["seatbid"][0]["bid"][0]["price"] for response in explained}) == 1


def test_each_site_learns_its_own_price_and_a_new_one_borrows(rig):
    worker = rig(valued())
    for domain, price in (("cheap.example", 0.5), ("dear.example", 3)):
        play(worker, 300, 1, lambda price=price: price, tells=True, site={"domain": domain})
    bids = [
        usual_bid(worker, worth(6, 1, site={"domain": f"{name}.example"}))
        for name in ("cheap", "dear", "new")
    ]
    assert bids[:2] == [0.5, 3]
    assert bids[2] in (0.5, 3)


def test_it_forgets_old_prices(rig):
    worker = rig(valued())
    play(worker, 1000, 2, lambda: 0.4)
    worker.jump(20 * 86_400)
    play(worker, 200, 2, lambda: 0.45)
    assert root_chances(worker, [0.4])[0] < 0.1


def test_trees_read_its_estimates_and_they_survive_a_restart(rig, tmp_path):
    worker = rig(valued())
    play(worker, 3000, 2, tells=True)
    chores = Housekeeping(worker.control, tmp_path, 7)
    worker.run(chores.save_snapshot())
    worker.bidder.state.prices.contexts[:] = 0
    for feature, quantile in (("average", 0.5), ("clearing", 0.8)):
        worker.reload(valued_by(f"value: compute(estimated_{feature}_price, 1, _, _, _)"))
        assert (worker.outcome(request()) == "model_no_bid") == (feature == "average")
        chores.restore()
        assert worker.bid(request())["price"] == pytest.approx(
            np.exp(TRUE.inv_cdf(quantile)), rel=0.1
        )


def test_wins_and_losses_alone_shade_nearly_as_well_as_told_prices():
    rng, rows = np.random.default_rng(1), 6000
    sites = rng.integers(40, size=rows)
    prices = (rng.lognormal(4, 0.7, 40)[sites] * rng.lognormal(0, 0.3, rows)).round()
    numbers = {"market_price": prices, "value": rng.lognormal(5, 0.5, rows)}
    log = AuctionLog(numbers, {"site": list(map(str, sites))}, np.arange(rows) * 2.4)
    told, untold = (
        replay(log, ReplaySetup(10**6, None, "asap", is_first_price=True, reveals_price=tells))
        for tells in (True, False)
    )
    name = "surplus_share_second_half"
    assert untold.scores[name] > 0.96 * told.scores[name]
