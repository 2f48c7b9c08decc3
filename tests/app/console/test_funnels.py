from app.console.line_item_table import SHARDS
from bidder_core.reasons import MEANINGS, Reason
from tests.support.builders import catalog, line_item, request

PICKY = line_item(targeting={"country": {"include": ["US"]}, "domain": {"exclude": ["x.example"]}})
RIVAL = line_item(7 + SHARDS, cpm=9, targeting={"domain": {"include": ["rich.example"]}})


def american(imp=None, domain="news.example", **changes):
    return request(imp, site={"domain": domain}, device={"geo": {"country": "USA"}}, **changes)


def steps(funnel):
    return [(loss.stage, loss.rule, loss.lost, loss.left) for loss in funnel.losses]


def test_each_lost_share_is_named_over_all_workers(machine):
    node = machine(catalog(PICKY, RIVAL), workers=2)
    node.post(american(cur=["JPY"]), 1)
    node.post(american({"banner": {"w": 1, "h": 1}}), 2, worker=1)
    node.post(request(), 3)
    node.post(american(domain="x.example"), 4, worker=1)
    node.post(american({"bidfloor": 5}), 5)
    node.post(american(domain="rich.example"), 6, worker=1)
    bids = node.post(american(), 4) + node.post(american(), 4, worker=1)
    node.bill(bids[:3], worker=1)
    node.wait(2)
    funnel = node.read("funnel", 7, 300)
    assert funnel == node.read("funnel", 7, 300, worker=1)
    assert (funnel.seconds, funnel.requests, funnel.bids, funnel.wins) == (2, 29, 8, 3)
    assert steps(funnel) == [
        ("request", "unknown_currency", 1, 28),
        ("request", "no_creative_fits", 2, 26),
        ("targeting", "country", 3, 23),
        ("targeting", "domain", 4, 19),
        ("line_item", "below_floor", 5, 14),
        ("line_item", "outbid", 6, 8),
        ("exchange", "not_won", 5, 3),
    ]
    assert funnel.losses[4].meaning == MEANINGS[Reason.BELOW_FLOOR]
    rival = node.read("funnel", RIVAL["id"], 300)
    assert (rival.requests, rival.bids, rival.wins) == (29, 6, 0)


def test_the_window_forgets(machine):
    node = machine(catalog(PICKY))
    node.post(request(), 3)
    node.wait(2)
    node.wait(100)
    node.post(american(), 2)
    node.wait(2)
    assert [node.read("funnel", 7, seconds).requests for seconds in (60, 300)] == [2, 5]
    node.wait(301)
    assert node.read("funnel", 7, 300).requests == 0


def test_a_new_line_item_is_not_charged_with_requests_from_before_it(machine):
    node = machine(catalog(RIVAL))
    node.post(request(), 3)
    node.post(request(cur=["JPY"]), 3)
    node.wait(2)
    node.rigs[0].reload(catalog(PICKY, RIVAL))
    node.post(request(), 2)
    node.wait(2)
    assert steps(node.read("funnel", 7, 300)) == [("targeting", "country", 2, 0)]
    assert node.read("funnel", RIVAL["id"], 300).requests == 8


def test_the_stop_switch_is_named(machine):
    node = machine(catalog())
    node.rigs[0].bidder.state.is_stopped = True
    node.post(request(), 3)
    node.wait(2)
    assert steps(node.read("funnel", 7, 300)) == [("request", "stopped", 3, 0)]
