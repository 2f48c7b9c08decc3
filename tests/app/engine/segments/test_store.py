import json
import math

import pytest

from tests.bidder_core.frequency.helpers import load_segments, seen_by
from tests.support.builders import request, valued_by
from tests.support.processes import eventually, run_bidder

ANN = seen_by("ann")
HEADER = "user,segment,value,added\n"
VALUE = valued_by("value: compute(segment[41].value, 1, _, _, _)")


def carrying(segment):
    return request(user={"id": "ann", "data": [{"id": "dmp", "segment": [segment]}]})


def test_age_is_in_whole_minutes_since_the_user_was_added(rig):
    worker = rig(valued_by("value: compute(segment[41].age, -0.5, 900, 200, _)"))
    load_segments(worker, HEADER + "ann,41,,2027-01-04T10:19:01Z\nbob,41,,\ncy,41,,2030-01-01\n")
    assert [worker.bid(seen_by(user))["price"] for user in ("ann", "bob", "cy")] == [850, 900, 900]
    assert worker.outcome(seen_by("di")) == "model_no_bid"
    worker.jump(1900 * 60)
    assert worker.bid(ANN)["price"] == 200


def test_a_segment_from_the_request_has_no_age(rig):
    worker = rig(valued_by("if segment[41].age >= 0:\n\t3\nelif segment[41]:\n\t2\nelse:\n\t1"))
    assert worker.bid(carrying({"id": "41"}))["price"] == 2


def test_a_loaded_value_wins_over_that_of_the_request(rig):
    worker, body = rig(VALUE), carrying({"id": "41", "value": "3"})
    load_segments(worker, HEADER + "ann,41,,\n")
    assert (worker.bid(body)["price"], worker.outcome(ANN)) == (3, "model_no_bid")
    load_segments(worker, HEADER + "ann,41,8,\n")
    assert worker.bid(body)["price"] == 8


def test_the_row_added_last_stands(rig):
    worker = rig(VALUE)
    load_segments(worker, HEADER + "ann,41,5,2027-01-02\nann,41,4,2027-01-01\nann,42,9,\n")
    load_segments(worker, HEADER + "ann,41,3,2026-12-31\nbob,41,9,\n")
    assert (worker.bid(ANN)["price"], len(worker.bidder.segments)) == (5, 3)


def test_any_of_the_users_ids_finds_a_segment(rig):
    worker = rig(VALUE)
    load_segments(worker, HEADER + "6d92-078a,41,5,\n")
    body = request(user={"buyeruid": "ann"}, device={"ifa": "6D92-078A"})
    assert worker.bid(body)["price"] == 5


@pytest.mark.parametrize(
    ("keyword", "value"), [("segment_presence", 1), ("segment_age", 30), ("segment_value", 7)]
)
def test_in_a_logit_model(rig, keyword, value):
    descriptor = {"type": "segment_descriptor", "feature_keyword": keyword, "segment_id": 41}
    predictor = {"type": "scalar", "coefficient": 0.1, "feature_descriptor": descriptor}
    descriptor["default_value"] = 0
    worker = rig(valued_by({"beta0": 0, "scale": 10, "predictors": [predictor]}))
    load_segments(worker, HEADER + "ann,41,7,2027-01-04T11:30:00Z\n")
    assert worker.bid(ANN)["price"] == pytest.approx(10 / (1 + math.exp(-0.1 * value)), abs=1e-6)
    assert worker.bid(seen_by("bob"))["price"] == 5


def test_a_running_server_follows_the_command(serve, tmp_path):
    server = serve(VALUE)

    def load(rows, *flags):
        (tmp_path / "in.csv").write_text(HEADER + rows)
        return run_bidder("segments", tmp_path / "in.csv", "--data-dir", server.data_dir, *flags)

    def members():
        return [user for user in ("ann", "bob", "cy") if server.post(seen_by(user)).content]

    assert load("ann,41,5,\n").stdout == "read 1 rows; 1 memberships are loaded\n"
    refused = load("cy,41,7,\ncy,shoes,,\n")
    assert refused.returncode == 1
    assert refused.stderr.startswith(f"{tmp_path / 'in.csv'}:3:1: error: the segment must be")
    assert json.loads(load("bob,41,6,\n", "--json").stdout) == {"rows": 1, "memberships": 2}
    eventually(lambda: members() == ["ann", "bob"])

    (server.data_dir / "segments.npz").write_bytes(b"damaged")
    eventually(lambda: "segments.npz cannot be read" in server.log)
    assert members() == ["ann", "bob"]
    assert "--replace" in load("cy,41,7,\n").stderr
    assert load("cy,41,7,\n", "--replace").returncode == 0
    eventually(lambda: members() == ["cy"])

    server.kill()
    server.start()
    assert server.bid(seen_by("cy"))["price"] == 7
