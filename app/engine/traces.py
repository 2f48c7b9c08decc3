"""What a dry run reports about each impression, for `explain`."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from app.engine.consent.records import PrivacySignal
from app.engine.lookups import SOURCE_FEATURES
from app.engine.request.structs import RecordReader
from app.engine.text.spans import Span
from app.engine.workspace import Workspace
from app.openrtb.request import Deal, Impression
from bidder_core.jit.decorators import NONE
from bidder_core.reasons import Reason

_IMPRESSION_FEATURES = ("size", "position", "placement", "video_placement")


class TracedOffer(NamedTuple):
    deal_id: str | None
    floor_cpm: float


class Trace(NamedTuple):
    """One impression, just after it was decided. The decision's arrays still describe it."""

    impression: Impression
    reason: Reason
    privacy_signal: str
    """The signal that forbids tracking the user, or nothing."""
    given_texts: dict[str, list[str]]
    """What the request gave for each feature that is read, before it was normalised."""
    feature_values: list[tuple[int, float]]
    offers: list[TracedOffer]
    candidates: int | None
    """None if the impression did not reach the decision. It then has no values and no offers."""


Observer = Callable[[Trace], None]


class Tracer:
    """Collects what compiled code reports during one dry run, and hands it to an observer."""

    def __init__(self, work: Workspace, reader: RecordReader, observer: Observer) -> None:
        self._work, self._reader, self._observer = work, reader, observer
        self._given: dict[str, list[str]] = defaultdict(list)

    def note_value(self, source: int, span: Span) -> None:
        """Keep the text that the request gave for a feature."""
        self._given[SOURCE_FEATURES[source].name].append(self._reader.text(span))

    def observe(self, reason: int, candidates: int) -> None:
        """Report the impression in hand."""
        scratch, context, is_decided = self._work.scratch, self._work.context[0], candidates != NONE
        signal, impression = PrivacySignal(context["privacy_signal"]), scratch.impression[0]
        trace = Trace(
            self._reader.row(Impression, int(context["impression"])),
            Reason(reason),
            signal.name.lower() if signal else "",
            dict(self._given),
            scratch.feature_values[: impression["feature_count"] * is_decided].tolist(),
            [*map(self._offer, range(impression["offer_count"] * is_decided))],
            candidates if is_decided else None,
        )
        for name in _IMPRESSION_FEATURES:
            self._given.pop(name, None)
        self._observer(trace)

    def _offer(self, number: int) -> TracedOffer:
        """Return one offer of the impression in hand."""
        deal_row = int(self._work.offer_sources[number]["deal_row"])
        deal_id = None if deal_row == NONE else self._reader.row(Deal, deal_row).id
        return TracedOffer(deal_id, float(self._work.scratch.offers[number]["floor_cpm"]))
