"""Compiles a loaded catalog to the flat arrays that the kernel interprets."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from app.catalog.load.custom_models import CompiledModel
from app.catalog.load.loader import LoadedCatalog
from app.catalog.runtime_settings import LineItemSettings, line_item_settings
from app.catalog.schema.creatives import Creative
from app.catalog.schema.limits import FrequencyCap
from app.catalog.schema.line_items import LineItem
from app.catalog.targeting_tables import IndexRule, TargetingTables
from bidder_core import frequency
from bidder_core.decision import records
from bidder_core.decision.context import CatalogTables
from bidder_core.decision.goals import COMPLETION, CONVERSION, GOALS_BY_NAME, Goal
from bidder_core.decision.log_rows import column_of
from bidder_core.decision.pricing import MAX_CPM
from bidder_core.decision.records import RevenueType
from bidder_core.feature_vector import FeatureIndex, is_per_line_item
from bidder_core.features import COUNTERS, FEATURES, Ref, Scope
from bidder_core.frequency import Owner
from bidder_core.jit.decorators import NONE, Array, rows
from bidder_core.learning.impression_features import PREDICTION_COUNT, Prediction
from bidder_core.models.bonsai.syntax import Tree
from bidder_core.models.compile import models_read_by
from bidder_core.models.ensembles.document import Ensemble
from bidder_core.models.merge_tables import MergedModels, merge_models
from bidder_core.models.tables import ModelSlot
from bidder_core.targeting import build_index

_PREDICTED = frozenset((Ref("estimated_click_rate"), Ref("predicted_video_completion_rate")))


def _relied_on(item: LineItem) -> int:
    """Return the Prediction that a line item's expected value rests on, or NONE."""
    prediction = GOALS_BY_NAME[item.goal.type].prediction_read(item.attached)
    return NONE if prediction is None else prediction


def converting_advertisers(items: Iterable[LineItem]) -> set[int]:
    """Return the advertisers with a goal of conversions. All their ads are taken to report them."""
    return {i.advertiser_id for i in items if GOALS_BY_NAME[i.goal.type].event == CONVERSION}


class _PredictionFields:
    """Works out which built-in predictions a line item uses, and which its ads can teach."""

    def __init__(self, loaded: LoadedCatalog) -> None:
        self._loaded = loaded
        self._converting = converting_advertisers(loaded.catalog.line_items.values())
        self._reads_predictions = cache(self._model_reads_predictions)

    def _model_reads_predictions(self, model_id: int) -> bool:
        """Return whether a model or any of its inputs reads a predicted rate."""
        model = self._loaded.models[model_id].model
        inputs = map(self._reads_predictions, models_read_by(model))
        return any(ref in model.refs for ref in _PREDICTED) or any(inputs)

    def fields_of(self, item: LineItem) -> dict[str, Any]:
        """Return a LINE_ITEM's fields about predictions, as they are before any event."""
        given = vars(self._loaded.catalog.header.priors) | item.priors.model_dump(
            exclude_unset=True
        )
        priors, relies_on = (
            [given[prediction.name.lower()] for prediction in Prediction],
            _relied_on(item),
        )
        return {
            "relies_on": relies_on,
            "reads_predictions": relies_on not in (NONE, Prediction.VIEWABILITY)
            or (item.revenue.type == "cpc" and "click_imp" not in item.attached)
            or any(map(self._reads_predictions, item.attached.values())),
            "explores": item.exploration,
            "takes_cadence": item.cadence and "cadence" not in item.attached,
            "priors": priors,
            "rates": priors,
            "has_cadence_table": False,
            "is_known": [False] * PREDICTION_COUNT,
            "most_cadence": 1,
            "most_own_lifts": [1] * PREDICTION_COUNT,
        }

    def tracked(self, creative: Creative) -> int:
        """Return a bit for each Prediction whose event the creative can report."""
        has_clicks = creative.tracks_clicks
        has_conversions = creative.advertiser_id in self._converting
        tracked = {
            Prediction.CLICK_IMP: has_clicks,
            Prediction.CONV_IMP: has_conversions,
            Prediction.CONV_CLICK: has_clicks and has_conversions,
            Prediction.VIEWABILITY: creative.tracks_views,
            Prediction.VIDEO_COMPLETION: creative.tracks_completions,
        }
        return sum(is_tracked << prediction for prediction, is_tracked in tracked.items())


_NO_CAP = 2**31 - 1
_PRICE_FEATURES = frozenset((Ref("estimated_average_price"), Ref("estimated_clearing_price")))


class CreativeTraits(NamedTuple):
    """What decides whether a creative may run. The engine works these out from the wire format."""

    creative_format: int
    labels: tuple[Ref, ...]
    untracked_format: int = NONE
    """As in an AD."""
    rival_categories: tuple[Ref, ...] = ()
    """This and the next are the labels of the ads that a seller may keep out of its pod."""
    rival_media_files: tuple[Ref, ...] = ()
    view_format: int = NONE
    """This and the next are as in an AD."""
    medium: int = 0


@dataclass(frozen=True)
class CompiledCatalog:
    tables: CatalogTables
    feature_index: FeatureIndex
    line_items: list[LineItemSettings]
    zones: list[str]
    """The time zone of each row of `tables.zones`."""
    targeted: list[str]
    """The feature of each dimension of the targeting index."""
    leaf_names: Array
    leaf_macros: dict[int, dict[str, str]]
    index_rules: list[tuple[IndexRule, ...]]
    """What the targeting index was built from, for the next edit. Workers are not sent changes."""


class LineItemRows(NamedTuple):
    """Compiled line items. Each has its ads together in `ads`, in the same order."""

    settings: list[LineItemSettings]
    line_items: Array
    ads: Array
    rules: list[tuple[IndexRule, ...]]


def buyer_label(domain: str) -> Ref:
    """Return the feature that stands for an advertiser's domain, in deals and block lists."""
    return Ref("advertiser_domain", domain)


def is_numbered_segment(ref: Ref) -> bool:
    """Return whether a feature is a segment with a numeric id. Only those are logged."""
    return ref.name == "segment" and isinstance(ref.key, int)


def _merge(compiled_models: tuple[tuple[int, CompiledModel], ...]) -> MergedModels:
    """Join the rows of the compiled models."""
    return merge_models({model_id: o.rows for model_id, o in compiled_models if o.rows})


class Compiler:
    def __init__(
        self, loaded: LoadedCatalog, traits: Mapping[tuple[int, int], CreativeTraits]
    ) -> None:
        """Prepare to compile a catalog. `traits` are by line item id and creative id."""
        self._loaded, self._catalog, self._traits = loaded, loaded.catalog, traits
        compiled_models = tuple(
            (model_id, model.compiled) for model_id, model in loaded.models.items()
        )
        self._merged = loaded.build_cache.latest("merged", compiled_models, _merge)
        self._feature_index = FeatureIndex()
        self._feature_index.update(self._merged.feature_index)
        self._targeting = TargetingTables(loaded, self._feature_index)
        self._predictions = _PredictionFields(loaded)
        self._zones: dict[str, int] = {}
        self._ads: list[dict[str, Any]] = []
        self._labels: list[int] = []
        self._label_spans: dict[tuple[Ref, ...], tuple[int, int]] = {}
        self._deals: list[int] = []
        self._caps: list[tuple[Any, ...]] = []
        self._reads: list[tuple[int, ...]] = []
        self._history_refs = cache(self._history_refs_of)

    def compile(self) -> CompiledCatalog:
        """Return the catalog's tables, with the settings that Python code needs beside them."""
        reads_prices = any(
            ref in loaded.model.refs
            for loaded in self._loaded.models.values()
            for ref in _PRICE_FEATURES
        )
        return self.with_tables(self.rows_of(self._catalog.line_items.values()), reads_prices)

    def continue_from(self, earlier: CompiledCatalog) -> None:
        """Keep an earlier catalog's numbers and shared tables, so that its rows stay valid.

        It must have the same models. What only its replaced rows used stays until a whole compile.
        """
        tables = earlier.tables
        self._feature_index.update(earlier.feature_index)
        self._zones = {zone: row for row, zone in enumerate(earlier.zones)}
        self._labels, self._deals = tables.labels.tolist(), tables.deals.tolist()
        self._caps, self._reads = tables.caps.tolist(), tables.reads.tolist()

    def rows_of(self, items: Collection[LineItem]) -> LineItemRows:
        """Compile these line items and their ads. A compiler does this once."""
        settings = [
            line_item_settings(item, self._catalog, self._loaded.targeting[item.id])
            for item in items
        ]
        line_items = rows(records.LINE_ITEM, list(map(self._line_item, items, settings)))
        rules = [*map(self._targeting.index_rules, items)]
        return LineItemRows(settings, line_items, rows(records.AD, self._ads), rules)

    def with_tables(self, compiled: LineItemRows, reads_prices: bool) -> CompiledCatalog:
        """Return the catalog of these line items, with its index and its shared tables."""
        dimensions = self._targeting.dimensions(compiled.rules)
        counts = len(compiled.settings), len(self._feature_index)
        tables = CatalogTables(
            line_items=compiled.line_items,
            ads=compiled.ads,
            labels=np.array(self._labels, np.int32),
            deals=np.array(self._deals, np.int32),
            caps=np.array(self._caps, frequency.CAP),
            reads=np.array(self._reads, frequency.READ),
            zones=np.zeros(len(self._zones), frequency.ZONE),
            models=self._merged.tables,
            targeting=build_index(list(dimensions.values()), *counts),
            funnel_columns=np.array([column_of(name) for name in dimensions], np.int32),
            is_segment=np.array([*map(is_numbered_segment, self._feature_index)]),
            is_per_line_item=np.array([is_per_line_item(ref) for ref in self._feature_index]),
            reads_prices=reads_prices,
        )
        return CompiledCatalog(
            tables=tables,
            feature_index=self._feature_index,
            line_items=compiled.settings,
            zones=list(self._zones),
            targeted=list(dimensions),
            leaf_names=self._merged.leaf_names,
            leaf_macros=self._merged.leaf_macros,
            index_rules=compiled.rules,
        )

    def _history_refs_of(self, model_id: int) -> set[Ref]:
        """Return the frequency and recency features that a model or any of its inputs reads."""
        model = self._loaded.models[model_id].model
        own = {r for r in model.refs if r.name in FEATURES}
        own = {r for r in own if FEATURES[r.name].scope is Scope.HISTORY}
        return own.union(*map(self._history_refs, models_read_by(model)))

    def _line_item(self, item: LineItem, settings: LineItemSettings) -> dict[str, Any]:
        """Return a line item's row, and add its ads, caps and deals to their tables."""
        advertiser = self._catalog.advertisers[item.advertiser_id]
        order = self._catalog.order_of(item)
        models = [settings.models.get(slot.name.lower()) for slot in ModelSlot]
        attached = {
            slot: self._loaded.models[m].model for slot, m in enumerate(models) if m is not None
        }
        row = self._valuation(item, settings) | self._predictions.fields_of(item)
        row |= self._targeting.fields_of(item)
        row |= {
            "account": NONE,
            "advertiser_account": NONE,
            "order_account": NONE,
            "advertiser_id": item.advertiser_id,
            "is_paused": self._loaded.is_paused(item),
            "start": settings.budget.start,
            "end": settings.budget.end,
            "zone": self._zone(settings.budget.zone),
            "advertiser_zone": self._zone(advertiser.timezone),
            "dayparts": settings.pacing.dayparts,
            "has_non_tree_model": not all(
                isinstance(model, Tree | Ensemble) for model in attached.values()
            ),
            "ensemble_slots": sum(
                isinstance(model, Ensemble) << slot for slot, model in attached.items()
            ),
            "shades": item.shading,
            "buyer": self._feature_index.claim(buyer_label(advertiser.domain)),
            "cap": self._cap(item.frequency_cap, Owner.LINE_ITEM, item.id),
            "advertiser_cap": self._cap(advertiser.frequency_cap, Owner.ADVERTISER, advertiser.id),
            "order_cap": self._cap(order.frequency_cap, Owner.INSERTION_ORDER, order.id)
            if order
            else NONE,
            "models": [NONE if m is None else self._merged.row_of[m] for m in models],
        }
        refs = set[Ref]().union(*(self._history_refs(m) for m in settings.models.values()))
        row["first_read"], row["end_read"] = _extend(
            self._reads, (self._read(r, item) for r in refs)
        )
        row["first_deal"], row["end_deal"] = _extend(
            self._deals, self._targeting.deal_features(item)
        )
        row["buys_deals"] = row["first_deal"] < row["end_deal"]
        row["first_ad"], row["end_ad"] = _extend(
            self._ads, (self._ad(item, c) for c in self._loaded.creatives_of(item))
        )
        return row

    def _valuation(self, item: LineItem, settings: LineItemSettings) -> dict[str, Any]:
        """Return the fields of a LINE_ITEM that come from its goal and its revenue."""
        revenue = item.revenue
        return {
            "goal": Goal[item.goal.type.upper()],
            "averages_goal": item.averages_goal,
            "goal_value": item.goal.value or 0,
            "event_value": settings.conversion_value
            if GOALS_BY_NAME[item.goal.type].counts_value
            else item.goal.value or 0,
            "revenue": RevenueType[revenue.type.upper()],
            "revenue_value": revenue.value or 0,
            "pays_per_view": revenue.pay_per == "view",
            "viewthrough_rate": 1 if revenue.viewthrough_rate is None else revenue.viewthrough_rate,
            "markup": settings.markup,
            "flat_cpm": settings.flat_cpm,
            "has_min_margin": revenue.has_min_margin,
            "min_margin": revenue.min_margin or 0,
            "min_margin_cpm": revenue.min_margin_cpm or 0,
            "min_avg_cpm": item.min_avg_cpm or 0,
            "max_avg_cpm": item.max_avg_cpm or math.inf,
            # Cut to six decimals, so that rounding a capped bid cannot take it over the cap.
            "max_bid_cpm": math.floor(round((item.max_bid or MAX_CPM) * 1e6, 3)) / 1e6,
        }

    def _ad(self, item: LineItem, creative_id: int) -> dict[str, Any]:
        """Return the AD row of one of a line item's creatives."""
        creative, traits = self._catalog.creatives[creative_id], self._traits[item.id, creative_id]
        first_label, end_label = self._label_span(traits.labels)
        rivals = self._label_span(traits.rival_categories + traits.rival_media_files)
        main_categories = next(iter(creative.all_categories.values()), [None])
        width, height = getattr(creative, "w", None), getattr(creative, "h", None)
        size = f"{width}x{height}" if width and height else None
        return {
            "creative_id": creative_id,
            "size": self._code("creative_size", size),
            "brand_category": self._code("brand_category", main_categories[0]),
            "media_type": self._code("media_type", creative.type),
            "seconds": getattr(creative, "duration", 0),
            "is_video": creative.type == "video",
            "is_stream": creative.type in ("video", "audio"),
            "is_native": creative.type == "native",
            "can_earn": creative.can_earn(item.revenue.type)
            and (creative.tracks_completions or GOALS_BY_NAME[item.goal.type].event != COMPLETION),
            "tracked": self._predictions.tracked(creative),
            "creative_format": traits.creative_format,
            "untracked_format": traits.untracked_format,
            "view_format": traits.view_format,
            "medium": traits.medium,
            "first_label": first_label,
            "end_label": end_label,
            "first_rival_label": rivals[0],
            "first_media_label": rivals[0] + len(traits.rival_categories),
            "end_rival_label": rivals[1],
            "cap": self._cap(creative.frequency_cap, Owner.CREATIVE, creative_id),
        }

    def _label_span(self, labels: tuple[Ref, ...]) -> tuple[int, int]:
        """Return where some labels start and end in their table, adding them if they are new."""
        if labels not in self._label_spans:
            features = map(self._feature_index.claim, labels)
            self._label_spans[labels] = _extend(self._labels, features)
        return self._label_spans[labels]

    def _code(self, feature: str, text: str | None) -> float:
        """Return the code of a feature's text, or NaN if there is none."""
        return self._loaded.vocabulary.code(FEATURES[feature], text) if text else math.nan

    def _zone(self, name: str) -> int:
        """Return a time zone's row, adding it if it is new."""
        return self._zones.setdefault(name, len(self._zones))

    def _zone_of(self, owner: Owner, object_id: int) -> int:
        """Return the row of the time zone of an object's frequency windows."""
        return self._zone(self._catalog.zone_of_object(owner, object_id))

    def _cap(self, cap: FrequencyCap | None, owner: Owner, object_id: int) -> int:
        """Add a frequency cap to its table, and return its row, or NONE for no cap."""
        if cap is None:
            return NONE
        limits = [_NO_CAP if count is None else count for count in cap.counts]
        zone, seconds = self._zone_of(owner, object_id), math.ceil(cap.min_minutes_between * 60)
        self._caps.append((object_id, owner, zone, limits, seconds, cap.unknown_users == "skip"))
        return len(self._caps) - 1

    def _read(self, ref: Ref, item: LineItem) -> tuple[int, ...]:
        """Return the READ row that fills a frequency or recency feature for a line item."""
        name, _, counter = ref.name.partition(".")
        owner = Owner[name.upper()]
        own = {Owner.ADVERTISER: item.advertiser_id, Owner.LINE_ITEM: item.id}.get(owner, NONE)
        object_id = own if ref.key is None else int(ref.key)
        zone = self._zone_of(owner, item.creatives[0] if object_id == NONE else object_id)
        return object_id, owner, COUNTERS.index(counter), zone, self._feature_index.claim(ref)


def _extend(table: list[Any], more: Iterable[Any]) -> tuple[int, int]:
    """Add rows to a table, and return where they start and end."""
    start = len(table)
    table += more
    return start, len(table)
