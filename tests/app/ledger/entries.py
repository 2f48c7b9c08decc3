from app.ledger.leases import LeaseRequest, Worker
from app.ledger.records import LINE_ITEM, Account, Booking, Event, Kind
from bidder_core.budget.holds import UNLIMITED

NOW, DAY = 1_799_064_000.0, 20_822
ITEM = Account(LINE_ITEM, 7)


def booking(key, kind=Kind.IMPRESSION, touch_seconds=0, **changes):
    fields = {
        "key": str(key),
        "kind": kind,
        "bid_id": "ab" * 12,
        "user": 2**62 + 1,
        "line_item_id": 7,
        "advertiser_id": 1,
        "creative_id": 100,
        "bid_at": NOW - 0.123456,
        "hold_until": int(NOW) + 15,
        "booked_at": NOW,
        "line_item_day": DAY,
        "advertiser_day": DAY,
    }
    if kind is Kind.IMPRESSION:
        fields |= {"impression_micros": 10**6, "media_cost_nanos": 7, "revenue_nanos": 10}
    return Booking(Event(**fields | changes), 3600, touch_seconds)


def worker(name, now=NOW):
    return Worker(name, now + 5, now + 25)


def ask(wanted, daily=UNLIMITED, lifetime=UNLIMITED, held=0, kept=None, **changes):
    """For money only."""
    return LeaseRequest(
        account=ITEM,
        advertiser_id=1,
        day=DAY,
        daily=(daily, UNLIMITED),
        lifetime=(lifetime, UNLIMITED),
        reserve=(0, 0),
        held=(held, 0),
        kept=(held if kept is None else kept, 0),
        wanted=(wanted, 0),
        least=(wanted, 0),
    )._replace(**changes)


def whole_journal(ledger, cursor="", limit=100):
    found = []
    while True:
        events, cursor = ledger.journal(cursor, limit)
        if not events:
            return found, cursor
        found += events
