"""A whole worker (engine, control loop, a real ledger) in this process, on a virtual clock."""

import asyncio
import json
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from app.control.build import assemble
from app.control.loop import TICK_SECONDS
from app.engine.body_batch import Bodies
from app.engine.explain import explain
from app.engine.serving.catalog import prepare_catalog
from app.engine.tokens.codec import Route
from app.http.bid_responses import Caller, Replies
from app.ledger.records import LIFETIME, LINE_ITEM, Account
from app.ledger.sqlite import SqliteLedger
from app.notices.handler import NoticeHandler
from tests.support.builders import as_bytes, bids_in, write_catalog

MONDAY_NOON = 1_799_064_000.0
"""2027-01-04T12:00:00Z."""
_ROUTES = {route.label: route for route in Route}


class Clock:
    def __init__(self, now=MONDAY_NOON):
        self.now = now

    def __call__(self):
        return self.now


class HttpReply(NamedTuple):
    outcome: str
    """`bid`, `malformed`, or the reason for no bid."""
    body: bytes


class Rig:
    def __init__(self, folder, catalog, *, ledger=None, clock=None, **options):
        """It closes the ledger that it is given. `options` go to `assemble`."""
        self.folder, self.clock = folder, clock or Clock()
        serving = prepare_catalog(write_catalog(folder, catalog))
        self.ledger = ledger or SqliteLedger()
        options = {"public_url": "https://bidder.example", "seed": 1} | options
        self.control = assemble(serving, self.ledger, clock=self.clock, **options)
        self.bidder, self.notice_handler = self.control.bidder, NoticeHandler(self.control)
        self._loop = asyncio.new_event_loop()
        self.run = self._loop.run_until_complete
        self._bookings = self._loop.create_task(self.control.run_bookings())
        self.run(self.control.install(serving))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.run(self._stop_bookings())
        self.control.ledger.close()
        self._loop.close()

    async def _stop_bookings(self):
        async with self.control.ledger.lock:
            self._bookings.cancel()
        await asyncio.wait([self._bookings])

    def reload(self, catalog):
        self.run(self.control.install(prepare_catalog(write_catalog(self.folder, catalog))))

    def tick(self):
        self.control.learn(2.0)
        self.run(self.control.tick())

    def wait(self, seconds, step=TICK_SECONDS):
        """Move the clock on, with a tick of the control loop after each step."""
        end = self.clock.now + seconds
        while self.clock.now < end:
            self.clock.now = min(self.clock.now + step, end)
            self.tick()

    def jump(self, seconds):
        self.wait(seconds, step=seconds)

    def answer(self, request, exchange="default"):
        return self.bidder.answer(as_bytes(request), self.bidder.endpoints[exchange], self.clock())

    def reply(self, request, exchange="default", content_type=b"", *, is_shed=False):
        """Answer as the server does, which turns a fault into the reason `internal_error`."""
        caller, bodies = (
            Caller.of(exchange, [(b"content-type", content_type)], b""),
            Bodies.of([as_bytes(request)]),
        )
        head, body = (
            Replies(self.control).to(caller, bodies, self.clock(), is_shed=is_shed).reply(0)
        )
        reason = dict(head.headers).get(b"x-no-bid-reason", b"bid").decode()
        return HttpReply("malformed" if head.status >= 400 else reason, body)

    def bids(self, request, exchange="default"):
        return bids_in(json.loads(self.answer(request, exchange).body or "{}"))

    def bid(self, request, exchange="default"):
        """The one bid that the request must get."""
        answer = self.answer(request, exchange)
        assert answer.body, f"no bid: {answer.reason.label}"
        (bid,) = bids_in(json.loads(answer.body))
        return bid

    def outcome(self, request, exchange="default"):
        """`bid`, or the reason for none."""
        return self.answer(request, exchange).reason.label

    def explain(self, request, exchange="default"):
        return explain(self.bidder, as_bytes(request), self.bidder.endpoints[exchange])

    def notify(self, url, price="${AUCTION_PRICE}"):
        """Call a notice or tracking URL, and return the Result."""
        return self.notify_all([(url, price)])[0]

    def notify_all(self, urls_and_prices):
        return self.run(self._notify_all(urls_and_prices))

    async def _notify_all(self, urls_and_prices):
        calls = []
        for url, price in urls_and_prices:
            parts = urlsplit(url.replace("${AUCTION_PRICE}", str(price)))
            *_, kind, token = parts.path.split("/")
            calls.append(
                self.notice_handler.notice(_ROUTES[kind], token, dict(parse_qsl(parts.query)))
            )
        notices = await asyncio.gather(*calls)
        async with self.control.ledger.lock:  # The journal has been followed by then.
            return [notice.result for notice in notices]

    def win(self, request, price=None):
        """Bid, and be billed at `price` or else at the bid."""
        bid = self.bid(request)
        assert self.notify(bid["burl"], bid["price"] if price is None else price) == "booked"
        return bid

    def convert(self, advertiser_id=1, **query):
        return self.run(self.notice_handler.conversion(advertiser_id, query))

    def totals(self, line_item_id=7):
        ledger, account = self.control.ledger, Account(LINE_ITEM, line_item_id)
        return self.run(ledger.call(self.ledger.totals, account, LIFETIME))

    def multiplier(self, line_item_id=7):
        state = self.bidder.state
        return float(state.pacers["multiplier"][state.rows[Account(LINE_ITEM, line_item_id)]])
