import pytest

from tests.app.notices.helpers import links
from tests.bidder_core.frequency.helpers import seen_by
from tests.support.builders import banner, catalog, line_item, request

DAY = 86_400
ANN = seen_by("ann")


def attributing(**attribution):
    """Line item 8 takes the placement `other`. Advertiser 2 has no line item."""
    other = line_item(8, cpm=5, targeting={"placement": {"include": ["other"]}})
    advertisers = [{"id": n, "domain": "shoes.example", "attribution": attribution} for n in (1, 2)]
    return catalog(line_item(), other, advertisers=advertisers, creatives=[banner()])


def conversions(worker, line_item_id=7):
    totals = worker.totals(line_item_id)
    return totals.post_click_conversions, totals.post_view_conversions


def click(worker, bid):
    """Returns the click id."""
    assert worker.notify(links(bid).click) == "booked"
    return links(bid).click.rpartition("/")[2]


@pytest.mark.parametrize(
    ("windows", "click_days", "view_days"),
    [({}, 30, 1), ({"post_click_days": 0.5, "post_view_days": 0.25}, 0.5, 0.25)],
)
@pytest.mark.parametrize("touch", ["view", "click", "click id"])
def test_a_conversion_counts_inside_its_window_only(rig, windows, click_days, view_days, touch):
    worker = rig(attributing(**windows))
    bid, query = worker.win(ANN), {"user": "ann"}
    if touch != "view":
        click_id = click(worker, bid)
        query = {"click": click_id} if touch == "click id" else query
    worker.jump((view_days if touch == "view" else click_days) * DAY - 1)
    worker.run(worker.control.ledger.call(worker.ledger.prune, worker.clock(), worker.clock()))
    assert worker.convert(**query, order="1") == "booked"
    worker.jump(1)
    assert worker.convert(**query, order="2") == "unattributed"
    assert conversions(worker) == ((0, 1) if touch == "view" else (1, 0))
    assert worker.totals().revenue_nanos == 2_000_000


def test_a_window_of_zero_is_off(rig):
    worker = rig(attributing(post_view_days=0))
    worker.win(ANN)
    assert worker.convert(user="ann") == "unattributed"


def test_a_click_beats_a_later_impression_until_its_window_ends(rig):
    worker = rig(attributing(post_click_days=0.5))
    click(worker, worker.win(ANN))
    worker.jump(60)
    worker.win(seen_by("ann", imp={"tagid": "other"}))
    worker.convert(user="ann", order="1")
    assert (conversions(worker, 7), conversions(worker, 8)) == ((1, 0), (0, 0))
    worker.jump(DAY / 2)
    worker.convert(user="ann", order="2")
    assert (conversions(worker, 7), conversions(worker, 8)) == ((1, 0), (0, 1))


def test_the_last_click_wins(rig):
    worker = rig(attributing())
    first, second = worker.win(ANN), worker.win(seen_by("ann", imp={"tagid": "other"}))
    click(worker, second)
    worker.jump(60)
    click(worker, first)
    worker.convert(user="ann")
    assert (conversions(worker, 7), conversions(worker, 8)) == ((1, 0), (0, 0))


def test_it_counts_once_for_an_order_or_else_once_for_a_bid(rig):
    worker = rig(attributing())
    click_id = click(worker, worker.win(ANN))
    assert [worker.convert(user="ann"), worker.convert(click=click_id)] == ["booked", "duplicate"]
    assert [worker.convert(user="ann", order=n) for n in "12"] == ["booked", "booked"]
    click(worker, worker.win(ANN))
    assert worker.convert(user="ann", order="1") == "duplicate"
    assert conversions(worker) == (3, 0)


def test_a_click_id_needs_no_user_and_no_earlier_notice(rig):
    worker = rig(attributing())
    click_id = links(worker.bid(request())).click.rpartition("/")[2]
    assert (worker.convert(click=click_id), conversions(worker)) == ("booked", (1, 0))


@pytest.mark.parametrize("text", ["undefined", "${CLICK_ID}"])
def test_a_junk_click_id_does_not_lose_a_known_users_conversion(rig, text):
    worker = rig(attributing())
    worker.win(ANN)
    results = [worker.convert(click=text, user=user) for user in ("bob", "ann")]
    assert (results, conversions(worker)) == (["forged", "booked"], (0, 1))


def test_only_this_advertisers_billed_or_clicked_ads_count(rig):
    worker = rig(attributing())
    bid = worker.win(ANN)
    click_id = click(worker, bid)
    worker.bid(seen_by("bob"))
    of_a_test = links(worker.bid(request(test=1))).click.rpartition("/")[2]
    unattributed = [worker.convert(2, user="ann"), worker.convert(user="bob"), worker.convert()]
    assert unattributed == ["unattributed"] * 3
    forged = [
        worker.convert(2, click=click_id),
        worker.convert(3, user="ann"),
        worker.convert(click=links(bid).view.rpartition("/")[2]),
        worker.convert(click=of_a_test),
    ]
    assert (forged, conversions(worker)) == (["forged"] * 4, (0, 0))


def test_the_advertisers_secret(rig):
    worker = rig(attributing(secret="sésame"))
    worker.win(ANN)
    queries = [{}, {"secret": "sesame"}, {"secret": "sésame"}]
    assert [worker.convert(user="ann", **q) for q in queries] == ["forged", "forged", "booked"]
