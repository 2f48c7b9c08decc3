"""One contract, for SQLite, Valkey, and a Valkey cluster."""

import random
from concurrent.futures import ThreadPoolExecutor

from app.ledger.audit import audit
from app.ledger.records import ADVERTISER, LIFETIME, Account, Kind, Totals
from bidder_core.budget.holds import UNLIMITED
from tests.app.ledger.entries import DAY, ITEM, NOW, ask, booking, whole_journal, worker


def money(ledger, name, *, now=NOW, **changes):
    (granted,) = ledger.lease(worker(name, now), [ask(**changes)], now)
    return granted.usable[0]


def test_an_event_is_booked_once(connect):
    first, second = connect(), connect()
    assert first.book([booking("a"), booking("b"), booking("a")]) == [True, True, False]
    assert second.book([booking("b"), booking("c", advertiser_id=2)]) == [False, True]
    assert first.totals(ITEM, LIFETIME) == Totals(3 * 10**6, media_cost_nanos=21, revenue_nanos=30)


def test_a_days_totals_are_read_for_every_account(ledger):
    ledger.book([booking(n, line_item_id=n % 1200, advertiser_id=n % 2) for n in range(2400)])
    ledger.book([booking("next", line_item_day=DAY + 1)])
    found = dict(ledger.all_totals(DAY))
    assert len(found) == 1202
    assert found[ITEM] == Totals(2 * 10**6, media_cost_nanos=14, revenue_nanos=20)
    assert list(ledger.all_totals(DAY + 1)) == [(ITEM, ledger.totals(ITEM, DAY + 1))]


def test_each_kind_has_its_counter_by_day_and_owner(ledger):
    ledger.book([booking(f"{kind}-{n}", kind) for kind in Kind for n in range(kind.value)])
    ledger.book([booking("next", line_item_day=DAY + 1)])
    assert ledger.totals(ITEM, DAY) == Totals(10**6, 2, 3, 4, 5, 6, 7, 7, 10)
    assert ledger.totals(ITEM, DAY + 1) == Totals(10**6, 0, 0, 0, 0, 0, 0, 7, 10)
    assert ledger.totals(Account(ADVERTISER, 1), DAY).revenue_nanos == 20
    assert ledger.totals(Account(ADVERTISER, 7), LIFETIME) == Totals()


def test_money_is_exact_beyond_what_a_double_holds(ledger):
    ledger.book([booking("large", revenue_nanos=2**60), booking("small", revenue_nanos=1)])
    assert ledger.totals(ITEM, LIFETIME).revenue_nanos == 2**60 + 1
    assert money(ledger, "a", wanted=100, lifetime=2**60 + 4) == 3
    assert not audit(ledger).differences


def test_racing_connections_book_each_event_once(connect):
    def book_all(ledger, seed):
        keys = random.Random(seed).sample(range(300), 300)
        batches = (keys[at : at + 10] for at in range(0, 300, 10))
        return sum(
            sum(ledger.book([booking(k, advertiser_id=k) for k in keys])) for keys in batches
        )

    ledgers = [connect() for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(book_all, ledgers, range(4))) == 300
    assert ledgers[0].totals(ITEM, LIFETIME).revenue_nanos == 3000


def test_the_journal_gives_each_event_once_and_whole(connect):
    writer, reader = connect(), connect()
    bookings = [booking(n, advertiser_id=n % 5, booked_at=NOW + n / 7) for n in range(40)]
    writer.book(bookings[:25])
    first, cursor = whole_journal(reader, limit=3)
    writer.book(bookings)
    second, _ = whole_journal(reader, cursor)
    assert sorted(first + second, key=lambda e: e.booked_at) == [b.event for b in bookings]
    assert len(second) == 15


def test_a_cursor_from_another_ledger_starts_from_the_beginning(ledger):
    ledger.book([booking("a")])
    assert len(whole_journal(ledger, "0123456789abcdef:500")[0]) == 1


def test_a_lease_is_bounded_by_spend_other_leases_and_the_reserve(connect):
    one, other = connect(), connect()
    one.book(
        [booking("a", revenue_nanos=100), booking("b", revenue_nanos=50, line_item_day=DAY - 1)]
    )
    assert money(one, "a", wanted=600, daily=1000) == 600
    assert money(other, "b", wanted=600, daily=1000) == 300
    assert money(other, "b", wanted=600, daily=1000, lifetime=900) == 150
    assert money(other, "b", wanted=600, daily=1000, reserve=(70, 0)) == 230
    assert money(other, "b", wanted=600, daily=1000, day=DAY + 1) == 400
    assert money(other, "b", wanted=600, daily=200) == 0


def test_impressions_are_leased_like_money(ledger):
    ledger.book([booking("a")])
    request = ask(0)._replace(daily=(UNLIMITED, 3 * 10**6), wanted=(0, 9 * 10**6))
    (granted,) = ledger.lease(worker("a"), [request], NOW)
    assert granted.usable == (UNLIMITED, 2 * 10**6)


def test_what_a_worker_may_still_hold_stays_leased(ledger):
    assert money(ledger, "a", wanted=0, held=100, kept=700, daily=1000) == 100
    assert money(ledger, "b", wanted=1000, daily=1000) == 300
    assert money(ledger, "a", wanted=0, held=100, daily=1000) == 100
    assert money(ledger, "b", wanted=1000, daily=1000) == 900


def test_a_worker_takes_only_its_share_of_what_is_free(ledger):
    ledger.lease(worker("idle"), [], NOW)
    assert money(ledger, "busy", wanted=5000, daily=1000, least=(1, 0)) == 500


def test_a_lease_lasts_until_its_worker_expires(ledger):
    assert money(ledger, "a", wanted=1000, daily=1000) == 1000
    ledger.lease(worker("a", NOW + 10), [], NOW + 10)
    assert money(ledger, "b", wanted=1000, daily=1000, now=NOW + 34) == 0
    assert money(ledger, "b", wanted=1000, daily=1000, now=NOW + 36) == 1000


def test_racing_workers_never_lease_more_than_the_budget(connect):
    def lease_and_spend(ledger, name):
        for n in range(25):
            if usable := money(ledger, name, wanted=37, daily=2000):
                ledger.book([booking(f"{name}-{n}", revenue_nanos=usable)])

    ledgers = [connect() for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lease_and_spend, ledgers, "abcd"))
    assert 1800 < ledgers[0].totals(ITEM, DAY).revenue_nanos <= 2000


def test_spend_follows_a_line_item_to_another_advertiser(ledger):
    ledger.book([booking("a", revenue_nanos=400)])
    assert money(ledger, "a", wanted=1000, lifetime=1000, advertiser_id=2) == 600


def test_touches_are_the_last_impression_and_click_in_their_windows(ledger):
    first, last = (booking(n, touch_seconds=100, booked_at=NOW + n) for n in (0, 5))
    click = booking("c", Kind.CLICK, touch_seconds=1000)
    ledger.book([first, last, click, booking("untracked", booked_at=NOW + 9)])
    user = first.event.user
    assert set(ledger.touches(1, user, NOW + 104)) == {last.event, click.event}
    assert ledger.touches(1, user, NOW + 106) == [click.event]
    assert ledger.touches(2, user, NOW) == ledger.touches(1, user + 1, NOW) == []


def test_a_document_is_replaced_only_by_one_who_has_seen_it(ledger):
    assert ledger.read("note") == (0, "")
    assert ledger.write("note", "first", replaces=0)
    assert not ledger.write("note", "lost", replaces=0)
    assert ledger.write("note", "'; DROP \u00e9", replaces=1)
    assert ledger.read("note") == (2, "'; DROP \u00e9")


def test_pruning_keeps_the_totals_and_the_audit_whole(connect):
    ledger, rival = connect(), connect()
    ledger.book([booking(n, advertiser_id=n % 2, booked_at=NOW + n / 100) for n in range(2600)])
    _, cursor = whole_journal(ledger, limit=2000)

    def prune_all(connection):
        while connection.prune(NOW + 25, NOW + 30):
            pass

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(prune_all, (ledger, rival)))
    assert audit(ledger) == (100, Totals(2600 * 10**6, 0, 0, 0, 0, 0, 0, 18_200, 26_000), [])
    assert ledger.book([booking(0, advertiser_id=0), booking("new")]) == [False, True]
    assert [event.key for event in whole_journal(ledger, cursor)[0]] == ["new"]


def test_daily_totals_go_after_400_days_and_lifetime_ones_stay(ledger):
    ledger.book([booking("a")])
    later = NOW + 402 * 86_400
    ledger.prune(later, later)
    assert ledger.totals(ITEM, DAY) == Totals()
    assert ledger.totals(ITEM, LIFETIME).revenue_nanos == 10
    assert not audit(ledger).differences


def test_the_audit_is_right_while_events_are_booked(connect):
    writer, auditor = connect(), connect()
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(
            lambda: [writer.book([booking(n, advertiser_id=n)]) for n in range(150)]
        )
        while not writing.done():
            assert not audit(auditor).differences
    assert audit(auditor).events == len(writing.result())
