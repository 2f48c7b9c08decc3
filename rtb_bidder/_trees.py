"""Writes a scikit-learn decision tree as Bonsai."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from app.catalog.ensembles.column_names import MISSING_CATEGORIES, meaning_of
from app.catalog.ensembles.conversion import highest_as_float32
from app.catalog.vocabulary import Vocabulary
from bidder_core.features import FEATURES, Feature, FeatureKind, Ref, Scope
from bidder_core.jit.decorators import Array
from rtb_bidder._scoring import parse_tree

_NO_CHILD = -1
_WHOLE_NUMBERS = ("user_day", "user_hour", "user_age", "user_group", "creative", "advertiser_id")


def to_bonsai(
    tree: Any,
    feature_names: Sequence[str] | None = None,
    *,
    scale: float = 1.0,
    positive_class: Any = None,
    fill_values: Mapping[str, float] | None = None,
) -> str:
    """Return Bonsai text whose output is `scale` times what a fitted decision tree predicts.

    A classifier gives the chance of `positive_class`, by default the second of two. Each leaf is
    named by its node's number, as `tree.apply` gives it.

    A column is named after a numeric feature (`user_hour`), a membership (`segment[41]`), or one
    value of a category (`domain=news.example` or `domain_news.example`). `fill_values` says, by
    column, which number stood for a missing one in training, if that was not NaN.

    Raises ValueError if Bonsai cannot say what the tree does.
    """
    if not hasattr(tree, "tree_") or tree.n_outputs_ != 1:
        raise ValueError("expected one fitted scikit-learn decision tree, with one output")
    given = getattr(tree, "feature_names_in_", ()) if feature_names is None else feature_names
    names, nodes = list(map(str, given)), tree.tree_
    if len(names) != nodes.n_features:
        raise ValueError(f"the tree has {nodes.n_features} columns, and {len(names)} feature_names")
    fill_values = fill_values or {}
    if unknown := fill_values.keys() - set(names):
        raise ValueError(f"fill_values: the tree has no column '{min(unknown)}'")
    values = (scale * _predictions(tree, positive_class)).tolist()

    lines = []
    # The branch where a test fails goes on as an `elif`, so a run of categories stays shallow.
    waiting = [(0, "", False)]
    while waiting:
        node, indent, is_else = waiting.pop()
        children = nodes.children_left[node], nodes.children_right[node]
        if children[0] == _NO_CHILD:
            if is_else:
                lines.append(f"{indent}else:")
                indent += "\t"
            lines += [f'{indent}leaf_name: "{node}"', f"{indent}value: {values[node]!r}"]
            continue
        name, threshold = names[nodes.feature[node]], float(nodes.threshold[node])
        is_missing_left = bool(nodes.missing_go_to_left[node])
        if name in fill_values:
            is_missing_left = fill_values[name] <= _highest_left(threshold)
        condition, is_left = _condition(name, threshold, is_missing_left)
        lines.append(f"{indent}{'elif' if is_else else 'if'} {condition}:")
        waiting += [
            (children[is_left], indent, True),
            (children[not is_left], indent + "\t", False),
        ]
    text = "\n".join(lines) + "\n"
    parse_tree(text, Vocabulary())
    return text


def _predictions(tree: Any, positive_class: Any) -> Array:
    """Return each node's prediction: a regressor's value, or the positive class's chance."""
    values: Array = tree.tree_.value[:, 0]
    if not hasattr(tree, "classes_"):
        return values[:, 0]
    classes = tree.classes_.tolist()
    if positive_class is None and len(classes) == 2:
        positive_class = classes[1]
    if positive_class not in classes:
        raise ValueError(f"positive_class must be one of the tree's classes, {classes}")
    return values[:, classes.index(positive_class)]


def _highest_left(threshold: float) -> float:
    """Return the highest float64 that scikit-learn sends left at this threshold."""
    return highest_as_float32(np.array([threshold]))[0]


def _condition(column: str, threshold: float, is_missing_left: bool) -> tuple[str, bool]:
    """Return a split's test as Bonsai, and whether the rows that pass it go left."""
    ref, category = meaning_of(column)
    feature = FEATURES[ref.name]
    if category is None and feature.kind is FeatureKind.NUMBER:
        return _comparison(feature, ref, _highest_left(threshold), is_missing_left)
    if category is None and feature.kind is FeatureKind.MEMBERSHIP:
        if math.isinf(threshold):  # It was given as 1 or NaN.
            return str(ref), True
        test = str(ref)
    elif category is None:
        raise ValueError(f"'{column}' is a category: give it one column for each value")
    elif category == "infrequent_sklearn":
        raise ValueError(f"'{column}' does not say which values it holds; drop that column")
    elif category in MISSING_CATEGORIES:
        test = f"{ref} absent"
    elif '"' in category or not category.isprintable():
        raise ValueError(f"Bonsai cannot quote the value of {column!r}; drop that column")
    else:
        test = (
            f"{ref} = {category}" if feature.kind is FeatureKind.NUMBER else f'{ref} = "{category}"'
        )
    if not 0 <= threshold < 1:
        raise ValueError(f"the column '{column}' must hold only 0 and 1")
    return test, False


def _comparison(
    feature: Feature, ref: Ref, highest: float, is_missing_left: bool
) -> tuple[str, bool]:
    """Return the test of a numeric feature, and whether the rows that pass it go left."""
    if highest >= feature.high or highest < feature.low:
        is_present_left = highest >= feature.high
        if is_present_left == is_missing_left:
            raise ValueError(f"the tree splits {ref} at {highest:g}, which it never reaches")
        return f"{ref} present", is_present_left
    is_whole = feature.name in _WHOLE_NUMBERS or feature.scope is Scope.HISTORY
    bound = math.floor(highest) if is_whole else highest
    # A comparison with a missing value is false.
    return (f"{ref} > {bound!r}", False) if is_missing_left else (f"{ref} <= {bound!r}", True)
