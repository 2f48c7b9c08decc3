from random import Random

import pytest

from tests.bidder_core.models.random_logits import random_logit
from tests.bidder_core.models.random_trees import Writer, random_tree
from tests.bidder_core.models.reference import Models, tree_output
from tests.bidder_core.models.world import (
    explained,
    features_of,
    open_world,
    random_request,
    valued_item,
)
from tests.support.rig import MONDAY_NOON

ID_MAP = {"domain": {"news.example": 17}, "country": {"CA": 41}, "publisher": {"Pub-A": 900}}


def _assert_output(item, expected, context):
    if expected is None:
        assert item["result"] == "model_no_bid", context
    else:
        assert item["expected_value_cpm"] == pytest.approx(max(expected, 0), rel=1e-9), context


@pytest.mark.parametrize("seed", range(4))
def test_random_trees(rig, seed):
    rng = Random(seed)
    trees = [random_tree(rng) for _ in range(60)]
    texts = [Writer(rng).text(tree) for tree in trees]
    models = [{"id": number, "bonsai": text} for number, text in enumerate(texts)]
    world = open_world(rig, map(valued_item, range(len(trees))), custom_models=models)
    for _ in range(50):
        body = random_request(rng)
        features, items = features_of(body, world.clock()), explained(world, body)
        for number, tree in enumerate(trees):
            value, name = tree_output(tree, features)
            _assert_output(items[number], value, (texts[number], features))
            assert items[number]["slots"]["expected_value"]["leaf_name"] == name


@pytest.mark.parametrize("seed", range(4))
def test_random_logit_models(rig, seed):
    rng = Random(seed)
    id_map = ID_MAP if seed % 2 else {}
    bodies = [random_request(rng) for _ in range(30)]
    samples = [features_of(body, MONDAY_NOON) for body in bodies]
    reference, models = Models(id_map), []
    for number in range(40):
        if number < 4:
            reference.by_id[number] = tree = random_tree(rng, 2, scale=10)
            models.append({"id": number, "bonsai": Writer(rng).text(tree)})
        else:
            logit = random_logit(rng, reference, range(min(number, 12)), samples)
            reference.by_id[number] = logit
            models.append({"id": number, "logit": logit})
    rng.shuffle(models)
    world = open_world(rig, map(valued_item, range(40)), custom_models=models, id_map=id_map)
    for body in bodies:
        features, items = features_of(body, world.clock()), explained(world, body)
        for number, model in reference.by_id.items():
            _assert_output(items[number], reference.output(number, features), (model, features))
