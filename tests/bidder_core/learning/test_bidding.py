"""Learning as an exchange and an operator see it."""

import re
from collections import Counter

import pytest

from app.ledger.sqlite import SqliteLedger
from bidder_core.learning.examples import Examples
from bidder_core.sliced_work import finish
from tests.app.notices.helpers import links
from tests.support.builders import banner, catalog, line_item, request
from tests.support.processes import eventually
from tests.support.rig import Clock

CPC = {"goal": {"type": "cpc", "value": 1}, "revenue": {}}
GOOD, BAD = (request(site={"domain": f"{name}.example"}) for name in ("good", "bad"))


def show(worker, body, count, event_every=0, url=lambda bid: links(bid).click):
    bids = [worker.bid(body) for _ in range(count)]
    worker.notify_all([(bid["burl"], 0.01) for bid in bids])
    worker.notify_all([(url(bid), 0) for bid in (bids[::event_every] if event_every else [])])
    return bids


def explained(worker, body, number=0):
    return worker.explain(body)["impressions"][0]["line_items"][number]


def test_bids_follow_clicks_on_every_worker(rig, tmp_path):
    clock, document = Clock(), catalog(line_item(**CPC))
    first, second = (rig(document, ledger=SqliteLedger(tmp_path / "l"), clock=clock) for _ in "12")
    assert (first.bid(GOOD)["price"], explained(first, GOOD)["is_learning"]) == (1, True)
    show(first, GOOD, 500, 10)
    show(first, BAD, 500)
    for _ in range(8):
        first.wait(0.5)
        second.tick()
    for worker in (first, second):
        assert worker.bid(GOOD)["price"] == pytest.approx(100, rel=0.15)
        assert worker.bid(BAD)["price"] < 5
        assert not explained(worker, GOOD)["is_learning"]


def test_a_new_line_item_starts_from_its_advertisers_rate(rig):
    worker = rig(catalog(line_item(**CPC)))
    show(worker, GOOD, 1000, 10)
    worker.wait(3)
    worker.reload(catalog(line_item(8, **CPC)))
    assert 50 < worker.bid(GOOD)["price"] < 110
    assert explained(worker, GOOD)["is_learning"]


def test_a_prior_of_zero_does_not_lift_the_advertisers_other_line_items(rig):
    sibling = line_item(8, **CPC, targeting={"domain": {"include": ["bad.example"]}})
    worker = rig(catalog(line_item(priors={"click_imp": 0}), sibling))
    show(worker, GOOD, 1000, 10)
    worker.wait(3)
    assert explained(worker, GOOD)["predictions"]["click_imp"] == 0
    assert 0.05 < explained(worker, BAD, 1)["predictions"]["click_imp"] < 0.11


def test_many_small_commits_are_joined_without_touching_the_older_examples(rig):
    worker = rig(catalog(line_item(**CPC)))
    show(worker, GOOD, 100)
    worker.wait(3)
    learner = worker.bidder.state.learner
    (older,) = learner.parts
    for _ in range(600):
        learner.add(Examples(*(column[:1] for column in older)))
    assert learner.parts[0] is older
    assert len(learner.parts) < 200
    assert sum(part.size for part in learner.parts) == 700


def test_viewability_and_completion_are_learned(rig):
    film = {"id": 100, "advertiser_id": 1, "type": "video", "w": 640, "h": 360, "duration": 15}
    film |= {"mime": "video/mp4", "media_url": "https://shoes.example/a.mp4"}
    item = line_item(goal={"type": "viewable_cpm", "value": 10}, revenue={})
    worker = rig(catalog(item, creatives=[film]))
    body = request({"banner": None, "video": {"mimes": ["video/mp4"]}})

    def tracker(kind):
        return lambda bid: re.search(rf"https://[^\]]*/notice/{kind}/[\w-]+", bid["adm"])[0]

    bids = show(worker, body, 600, 5, tracker("view"))
    worker.notify_all([(tracker("complete")(bid), 0) for bid in bids[::10]])
    worker.wait(60, step=10)
    assert worker.bid(body)["price"] == pytest.approx(2, rel=0.1)
    assert explained(worker, body)["predictions"]["video_completion"] == pytest.approx(
        0.1, rel=0.15
    )
    assert worker.totals().completions == 60


def test_a_cpa_goal_learns_from_conversions(rig):
    worker = rig(catalog(line_item(goal={"type": "cpa", "value": 1}, revenue={})))
    for bid in show(worker, GOOD, 1000, 5)[::20]:
        assert worker.convert(click=links(bid).click.rpartition("/")[2]) == "booked"
    worker.wait(3)
    item = explained(worker, GOOD)
    assert item["price_cpm"] == pytest.approx(50, rel=0.2)
    assert item["predictions"]["conv_click"] == pytest.approx(0.25, rel=0.2)


def test_an_ad_without_a_click_tracker_keeps_its_prior(rig):
    worker = rig(catalog(line_item(**CPC), creatives=[banner(markup="<p>", click_url=None)]))
    show(worker, GOOD, 2000)
    worker.jump(3600)
    assert worker.bid(GOOD)["price"] == 1


def test_only_a_learning_line_item_explores(rig):
    worker = rig(catalog(line_item(**CPC, exploration=True)))
    prices = Counter(worker.bid(GOOD)["price"] for _ in range(2000))
    assert prices.keys() == {1, 2}
    assert 20 < prices[2] < 65
    assert {explained(worker, GOOD)["price_cpm"] for _ in range(200)} == {1}
    show(worker, GOOD, 300, 10)
    worker.wait(3)
    assert len({worker.bid(GOOD)["price"] for _ in range(500)}) == 1


def test_cadence_is_learned_and_is_capped_while_learning(rig):
    """Only a user's first impression is ever clicked."""
    others = [line_item(8, **CPC, max_bid=0.001), line_item(9, **CPC, max_bid=0.001, cadence=False)]
    worker = rig(catalog(line_item(**CPC), *others))
    users = [request(user={"id": f"user-{n}"}) for n in range(300)]
    for visit in range(2):
        bids = [worker.win(body, 0.01) for body in users]
        worker.notify_all([(links(bid).click, 0) for bid in ([] if visit else bids[::3])])
    worker.wait(3)
    worker.win(seen := request(user={"id": "seen once"}), 0.01)
    new = request(user={"id": "new"})
    assert explained(worker, new)["cadence"] == pytest.approx(2, rel=0.1)
    assert explained(worker, seen)["cadence"] < 0.15
    assert explained(worker, new)["predictions"] == explained(worker, seen)["predictions"]
    assert [explained(worker, new, n)["cadence"] for n in (1, 2)] == [1, 1]
    assert [explained(worker, seen, n)["cadence"] < 0.15 for n in (1, 2)] == [True, False]


def test_a_refit_clears_an_old_table_and_never_writes_the_one_that_bids_read(rig):
    worker = rig(catalog(line_item(**CPC)))
    state, tables = worker.bidder.state, []
    show(worker, GOOD, 100, 2)
    show(worker, BAD, 100)
    for is_published in (True, True, False, True, True):
        before = state.lifts.copy()
        finish(state.learner.refit(worker.clock()))
        assert (state.lifts == before).all()
        tables.append((state.learner.fit.lifts, state.learner.fit.lifts.copy()))
        if is_published:
            state.publish_predictions()
            for old, _ in tables[:-1]:
                if old is not state.lifts:
                    old[:] = 9
    assert tables[2][0] is tables[0][0]
    assert tables[0][1].any()
    assert all((copy == tables[0][1]).all() for _, copy in tables)


def test_a_fit_that_fails_at_the_start_leaves_the_priors(rig, tmp_path, monkeypatch, caplog):
    def start():
        return rig(catalog(line_item(**CPC)), ledger=SqliteLedger(tmp_path / "l"))

    show(start(), GOOD, 200, 10)
    assert start().bid(GOOD)["price"] > 20
    monkeypatch.setattr("app.engine.learner.fit_examples", lambda *_: 1 / 0)
    assert start().bid(GOOD)["price"] == 1
    assert "the catalog's priors stand" in caplog.text


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_server_learns_and_a_restart_keeps_it(serve, ending):
    server = serve(catalog(line_item(**CPC)))
    for number, bid in enumerate([server.bid(GOOD) for _ in range(100)]):
        server.notify(bid["burl"], 0.01)
        if number % 4 == 0:
            server.http.get(links(bid).click)
    eventually(lambda: 150 < server.bid(GOOD)["price"] < 400)
    getattr(server, ending)()
    server.start()
    assert 150 < server.bid(GOOD)["price"] < 400
