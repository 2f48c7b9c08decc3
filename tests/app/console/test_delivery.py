"""The virtual clock starts at noon in UTC, so half of a day is left to plan."""

import re

import pytest

from app.console.line_item_status import Search
from app.console.line_item_table import SHARDS
from app.console.queries import UnknownLineItemError
from tests.support.builders import catalog, line_item, request

HOUR = 3600
EVERYTHING = slice(None)


def paced(**budget):
    return catalog(line_item(cpm=1000, budget=budget, pacing={"strategy": "throttle"}))


def win(node, count):
    """Each costs 1."""
    bids = []
    for _ in range(2000):
        bids += node.post(request())
        if len(bids) == count:
            node.bill(bids)
            return bids
    raise AssertionError("too few bids")


def test_spend_is_set_against_the_plan(machine):
    node = machine(paced(daily=24_000))
    bids = win(node, 3)
    node.rigs[0].notify(re.search(r'href="(.*?)"', bids[0]["adm"])[1])
    node.wait(3 * HOUR)
    today = node.read("today", 7)
    assert today.times == [today.now - 3 * HOUR, today.now]
    assert today.series["spend"] == [0, 3]
    assert today.series["planned_spend"] == [0, 6000]
    assert today.series["cost_per_event"] == [None, 3]
    assert today.series["planned_impressions"] == [None, None]
    assert today.plan_ahead.times[-1] == today.day_end
    assert today.plan_ahead.planned_spend[:2] == [6000, 6500]
    assert today.plan_ahead.planned_spend[-1] == 24_000
    assert (today.standing.spend, today.standing.state) == (3, "behind")


def test_a_restart_keeps_the_day_and_plans_on_from_what_was_spent(machine):
    before = machine(paced(daily=24_000))
    win(before, 4)
    before.wait(6 * HOUR)
    before.clock.now += 2
    today = machine(paced(daily=24_000)).read("today", 7)
    assert today.series["spend"] == [0, 4, 4]
    assert today.series["planned_spend"] == [0, 12_000, 4]
    assert today.plan_ahead.planned_spend[-1] == pytest.approx(24_000)


def test_a_new_budget_bends_the_plan(machine):
    node = machine(paced(daily=24_000))
    win(node, 4)
    node.rigs[0].reload(paced(daily=124))
    node.wait(6 * HOUR)
    assert node.read("today", 7).standing.planned_spend == 64


def test_midnight_starts_afresh_and_a_flight_plans_with_what_is_left(machine):
    node = machine(paced(lifetime=50_005, end="2027-01-07T00:00:00Z"))
    win(node, 5)
    node.wait(2)
    node.clock.now += 12 * HOUR - 2
    assert node.read("today", 7).standing.spend == 0
    node.wait(0)
    node.wait(12 * HOUR)
    today = node.read("today", 7)
    assert (today.series["spend"], today.series["planned_spend"]) == ([0, 0], [0, 12_500])
    days = [(day.date, day.spend, day.impressions) for day in node.read("days", 7, 3).days]
    assert days == [("2027-01-03", 0, 0), ("2027-01-04", 5, 5), ("2027-01-05", 0, 0)]


def test_a_budget_of_impressions_is_planned_in_impressions(machine):
    node = machine(paced(daily_impressions=1200))
    node.wait(HOUR)
    standing = node.read("today", 7).standing
    assert (standing.planned_spend, standing.planned_impressions) == (None, 100)


def test_each_line_item_has_the_day_of_its_own_zone(machine):
    early = line_item(
        8, cpm=2000, timezone="Asia/Tokyo", targeting={"domain": {"include": ["jp.example"]}}
    )
    node = machine(catalog(line_item(cpm=1000), early))
    node.bill(node.post(request()) + node.post(request(site={"domain": "jp.example"})))
    node.wait(2)
    page = node.read("standings", Search(""), None, "id", EVERYTHING)
    assert (page.spend, page.recorded_at) == (3, node.clock.now)
    node.wait(4 * HOUR)
    assert [s.spend for s in node.read("standings", Search(""), None, "id", EVERYTHING).items] == [
        1,
        0,
    ]


def test_the_state_says_why_a_line_item_is_idle(machine):
    changes = {
        "paused": {"paused": True},
        "scheduled": {"budget": {"start": "2027-02-01T00:00:00Z"}},
        "ended": {"budget": {"end": "2027-01-01T00:00:00Z"}},
        "spent": {"cpm": 1000, "budget": {"daily": 1.005}, "pacing": {"strategy": "asap"}},
        "awaiting_bills": {"cpm": 900, "budget": {"daily": 0.9}, "pacing": {"strategy": "asap"}},
        "off_hours": {"dayparts": [{"days": [1], "start_hour": 14, "end_hour": 12}]},
        "behind": {"budget": {"daily": 100}},
        "active": {"dayparts": [{"days": [1], "start_hour": 13, "end_hour": 14}]},
    }
    node = machine(catalog(*(line_item(n, **c) for n, c in enumerate(changes.values()))))
    node.bill(node.post(request()))
    node.rigs[0].notify(node.post(request())[0]["nurl"], 900)
    node.wait(HOUR)
    page = node.read("standings", Search(""), None, "id", EVERYTHING)
    assert [standing.state for standing in page.items] == list(changes)
    assert page.states == dict.fromkeys(changes, 1)
    assert [s.id for s in node.read("standings", Search(""), "spent", "id", EVERYTHING).items] == [
        3
    ]


def test_only_a_line_item_that_relies_on_a_prediction_is_learning(machine):
    node = machine(catalog(line_item(9, goal={"type": "cpa", "value": 5}, revenue={}), line_item()))
    items = node.read("standings", Search(""), None, "id", EVERYTHING).items
    assert [(s.id, s.event, s.is_learning) for s in items] == [
        (7, "click", False),
        (9, "conversion", True),
    ]


def test_the_list_is_searched_ordered_and_paged(machine):
    ids = range(2 * SHARDS, 0, -1)
    items = (
        line_item(n, cpm=n % 100 + 1, name=f"{'Große' if n % 2 else 'Small'} shoe") for n in ids
    )
    node = machine(catalog(*items))
    node.bill(node.post(request()))
    node.wait(2)

    def found(text, order, page):
        standings = node.read("standings", Search(text), None, order, page)
        return standings.total, [standing.id for standing in standings.items]

    assert found("", "spend", slice(3)) == (122, [99, 1, 2])
    assert found("SHOE grosse", "id", slice(59, 70)) == (61, [119, 121])
    assert found("12", "id", EVERYTHING) == (1, [12])
    assert found("boot", "id", EVERYTHING) == (0, [])


def test_a_deleted_line_item_leaves_the_list(machine):
    node = machine(catalog())
    node.bill(node.post(request()))
    node.wait(2)
    node.rigs[0].reload(catalog(line_items=[]))
    assert node.read("standings", Search(""), None, "spend", EVERYTHING).items == []
    node.wait(2)
    with pytest.raises(UnknownLineItemError):
        node.read("today", 7)


def test_a_budget_that_waits_for_bills_is_not_spent_and_one_that_is_passed_says_so(machine):
    def budgeted(daily):
        return catalog(line_item(cpm=1000, budget={"daily": daily}, pacing={"strategy": "asap"}))

    node = machine(budgeted(1))
    bids = node.post(request())
    node.wait(20)
    standing = node.read("today", 7).standing
    assert (standing.state, standing.budget_left, standing.exposure) == ("awaiting_bills", 1, 1)
    node.bill(bids)
    node.rigs[0].reload(budgeted(0.75))
    node.wait(2)
    standing = node.read("today", 7).standing
    assert (standing.state, standing.overspend, standing.exposure) == ("spent", 0.25, 0)


def test_it_says_when_the_goal_limits_the_multiplier(machine):
    goal = {"type": "cpc", "value": 2}
    items = line_item(goal=goal | {"mode": "average"}, revenue={}), line_item(8, goal=goal)
    node = machine(catalog(*items))
    average, ceiling = (node.read("today", number).standing for number in (7, 8))
    assert (average.goal_multiplier, average.is_goal_limited) == (1, True)
    assert (ceiling.goal_multiplier, ceiling.is_goal_limited) == (None, False)
