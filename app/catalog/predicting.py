"""Which built-in predictions a line item uses, and which of them its ads can teach."""

from functools import cache
from typing import Any

from app.catalog.creatives import Audio, Banner, Creative, Video
from app.catalog.line_items import LineItem
from app.catalog.loading import LoadedCatalog
from bidder_core.features import Ref
from bidder_core.jit import NONE
from bidder_core.learning.profiles import TARGETS, Target
from bidder_core.models.lowering import models_read_by

_PREDICTED = frozenset((Ref("estimated_click_rate"), Ref("predicted_video_completion_rate")))


def _relied_on(item: LineItem) -> int:
    """The Target that its EV rests on, or NONE."""
    models, goal = item.attached, item.goal.type
    if "expected_value" in models or (goal == "cpa" and "conv_imp" in models):
        return NONE
    if goal == "cpc" or (goal == "cpa" and "conv_click" in models):
        return NONE if "click_imp" in models else Target.CLICK_IMP
    return {"cpa": Target.CONV_IMP, "viewable_cpm": Target.VIEWABILITY}.get(goal, NONE)


class Predicting:
    def __init__(self, loaded: LoadedCatalog) -> None:
        self._loaded, items = loaded, loaded.catalog.line_items.values()
        self._converting = {item.advertiser_id for item in items if item.goal.type == "cpa"}
        self._reads_predictions = cache(self._model_reads_predictions)

    def _model_reads_predictions(self, model_id: int) -> bool:
        model = self._loaded.models[model_id].model
        inputs = map(self._reads_predictions, models_read_by(model))
        return any(ref in model.refs for ref in _PREDICTED) or any(inputs)

    def terms_of(self, item: LineItem) -> dict[str, Any]:
        """Fields of a LINE_ITEM. The learner's are as before any event."""
        given = vars(self._loaded.catalog.header.priors) | item.priors.model_dump(
            exclude_unset=True
        )
        priors, relies_on = [given[target.name.lower()] for target in Target], _relied_on(item)
        return {
            "relies_on": relies_on,
            "reads_predictions": relies_on in (Target.CLICK_IMP, Target.CONV_IMP)
            or (item.revenue.type == "cpc" and "click_imp" not in item.attached)
            or any(map(self._reads_predictions, item.attached.values())),
            "explores": item.exploration,
            "takes_cadence": item.cadence and "cadence" not in item.attached,
            "priors": priors,
            "rates": priors,
            "has_cadence_table": False,
            "is_known": [False] * TARGETS,
            "most_cadence": 1,
            "most_own_lifts": [1] * TARGETS,
        }

    def tracked(self, creative: Creative) -> int:
        """A bit for each Target. An ad that cannot report an event says nothing of its rate."""
        markup = creative.markup if isinstance(creative, Banner) else None
        has_clicks = creative.click_url is not None if markup is None else "${CLICK_URL" in markup
        has_conversions = creative.advertiser_id in self._converting
        tracked = {
            Target.CLICK_IMP: has_clicks,
            Target.CONV_IMP: has_conversions,
            Target.CONV_CLICK: has_clicks and has_conversions,
            Target.VIEWABILITY: markup is None or "${VIEW_URL}" in markup,
            Target.VIDEO_COMPLETION: isinstance(creative, Video | Audio),
        }
        return sum(is_tracked << target for target, is_tracked in tracked.items())
