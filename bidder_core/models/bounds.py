"""The most that a model can output, which lets the kernel skip line items that cannot win."""

import math

from bidder_core.features import FEATURES, Ref
from bidder_core.models.logit import Logit, Scalar
from bidder_core.models.tree import Compute, Tree


def _highest_product(factor: float, ref: Ref, also: float = math.nan) -> float:
    """Of the factor and any value of the feature, or the value `also`."""
    feature = FEATURES.get(ref.name)
    ends = (0.0, 1.0) if ref.name == "segment" else (-math.inf, math.inf)
    if feature and math.isfinite(feature.low) and math.isfinite(feature.high):
        ends = (feature.low, feature.high)
    return (
        max(factor * value for value in (*ends, also) if not math.isnan(value)) if factor else 0.0
    )


def _highest_of_leaf(value: float | Compute | None) -> float:
    if isinstance(value, Compute):
        return max(
            value.low, min(value.high, _highest_product(value.factor, value.ref) + value.offset)
        )
    return 1.0 if value is None else 0.0 if math.isnan(value) else value


def highest_output(model: Tree | Logit) -> float:
    if isinstance(model, Tree):
        return max(_highest_of_leaf(leaf.value) for leaf in model.leaves)
    z = model.beta0
    for predictor in model.predictors:
        if isinstance(predictor, Scalar):
            # A bucket's number lies between 0 and the value, and a missing feature adds 0.
            descriptor = predictor.descriptor
            z += max(_highest_product(predictor.coefficient, descriptor.ref, descriptor.default), 0)
        else:
            z += max([predictor.default, *predictor.weights.values()])
    probability = 1 / (1 + math.exp(min(-z, 700)))
    return min(max(model.low, max(model.scale * probability, 0) + model.offset), model.high)
