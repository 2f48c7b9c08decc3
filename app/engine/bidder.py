"""Bid requests' bytes in, responses' bytes out. Nothing here waits."""

import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

from app.engine.body_batch import Bodies
from app.engine.decision_call import DecisionCall
from app.engine.driver import Answers, BatchOptions, Driver
from app.engine.endpoints import ExchangeEndpoint, endpoints_of
from app.engine.segments.store import SegmentStore
from app.engine.serving.budget_update import written_over
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens.codec import Tokens
from app.engine.tokens.keyring import Keyring, UserHasher
from app.engine.traces import Observer
from app.engine.users.known_users import KnownUsers
from app.engine.worker_state import WorkerState
from bidder_core.reasons import Reason

_PLAIN = BatchOptions()


class Answer(NamedTuple):
    """The answer to one request."""

    request_id: str
    reason: Reason
    """Reason.BID, or the furthest that any impression got."""
    body: bytes = b""
    line_item_ids: Sequence[int] = ()


class Bidder:
    """Serves one catalog at a time. It bids once the control loop has leased its budgets.

    Its catalog, keys and segments are read freely, and changed only through its methods.
    """

    def __init__(
        self,
        catalog: ServingCatalog,
        state: WorkerState,
        keyring: Keyring,
        public_url: str,
        clock: Callable[[], float],
        seed: int | None = None,
    ) -> None:
        self.state, self.clock = state, clock
        self.public_url, self.user_key = public_url, keyring.user_key
        self.hash_user, self.segments = UserHasher(keyring), SegmentStore()
        self.on_low_budget: Callable[[], None] = lambda: None
        self._seeds = random.Random(seed)
        self._bind(catalog)
        self.driver = Driver(catalog, self.decision, state, keyring.user_key, public_url)
        self.users = KnownUsers(self.driver.use_user_records, clock)
        self.use_keys(keyring)

    def serve(self, catalog: ServingCatalog) -> None:
        """Swap another catalog in. Its decision needs a tick before the next request."""
        self._bind(catalog)
        self.driver.use_catalog(catalog, self.decision)

    def _bind(self, catalog: ServingCatalog) -> None:
        """Bind a catalog to the worker's state."""
        self.catalog, self.endpoints = catalog, endpoints_of(catalog.exchanges)
        self.decision = DecisionCall(catalog.compiled, self.state, self._seeds.getrandbits(64))

    def update_budgets(self, catalog: ServingCatalog) -> None:
        """Take a catalog that differs only in budgets, flights and pauses, in the same arrays."""
        self.catalog = written_over(self.catalog, catalog)

    def use_keys(self, keyring: Keyring) -> None:
        """Sign and verify tokens with the keys that are valid now."""
        self.tokens = Tokens(keyring, self.clock())
        self.driver.use_signing_secrets(self.tokens.signing_secrets(self.state.bid_prefix))

    def use_segments(self, store: SegmentStore) -> None:
        """Look users up in these first-party segments."""
        self.segments = store
        self.driver.use_segments(store)

    def answer_batch(
        self,
        bodies: Bodies,
        endpoint: ExchangeEndpoint,
        received_at: float,
        observer: Observer | None = None,
        options: BatchOptions = _PLAIN,
    ) -> Answers:
        """Answer at most MAX_BATCH requests of one exchange. A fault fails only its request."""
        answers = self.driver.answer(bodies, endpoint, received_at, self.clock, observer, options)
        if answers.wants_refill:
            self.on_low_budget()
        return answers

    def answer(
        self,
        body: bytes,
        endpoint: ExchangeEndpoint,
        received_at: float,
        observer: Observer | None = None,
        options: BatchOptions = _PLAIN,
    ) -> Answer:
        """Answer one request. Raises MalformedError.

        With an observer it is a dry run, as a test request is, in which every match is valued.
        """
        answers = self.answer_batch(Bodies.of([body]), endpoint, received_at, observer, options)
        if answers.errors:
            raise answers.errors[0]
        reason, response = Reason(answers.reasons[0]), answers.responses[0]
        return Answer(self.driver.request_id(0), reason, response, answers.line_item_ids)
