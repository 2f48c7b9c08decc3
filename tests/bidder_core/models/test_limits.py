import pytest

from app.common.text_files import InputError
from tests.bidder_core.models.large_trees import SHAPES, largest
from tests.support.builders import request, valued_by


def _nested(depth):
    opening = [" " * level + "if not segment[1]:" for level in range(depth)]
    closing = [" " * level + "else: 1" for level in reversed(range(depth))]
    return "\n".join([*opening, " " * depth + "2", *closing])


def _refusal(rig, catalog):
    with pytest.raises(InputError) as refused:
        rig(catalog)
    (diagnostic,) = refused.value.diagnostics
    return diagnostic.message


@pytest.mark.parametrize("shape", SHAPES)
def test_a_tree_one_byte_under_the_limit_works(rig, shape):
    text, last = largest(shape)
    bidder = rig(valued_by(text))
    for n in (0, last // 2, last, last + 1):
        expected = 0.5 if n > last else 1 if shape == "list" else 1 + n % 1000
        assert bidder.bid(request(site={"domain": f"site-{n}.example"}))["price"] == expected


def test_a_tree_at_the_limit_is_refused_unread(rig):
    assert "under 3,145,728 bytes" in _refusal(rig, valued_by("?" * 3_145_728))


def test_a_tree_at_the_depth_limit_works(rig):
    assert rig(valued_by(_nested(256))).bid(request())["price"] == 2


@pytest.mark.parametrize("depth", [257, 1500])
def test_a_deeper_tree_is_refused(rig, depth):
    assert "more than 256 levels" in _refusal(rig, valued_by(_nested(depth)))


def test_a_tree_of_nothing_but_faults_is_not_read_to_the_end(rig):
    with pytest.raises(InputError, match="stopped after 500 faults") as refused:
        rig(valued_by("?\n" * 100_000))
    assert len(refused.value.diagnostics) == 501


def _chain_of_models(inputs):
    def reading(other):
        descriptor = {"type": "custom_model_descriptor", "custom_model_id": other}
        scalar = {"type": "scalar", "coefficient": 1, "feature_descriptor": descriptor}
        return {"beta0": -1, "scale": 2, "predictors": [scalar]}

    catalog = valued_by(reading(2))
    catalog["custom_models"] += [{"id": n, "logit": reading(n + 1)} for n in range(2, inputs + 1)]
    catalog["custom_models"].append({"id": inputs + 1, "bonsai": "1"})
    return catalog


def test_a_model_reads_at_most_64_others(rig):
    assert rig(_chain_of_models(64)).bid(request())["price"] == 1
    assert "at most 64 other models" in _refusal(rig, _chain_of_models(65))
