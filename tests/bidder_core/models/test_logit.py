"""Published vectors, through the compiled core."""

import math

import pytest

from tests.bidder_core.models.reference import bucket_of, hash_bucket
from tests.support.builders import request, valued_by

HASH_VECTORS = [
    ([0], 0, 0xCFA0F7DDD84C76BC, 816828),
    ([1], 42, 0x0939835E4B8B3982, 735618),
    ([233, 8], 42, 0xC78D7DC740D89159, 561497),
    ([8, 233], 42, 0x175B473DDC19D584, 644484),
    ([-1], 42, 0xA8DD30B485482EA6, 536230),
    ([1, 2, 3, 4, 5], 7, 0x2CA66CAC7C4C5970, 809328),
]
BUCKET_VECTORS = {3: 0, 4: 1, 16: 4, 63: 11, 100: 14, 255: 19, 256: 20, 1440: 29, 100_000: 54}


def _segment_value(segment_id, **more):
    descriptor = {"type": "segment_descriptor", "feature_keyword": "segment_value"}
    return descriptor | {"segment_id": segment_id, **more}


def _categorical(keyword):
    return {"type": "categorical_descriptor", "feature_keyword": keyword}


def _with_values(*values):
    segments = [{"id": str(n), "value": str(value)} for n, value in enumerate(values) if value >= 0]
    return request(user={"id": "u", "data": [{"segment": segments}]})


def _model(*predictors, **more):
    return {"beta0": 0, "scale": 1000, "predictors": list(predictors), **more}


def _z(bid):
    return -math.log(1000 / bid["price"] - 1)


@pytest.mark.parametrize(("keys", "seed", "low_half", "bucket"), HASH_VECTORS)
def test_hash_vectors(rig, keys, seed, low_half, bucket):
    def table(size_log, index, weight):
        return {
            "type": "hashed",
            "keys": [_segment_value(n) for n in range(len(keys))],
            "hash_seeds": [seed],
            "hash_table_size_log": size_log,
            "coefficients": [{"bucket_index0": index, "bucket_index1": 0, "weight": weight}],
        }

    bidder = rig(valued_by(_model(table(64, low_half, 1), table(20, bucket, 2))))
    assert _z(bidder.bid(_with_values(*keys))) == pytest.approx(3)
    assert _z(bidder.bid(_with_values(9))) == 0
    assert hash_bucket([key % 2**32 for key in keys], seed, 64) == low_half


def test_bucket_vectors(rig):
    descriptor = _segment_value(0, initial_range_log=4, bucket_count_log_per_range=2)
    scalar = {"type": "scalar", "coefficient": 0.01, "feature_descriptor": descriptor}
    bidder = rig(valued_by(_model(scalar)))
    for value, bucket in BUCKET_VECTORS.items():
        assert _z(bidder.bid(_with_values(value))) == pytest.approx(bucket / 100)
        assert bucket_of(value, 4, 2) == bucket


def test_all_three_predictors_in_their_other_spellings(rig):
    frequency = {"type": "freq_rec_descriptor", "feature_keyword": "frequency_daily"}
    frequency |= {"object_type": "line_item", "object_id": 7, "default_value": 0}
    hour = {"features": [_categorical("user_hour")], "coefficients": [{"key": [20], "weight": 0.5}]}
    hashed = {"keys": [_categorical("country"), _categorical("browser")], "hash_table_size_log": 10}
    hashed["coefficients"] = [{"bucket_index0": 345, "weight": 0.25}]
    model = _model(
        {"predictor_type": "scalar", "coefficient": -0.1, "feature_descriptor": frequency},
        {"type": "lookup", **hour},
        {"type": "hashed", "hash_seed": 42, **hashed},
        beta0=-6,
        scale=2000,
    )
    bidder = rig(valued_by({"custom-model-logit": model}))
    bidder.jump(8 * 3600)
    body = request(device={"geo": {"country": "USA"}, "ua": "Chrome/120.0"}, user={"id": "u"})
    for _ in range(3):
        bidder.win(body)
    assert bidder.bid(body)["price"] == 7.744807


def test_numbers_as_exports_write_them(rig):
    keys, seed, low_half, _ = HASH_VECTORS[1]
    hashed = {"keys": [_segment_value(0.0)], "hash_seeds": [float(seed)]}
    hashed["coefficients"] = [{"bucket_index0": str(low_half), "weight": "-1.5e0"}]
    bidder = rig(valued_by(_model({"type": "hashed", "hash_table_size_log": 64.0, **hashed})))
    assert _z(bidder.bid(_with_values(*keys))) == pytest.approx(-1.5)


@pytest.mark.parametrize(("beta0", "price"), [(1e6, 1000), (-1e6, 0.5)])
def test_an_extreme_sum_does_not_overflow(rig, beta0, price):
    assert rig(valued_by(_model(beta0=beta0, min=0.5))).bid(request())["price"] == price


def test_a_negative_offset_suppresses_small_bids(rig):
    assert rig(valued_by(_model(beta0=-9, offset=-0.2))).outcome(request()) == "no_value"


def test_an_id_map_in_a_file_serves_trees_too(rig, tmp_path):
    (tmp_path / "ids.yaml").write_text("domain: {WWW.News.example: 17}")
    bidder = rig(valued_by("if domain = 17: 2\nelse: 1", id_map=str(tmp_path / "ids.yaml")))
    assert bidder.bid(request())["price"] == 2
    assert bidder.bid(request(site={"domain": "blog.example"}))["price"] == 1
