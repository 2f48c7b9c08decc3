"""An exchange that bills late and keeps its own books, in front of workers on a virtual clock.

The workers are whole, and by default share one SQLite ledger in memory. Each request and each
notice goes to any of them.
"""

import heapq
import itertools
import json
import random
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.common.types import Json
from app.control.build import assemble
from app.engine.serving.catalog import ServingCatalog, prepare_catalog
from app.engine.tokens.codec import Route
from app.ledger.protocol import Ledger
from app.ledger.records import INSERTION_ORDER, LIFETIME, LINE_ITEM, Account, Totals
from app.ledger.sqlite import SqliteLedger
from app.notices.handler import NoticeHandler
from app.simulation.billing import Notices, medium_of
from app.simulation.simulated_worker import START, Bid, read_bids, run_now
from bidder_core.budget.billing_codes import Medium
from bidder_core.reasons import Reason

MEASURED, EARLIER = 7, 8
"""The line item with the budget, and one without that bought the same supply before it."""
BID_CPM, MARGIN = 4.0, 0.25

Delay = Callable[[Medium, random.Random], float]

_ORDER_ID, _FIRST_IN_ORDER = 50, 100
_BUDGET_REASONS = Reason.BUDGET_HELD, Reason.AWAITING_BILLS, Reason.BUDGET_SPENT
_DUPLICATE_SHARE = 0.01


class Habits(NamedTuple):
    """What the exchange sells, and how it reports on it."""

    delay: Delay
    notices: Notices = Notices.NONE
    media: Sequence[Medium] = (Medium.WEB_DISPLAY,)
    expiry_seconds: int = 0
    """Its `imp.exp`, or 0 if it sends none."""
    unbilled_share: float = 0.0
    click_rate: float = 0.0
    click_seconds: float = 20.0


class Order(NamedTuple):
    """An insertion order that is measured in place of one line item."""

    keys: Json
    line_items: Sequence[Json]
    """The keys of each that differ from the usual ones. Each buys a domain of its own."""


class Win(NamedTuple):
    """A win of a measured line item that the exchange bills."""

    bid_at: float
    price_cpm: float
    line_item: int


class _Notice(NamedTuple):
    due: float
    order: int
    route: Route
    bid: Bid
    query: dict[str, str]


def _catalog(measured: dict[int, Json], order: Order | None) -> ServingCatalog:
    items: dict[int, Json] = measured | {EARLIER: {}}
    markup = '<a href="${CLICK_URL}"><img src="https://shoes.example/a.png"></a>'
    shared = {"advertiser_id": 1, "w": 300, "h": 250, "click_url": "https://shoes.example/"}
    video = {"duration": 15, "mime": "video/mp4", "media_url": "https://shoes.example/a.mp4"}
    document = {
        "advertisers": [{"id": 1, "domain": "shoes.example"}],
        "insertion_orders": [{"id": _ORDER_ID, "advertiser_id": 1} | order.keys] if order else [],
        "creatives": [
            {"id": 1, "type": "banner", "markup": markup, **shared},
            {"id": 2, "type": "video", **video, **shared},
        ],
        "line_items": [
            {
                "id": number,
                "advertiser_id": 1,
                "creatives": [1, 2],
                "targeting": {"domain": {"include": [f"{number}.example"]}},
                "exploration": False,
                "shading": False,
                "pacing": {"strategy": "asap"},
                "max_avg_cpm": BID_CPM,
                "revenue": {"type": "cost_plus", "margin": MARGIN},
            }
            | keys
            for number, keys in items.items()
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "catalog.json")).write_text(json.dumps(document))
        return prepare_catalog(path)


def _request(line_item: int, medium: Medium, expiry_seconds: int) -> bytes:
    is_video = medium in (Medium.WEB_VIDEO, Medium.APP_VIDEO, Medium.TELEVISION)
    is_web = medium in (Medium.WEB_DISPLAY, Medium.WEB_VIDEO)
    size = {"w": 300, "h": 250}
    slot = {"video": size | {"mimes": ["video/mp4"]}} if is_video else {"banner": size}
    request = {
        "id": "1",
        "imp": [{"id": "1", **slot} | ({"exp": expiry_seconds} if expiry_seconds else {})],
        "site" if is_web else "app": {"domain": f"{line_item}.example"},
        "device": {"devicetype": 3 if medium is Medium.TELEVISION else 4},
    }
    assert medium_of(request) is medium
    return json.dumps(request).encode()


class _Worker:
    def __init__(
        self, exchange: "LateExchange", catalog: ServingCatalog, ledger: Ledger, seed: int
    ) -> None:
        self.control = assemble(
            catalog,
            ledger,
            public_url="https://bidder.example",
            clock=lambda: exchange.now,
            seed=seed,
            virtual_tick_seconds=exchange.tick_seconds,
        )
        self.bidder, self.notices = self.control.bidder, NoticeHandler(self.control)
        self.bidder.state.learner.is_on = False
        self.wants_refill, self.may_refill, self.reason = False, True, Reason.BID
        self.bidder.on_low_budget = lambda: setattr(self, "wants_refill", True)
        run_now(self.control.install(catalog))

    def tick(self) -> None:
        self.wants_refill, self.may_refill, self.reason = False, True, Reason.BID
        run_now(self.control.tick())

    def answer(self, request: bytes, now: float) -> bytes:
        answer = self.bidder.answer(request, self.bidder.endpoints["default"], now)
        self.reason = answer.reason
        if self.wants_refill and self.may_refill:
            self.tick()
            self.may_refill = False  # Until the next regular tick.
        return answer.body

    def notify(self, route: Route, bid: Bid, query: dict[str, str]) -> None:
        if booking := self.notices.verify_and_settle(route, bid.token(route) or "", query).booking:
            self.control.ledger.enqueue(booking)
        if route is Route.LOSS:
            self.reason = Reason.BID


class LateExchange:
    """`measured` has the keys of the measured line item that differ from the usual ones."""

    def __init__(
        self,
        habits: Habits,
        measured: Json,
        *,
        workers: int,
        seed: int,
        tick_seconds: float,
        order: Order | None = None,
        open_ledger: Callable[[], Ledger] | None = None,
    ) -> None:
        """With `open_ledger`, each worker has a connection of its own, as in a fleet."""
        self.now, self.tick_seconds = START, tick_seconds
        self._ledgers: list[Ledger] = (
            [open_ledger() for _ in range(workers)] if open_ledger else [SqliteLedger()] * workers
        )
        items, self._account = {MEASURED: measured}, Account(LINE_ITEM, MEASURED)
        if order:
            numbered = enumerate(order.line_items, _FIRST_IN_ORDER)
            items = {number: keys | {"insertion_order_id": _ORDER_ID} for number, keys in numbered}
            self._account = Account(INSERTION_ORDER, _ORDER_ID)
        self.measured_ids = list(items)
        self._has_one_budget = not (order and any(order.line_items))
        self.wins: list[Win] = []
        self._habits, self._random, self._order = habits, random.Random(seed), itertools.count()
        self._arrivals = np.random.default_rng(seed)
        self._due: list[_Notice] = []
        self.workers = [
            _Worker(self, _catalog(items, order), ledger, 10 * seed + n)
            for n, ledger in enumerate(self._ledgers)
        ]

    def sell(
        self, line_item: int, seconds: float, per_second: float, win_rate: float | None
    ) -> None:
        """Send requests at random times, until they are over or the budget is spent.

        A win is charged 50% to 100% of its bid. Without a `win_rate`, a rival's bid decides both.
        """
        habits, rng = self._habits, self._random
        buyers = self.measured_ids if line_item == MEASURED else [line_item]
        requests = [
            (m, _request(n, m, habits.expiry_seconds)) for n in buyers for m in habits.media
        ]
        may_skip = win_rate is not None and self._has_one_budget
        for _ in range(round(seconds / self.tick_seconds)):
            start, count = self.now, self._arrivals.poisson(per_second * self.tick_seconds)
            for share in np.sort(self._arrivals.random(count)).tolist():
                worker = rng.choice(self.workers)
                # Until its next tick or loss notice, a worker without budget would say the same.
                if worker.reason not in _BUDGET_REASONS or not may_skip:
                    self._advance(start + share * self.tick_seconds)
                    medium, request = rng.choice(requests)
                    if body := worker.answer(request, self.now):
                        self._auction(read_bids(body)[0], medium, win_rate)
            is_spent = all(worker.reason is Reason.BUDGET_SPENT for worker in self.workers)
            self._advance(start + self.tick_seconds)
            for worker in self.workers:
                worker.tick()
            if is_spent and may_skip and not habits.click_rate:
                return

    def settle(self) -> Totals:
        """Send the notices that are still due, and return the totals of what is measured."""
        self._advance(max((notice.due for notice in self._due), default=self.now))
        for worker in self.workers:
            worker.tick()
        totals = self._ledgers[0].totals(self._account, LIFETIME)
        for ledger in set(self._ledgers):
            ledger.close()
        return totals

    def _auction(self, bid: Bid, medium: Medium, win_rate: float | None) -> None:
        habits, rng = self._habits, self._random
        if win_rate is None:
            price = round(BID_CPM / 2 * rng.lognormvariate(0, 0.7), 4)
        else:
            price = round(bid.price * (rng.uniform(0.5, 1) if rng.random() < win_rate else 2), 6)
        if price > bid.price:
            if rng.random() < habits.notices.loss_share:
                self._send(0.05, Route.LOSS, bid, {"reason": "102"})
            return
        query = {"price": repr(price)}
        if habits.notices.has_wins:
            self._send(0.05, Route.WIN, bid, query)
        if rng.random() >= habits.unbilled_share:
            self._send(delay := habits.delay(medium, rng), Route.BILLING, bid, query)
            if bid.cid != str(EARLIER):
                self.wins.append(Win(self.now, price, int(bid.cid)))
            if rng.random() < habits.click_rate:
                self._send(delay + habits.click_seconds, Route.CLICK, bid, {})

    def _send(self, seconds: float, route: Route, bid: Bid, query: dict[str, str]) -> None:
        for repeat in range(2 if self._random.random() < _DUPLICATE_SHARE else 1):
            due = self.now + seconds + repeat
            heapq.heappush(self._due, _Notice(due, next(self._order), route, bid, query))

    def _advance(self, time: float) -> None:
        while self._due and self._due[0].due <= time:
            notice = heapq.heappop(self._due)
            self.now = max(self.now, notice.due)
            self._random.choice(self.workers).notify(notice.route, notice.bid, notice.query)
        self.now = time
