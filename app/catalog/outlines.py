"""What is kept of a model once it is lowered. The parsed form is ten times the size."""

import math
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from app.catalog.recall import CacheSection, digest, fingerprint
from app.catalog.vocabulary import Vocabulary
from bidder_core.features import Ref
from bidder_core.models.bonsai import BonsaiParser
from bidder_core.models.logit import parse_logit
from bidder_core.models.lowering import Lowered, Model, lower
from bidder_core.models.tree import Leaf, Tree


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Equal only to itself, so it is a cheap key."""

    model: Model
    """Only its faults, its `refs` but for segments, and the leaves that are more than a number."""
    lowered: Lowered | None
    """None if it has an error."""


def _is_notable(leaf: Leaf) -> bool:
    is_no_bid = isinstance(leaf.value, float) and math.isnan(leaf.value)
    return leaf.value is None or is_no_bid or bool(leaf.creatives or leaf.macros)


class ModelCompiler:
    def __init__(self, vocabulary: Vocabulary, shelf: CacheSection) -> None:
        self._vocabulary, self._shelf = vocabulary, shelf
        self._parser = BonsaiParser(vocabulary)
        self._refs: dict[Ref, Ref] = {}
        """So that the models share one copy of each."""

    def tree(self, text: str) -> CompiledModel:
        key = self._vocabulary, "bonsai", digest(text.encode(errors="surrogatepass"))
        return self._shelf.get(key, lambda: self._outline(self._parser.parse(text)))

    def logit(self, data: Any) -> CompiledModel:
        """The members of a stored model are still JSON, and are read only if it is new."""
        is_unread = isinstance(data, dict) and msgspec.Raw in map(type, data.values())

        def make() -> CompiledModel:
            read = msgspec.json.decode(text) if is_unread else data
            return self._outline(parse_logit(read, self._vocabulary))

        try:
            text = msgspec.json.encode(data)
        except (TypeError, ValueError):
            return make()
        hides_nan = not is_unread and b"null" in text and msgspec.json.decode(text) != data
        key = self._vocabulary, "logit", fingerprint(data) if hides_nan else digest(text)
        return self._shelf.get(key, make)

    def _outline(self, model: Model) -> CompiledModel:
        shared, lowered = self._refs.setdefault, None
        if not any(fault.is_error for fault in model.faults):
            lowered = lower(model)
            lowered.refs[:] = map(shared, lowered.refs, lowered.refs)
        refs: dict[Ref, Any] = {
            shared(ref, ref): at
            for ref, at in model.refs.items()
            if ref.name.partition(".")[0] != "segment"
        }
        if isinstance(model, Tree):
            leaves = [*filter(_is_notable, model.leaves)]
            return CompiledModel(Tree(Leaf(1, 1), leaves, refs, model.faults), lowered)
        return CompiledModel(replace(model, predictors=[], refs=refs), lowered)
