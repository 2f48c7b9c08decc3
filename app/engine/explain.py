"""Why each line item did or did not bid, read from the arrays that the kernel wrote."""

import math
from typing import Any

import numpy as np
import orjson
from msgspec.structs import replace

from app.catalog.load.segment_ages import AGED_SEGMENT, AgedSegment
from app.catalog.load.targeting import AREA_FEATURES, NAMED_VALUES
from app.common.types import Json
from app.engine.bidder import Bidder
from app.engine.endpoints import ExchangeEndpoint
from app.engine.lookups import SOURCE_FEATURES, Block, Medium
from app.engine.traces import Trace
from app.openrtb.decoding import decode_request
from app.openrtb.request import Impression
from bidder_core.decision.goals import COMPLETION, GOALS_BY_NAME
from bidder_core.features import Ref
from bidder_core.jit.decorators import NONE, Array, Record
from bidder_core.learning.impression_features import Prediction
from bidder_core.models.tables import VALUATION_SLOTS, ModelSlot
from bidder_core.reasons import MEANINGS, Reason
from bidder_core.targeting import failed_dimensions

_QUOTED_FEATURES = {feature.name for feature in SOURCE_FEATURES} - {
    *NAMED_VALUES,
    "seller_member_id",
}
_FACTORS = (
    # Each is set once the candidate has got as far as the reason beside it.
    ("view_rate", Reason.MODEL_NO_BID),
    ("expected_value_cpm", Reason.NO_VALUE),
    ("cadence", Reason.NO_VALUE),
    ("value_cpm", Reason.NO_VALUE),
    ("revenue_cpm", Reason.VALUE_BELOW_REVENUE),
    ("multiplier", Reason.VALUE_BELOW_REVENUE),
    ("uncapped_cpm", Reason.PRICE_NOT_POSITIVE),
    ("bid_cpm", Reason.BELOW_FLOOR),
    ("price_cpm", Reason.BELOW_FLOOR),
    ("bid_rate", Reason.THROTTLED),
    ("unshaded_cpm", Reason.BID),
)


def _media_of(impression: Impression) -> dict[str, Any]:
    """Return an impression's banner, video, audio and native objects, with its `battr` in each."""
    given = {medium.name.lower(): getattr(impression, medium.name.lower()) for medium in Medium}
    return {
        name: replace(slot, battr=slot.battr + impression.battr)
        for name, slot in given.items()
        if slot
    }


def _described(ref: Ref) -> str:
    """Return a targeted segment or category in words."""
    if ref.name == AGED_SEGMENT:
        return f"{AgedSegment.of_key(str(ref.key)).id} at the targeted age"
    return " of ".join(reversed(str(ref.key).split("\n")))


def _verdict(reason: Reason, detail: str = "") -> Json:
    """Return a reason with its meaning."""
    return {"result": reason.label, "why": MEANINGS[reason] + (f": {detail}" if detail else "")}


def explain(bidder: Bidder, body: bytes, endpoint: ExchangeEndpoint) -> Json:
    """Answer the request as the server would, and account for it. Raises MalformedError."""
    result, explainers = outline(bidder, body, endpoint)
    rows = range(len(bidder.catalog.compiled.line_items))
    for impression, explainer in zip(result["impressions"], explainers, strict=True):
        impression["line_items"] = [*map(explainer.line_item, rows)]
    return result


def outline(
    bidder: Bidder, body: bytes, endpoint: ExchangeEndpoint
) -> tuple[Json, list["Explainer"]]:
    """Do as `explain` does, but leave the line items for each impression's Explainer to give."""
    explainers: list[Explainer] = []
    answer = bidder.answer(
        body, endpoint, bidder.clock(), lambda trace: explainers.append(Explainer(bidder, trace))
    )
    impressions = [explainer.impression() for explainer in explainers]
    detail = decode_request(body).unreadable if not impressions else ""
    response = orjson.loads(answer.body) if answer.body else None
    verdict = _verdict(answer.reason, detail)
    return {
        "request_id": answer.request_id,
        **verdict,
        "impressions": impressions,
        "response": response,
    }, explainers


class Explainer:
    """Accounts for one impression. It copies what the next bid overwrites, so bids may go on."""

    def __init__(self, bidder: Bidder, trace: Trace) -> None:
        self._catalog, self._trace = bidder.catalog, trace
        self._compiled = bidder.catalog.compiled
        self._tables = self._compiled.tables
        index = self._tables.targeting
        self._index = index._replace(included=index.included.copy(), excluded=index.excluded.copy())
        self._candidates = bidder.decision.scratch.candidates[: trace.candidates or 0].copy()
        self._candidate_of = np.full(len(self._compiled.line_items), NONE)
        self._candidate_of[self._candidates["line_item"]] = np.arange(len(self._candidates))
        self._view_metric = float(bidder.decision.scratch.impression["view_rate"][0])
        self._values, self._boosts = dict(trace.feature_values), bidder.state.learner.boosts
        self._now = bidder.clock()
        accounts = self._tables.line_items["account"][self._candidates["line_item"]]
        self._goal_multipliers = bidder.state.pacers["goal_multiplier"][accounts]
        self._calibrations = bidder.state.traffic_stats["goal_calibration"][accounts]

    def impression(self) -> Json:
        """Return what became of the impression as a whole."""
        trace = self._trace
        parts = trace.impression, *_media_of(trace.impression).values()
        detail = ", ".join(part.unreadable for part in parts if part.unreadable)
        return {
            "id": trace.impression.id,
            **_verdict(
                trace.reason, detail if trace.reason is Reason.UNREADABLE_RESTRICTION else ""
            ),
            "privacy_objection": trace.privacy_signal or None,
        }

    def reasons(self) -> Array:
        """Return the Reason of each line item."""
        unmatched = self._trace.reason if self._trace.candidates is None else Reason.TARGETING
        reasons = np.full(len(self._candidate_of), unmatched.value)
        reasons[self._candidates["line_item"]] = self._candidates["reason"]
        return reasons

    def line_item(self, row: int) -> Json:
        """Return the account of the line item in this row."""
        item = self._compiled.line_items[row]
        names = {"id": item.id, "name": item.name, "insertion_order_id": item.insertion_order_id}
        return names | self._outcome(row)

    def _outcome(self, row: int) -> Json:
        """Return how far a line item got, and why it got no further."""
        if self._trace.candidates is None:
            reason = self._trace.reason
            return _verdict(reason, self._misfits(row) if reason is Reason.NO_CREATIVE_FITS else "")
        if self._candidate_of[row] == NONE:
            failures = failed_dimensions(self._index, row)
            return _verdict(Reason.TARGETING, "; ".join(self._rule(row, *f) for f in failures))
        candidate = self._candidates[self._candidate_of[row]]
        reason = Reason(int(candidate["reason"]))
        detail = ""
        if reason is Reason.NO_CREATIVE_FITS:
            detail = self._misfits(row)
        elif reason is Reason.CREATIVE_BLOCKED:
            detail = self._blocks(row)
        elif reason is Reason.UNKNOWN_USER:
            detail = self._trace.privacy_signal
        elif reason is Reason.LOW_VIEWABILITY:
            detail = self._low_viewability(row, candidate)
        elif reason is Reason.MODEL_NO_BID:
            detail = ModelSlot(int(candidate["last_slot"])).name.lower()
        if self._is_stopped_by_order(row, candidate, reason):
            order = f"insertion order {self._compiled.line_items[row].insertion_order_id}"
            detail = f"{order}; {detail}" if detail else order
        if reason < Reason.MODEL_NO_BID:
            return _verdict(reason, detail)
        return _verdict(reason, detail) | self._priced(row, candidate, reason)

    def _is_stopped_by_order(self, row: int, candidate: Record, reason: Reason) -> bool:
        """Return whether the reason for no bid lies with the line item's insertion order."""
        order_id = self._compiled.line_items[row].insertion_order_id
        if order_id is None:
            return False
        order = self._catalog.insertion_orders[order_id]
        if reason is Reason.PAUSED:
            return order.is_paused
        if reason is Reason.OUT_OF_FLIGHT:
            return not order.budget.start <= self._now < order.budget.end
        return bool(candidate["is_stopped_by_order"])

    def _rule(self, row: int, dimension: int, is_excluded: bool) -> str:
        """Say how the request fails one targeting rule."""
        name = self._compiled.targeted[dimension]
        if name in AREA_FEATURES and self._trace.privacy_signal:
            return f"{name} cannot use the location, because of {self._trace.privacy_signal}"
        if name in AREA_FEATURES:
            return f"the location is {'in an excluded' if is_excluded else 'in no included'} {name}"
        if not is_excluded and (missing := self._missing(row, dimension)):
            return f"{name} needs all of its list, and lacks {', '.join(missing)}"
        if name not in _QUOTED_FEATURES:
            return f"{'an excluded' if is_excluded else 'no included'} {name} is present"
        if (value := self._given_value(name)) is None:
            return f"the request has no {name}"
        return f"{name} {value!r} is {'excluded' if is_excluded else 'not included'}"

    def _missing(self, row: int, dimension: int) -> list[str]:
        """Return the values that one rule of a line item requires and the request lacks."""
        first, end = self._index.requirement_starts[row : row + 2]
        required = self._index.requirements[first:end].tolist()
        lacking = {f for f, number in required if number == dimension and f not in self._values}
        refs = self._compiled.feature_index.items() if lacking else ()
        return [_described(ref) for ref, feature in refs if feature in lacking]

    def _low_viewability(self, row: int, candidate: Record) -> str:
        """Say what the view rate is, where it comes from, and what the line item asks for."""
        source = "it is predicted at" if math.isnan(self._view_metric) else "the request gives"
        least = self._tables.line_items[row]["least_view_rate"]
        return f"{source} {candidate['view_rate']:.3g}, under {least:g}"

    def _given_value(self, name: str) -> str | int | None:
        """Return what the request gave for a feature, or None if it gave nothing."""
        if name in self._trace.given_texts:
            text = " / ".join(filter(None, self._trace.given_texts[name]))
            return None if text.endswith(":") else text or None
        number = self._values.get(self._compiled.feature_index.get(Ref(name), NONE))
        return None if number is None else int(number)

    def _ad_rows(self, row: int) -> range:
        """Return the rows of a line item's ads."""
        item = self._tables.line_items[row]
        return range(item["first_ad"], item["end_ad"])

    def _misfits(self, row: int) -> str:
        """Say why each of a line item's creatives does not fit."""
        media = _media_of(self._trace.impression)
        causes = []
        for ad in (self._catalog.ads[at] for at in self._ad_rows(row)):
            cause = f"the impression takes no {ad.medium}"
            if ad.medium in media:
                cause = (
                    ad.creative_format.mismatch(media[ad.medium])
                    or "its floor or restrictions cannot be read"
                )
            causes.append(f"creative {ad.creative_id}: {cause}")
        return "; ".join(causes)

    def _blocks(self, row: int) -> str:
        """Say which of the request's lists blocks each of a line item's creatives."""
        causes = []
        for ad in self._tables.ads[self._ad_rows(row)]:
            labels = self._tables.labels[ad["first_label"] : ad["end_label"]].tolist()
            rules = {
                Block(int(self._values[at])).name.lower() for at in labels if at in self._values
            }
            if rules:
                causes.append(f"creative {ad['creative_id']} by {', '.join(sorted(rules))}")
        return "; ".join(causes)

    def _priced(self, row: int, candidate: Record, reason: Reason) -> Json:
        """Return the factors of a candidate's price, as far as it was worked out."""
        factors = {name: float(candidate[name]) for name, needs in _FACTORS if reason >= needs}
        if reason >= Reason.NO_VALUE:
            factors["bid_modifier"] = float(candidate["outputs"][ModelSlot.BID_MODIFIER])
        offer = self._trace.offers[candidate["offer"]]
        return {
            "creative_id": self._catalog.ads[candidate["ad"]].creative_id,
            "deal_id": offer.deal_id,
            "floor_cpm": offer.floor_cpm,
            "revenue_type": self._compiled.line_items[row].revenue_type,
            **self._goal_control(row),
            **self._goal_inputs(row, candidate),
            "is_learning": reason >= Reason.NO_VALUE and bool(candidate["is_learning"]),
            "learning_boost": float(self._boosts[row]),
            "predictions": {t.name.lower(): float(candidate["predicted"][t]) for t in Prediction},
            "slots": self._slots(row, candidate, reason),
            **{name: value for name, value in factors.items() if math.isfinite(value)},
        }

    def _goal_inputs(self, row: int, candidate: Record) -> Json:
        """Return the figures that only some goals and revenue types read."""
        item, record = self._compiled.line_items[row], self._tables.line_items[row]
        goal, found = GOALS_BY_NAME[item.goal], {}
        if goal.event == COMPLETION:
            found["completion_rate"] = float(candidate["completion_rate"])
        if goal.counts_value and "expected_value" not in item.models:
            found["roas_goal"] = float(record["goal_value"])
        if item.revenue_type == "viewable_cpm" and record["pays_per_view"]:
            found["viewthrough_rate"] = float(record["viewthrough_rate"])
        return found

    def _goal_control(self, row: int) -> Json:
        """Return the goal's mode and, with goal control, what that has found."""
        if not self._tables.line_items[row]["averages_goal"]:
            return {"goal_mode": "ceiling"}
        at = self._candidate_of[row]
        return {
            "goal_mode": "average",
            "goal_multiplier": float(self._goal_multipliers[at]),
            "goal_calibration": float(self._calibrations[at]) or 1.0,
        }

    def _slots(self, row: int, candidate: Record, reason: Reason) -> Json:
        """Return each model slot that played a part, with its leaf. No model means its default."""
        item = self._compiled.line_items[row]
        names = set(item.models) | GOALS_BY_NAME[item.goal].slots_read(item.models)
        if item.revenue_type == "cpc":
            names.add("click_imp")
        declined = int(candidate["last_slot"]) if reason is Reason.MODEL_NO_BID else VALUATION_SLOTS
        slots = {}
        for slot in ModelSlot:
            name = slot.name.lower()
            was_skipped = declined < slot < VALUATION_SLOTS
            if (
                name not in names
                or was_skipped
                or (name == "nonvaluation" and reason != Reason.BID)
            ):
                continue
            leaf = int(candidate["leaves"][slot]) if name in item.models else NONE
            output = float(candidate["outputs"][slot])
            slots[name] = {
                "model": item.models.get(name),
                "leaf_name": (leaf != NONE and self._compiled.leaf_names[leaf].decode()) or None,
                "output": output if slot < declined and math.isfinite(output) else None,
            }
        return slots
