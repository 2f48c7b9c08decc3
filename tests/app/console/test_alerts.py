from app.catalog_service.lowered_budgets import Lowering
from app.console.line_item_status import Search
from tests.support.builders import banner, catalog, line_item, order, request

ASAP = {"strategy": "asap"}


def alerts(node, **lowered):
    async def lowerings(keys):
        return {key: lowered[kind] for key in keys if (kind := key.split("/")[0]) in lowered}

    found = node.read("alerts", lowerings)
    assert found.total == len(found.items)
    return [(a.kind, a.object, f"{a.name} {a.summary}. {a.cause}") for a in found.items]


def send(node, body, rounds, times=20):
    for _ in range(rounds):
        node.post(body, times)
        node.wait(10)


def test_a_line_item_that_stops_is_flagged_with_the_rule_until_it_bids_again(machine):
    tokyo = line_item(8, name="Tokyo", targeting={"country": {"include": ["JP"]}})
    node = machine(catalog(line_item(name="Spring"), tokyo, line_item(9, paused=True)))
    send(node, request(), 2)
    send(node, request({"bidfloor": 5}), 2)
    assert alerts(node) == []
    send(node, request({"bidfloor": 5}), 3)
    stopped, unstarted = alerts(node)
    assert stopped[:2] == ("stopped", "line_items/7")
    assert "Spring has made no bid for 50 seconds" in stopped[2]
    assert "ended at below_floor" in stopped[2]
    assert (*unstarted[:2], "ended at country" in unstarted[2]) == ("no_bids", "line_items/8", True)
    send(node, request(), 1)
    assert [kind for kind, *_ in alerts(node)] == ["no_bids"]
    node.wait(90)
    assert [kind for kind, *_ in alerts(node)] == ["no_requests", "no_bids"]


def test_a_line_item_that_rarely_bids_is_not_taken_for_stopped(machine):
    node = machine(catalog())
    send(node, request({"bidfloor": 5}), 5)
    node.post(request())
    send(node, request({"bidfloor": 5}), 10)
    assert alerts(node) == []


def test_overspend_names_its_level_and_its_cause(machine):
    def budgeted(own, shared):
        item = line_item(name="Spring", budget={"daily": own}, pacing=ASAP, insertion_order_id=50)
        return catalog(item, insertion_orders=[order(budget={"daily": shared}, pacing=ASAP)])

    node = machine(budgeted(1, 1))
    node.bill(node.post(request(), 5))
    node.rigs[0].reload(budgeted(1, 0.01))
    node.wait(2)
    spent = "Spring has stopped bidding. Its insertion order's budget is spent."
    assert alerts(node) == [("stopped", "line_items/7", spent)]
    node.rigs[0].reload(budgeted(0.004, 0.008))
    node.wait(2)
    shared, own = alerts(node, line_items=Lowering(3, "ad ops", "daily", 1, 0.004))
    assert shared[1] == "insertion_orders/50"
    assert shared[2].startswith("Order 50 is 0.002 USD over its budget. More bills came")
    cause = "Its daily budget was lowered from 1 to 0.004 in version 3 by ad ops."
    assert own == ("overspend", "line_items/7", f"Spring is 0.006 USD over its budget. {cause}")


def test_wins_that_are_not_billed(machine):
    node = machine(catalog(line_item(budget={"daily": 10}, pacing=ASAP)))
    node.rigs[0].notify_all([(bid["nurl"], 1) for bid in node.post(request(), 12)])
    node.wait(5)
    assert alerts(node) == []
    node.rigs[0].wait(200, step=10)
    ((kind, _, text),) = alerts(node)
    assert (kind, "has 12 wins" in text, "0.024 USD" in text) == ("unbilled_wins", True, True)


def test_the_list_is_searched_and_filtered_by_advertiser_and_order(machine):
    document = catalog(
        line_item(7, insertion_order_id=50),
        line_item(8, name="Boots"),
        line_item(9, advertiser_id=2, creatives=[200]),
        creatives=[banner(), banner(200, advertiser_id=2)],
        insertion_orders=[order(name="Spring")],
    )
    document["advertisers"].append({"id": 2, "domain": "hats.example"})
    node = machine(document)

    def found(*wanted):
        page = node.read("standings", Search(*wanted), None, "id", slice(0, 9))
        return {item.id: item.advertiser_name for item in page.items}

    assert found("SHOES") == found("", 1) == {7: "Shoes", 8: "Shoes"}
    assert found("spring shoes") == found("", None, 50) == {7: "Shoes"}
    assert (found("hats"), found("boots", 2)) == ({9: "hats.example"}, {})
