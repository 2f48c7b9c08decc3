"""Two real nodes on one ledger: what reaches the other, a restart, and erasure from every store."""

import sqlite3
import time
from contextlib import closing

import numpy as np
import pyarrow.dataset as ds
import pytest
import redis

from app.common.atomic_files import StoredFormatError
from app.engine.tokens.keyring import UserHasher, load_keyring
from app.identity.erasure_job import Job, node_progress, run_job
from app.ledger.audit import audit
from app.ledger.connect import open_ledger
from app.ledger.user_records import ERASURE, Feed, Room, UserRecord
from app.logs import schema
from tests.app.identity.helpers import ADMIN, Browser, of, outcome
from tests.support.builders import catalog, line_item
from tests.support.processes import eventually, run_bidder

ITEM = line_item(targeting={"segment": {"include": [41]}}, frequency_cap={"lifetime": 2})


def places_in_ledger(url, text):
    """The tables or keys that have the text, found without the bidder's code."""
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as database:
            return [line.split('"')[1] for line in database.iterdump() if text in line]
    with redis.Redis.from_url(url, decode_responses=True) as client:
        read = {"string": client.get, "hash": client.hgetall, "stream": client.xrange}
        read |= {"set": client.smembers, "zset": lambda key: client.zrange(key, 0, -1)}
        keys = [(key, read.get(client.type(key), str)) for key in client.scan_iter()]
        return [key for key, reader in keys if text in f"{key} {reader(key)}"]


def logged(node, table=schema.BIDS):
    folder = schema.table_folder(node.data_dir, table)
    return ds.dataset(folder).to_table().to_pylist() if folder.exists() else []


@pytest.mark.parametrize("back_end", ["sqlite", "valkey"])
def test_a_user_is_known_to_every_node_and_then_to_none(serve, valkey, tmp_path, back_end, is_long):
    if back_end == "sqlite" and not is_long:
        pytest.skip("it waits for two real erasure jobs; the long form runs both back ends")
    url = valkey().url if back_end == "valkey" else f"sqlite:///{tmp_path}/ledger.sqlite"
    first, second = (
        serve(catalog(ITEM), "--ledger", url, "--log-file-seconds", 1) for _ in range(2)
    )
    ann, bob, cy = browsers = [Browser(first) for _ in range(3)]
    for browser in browsers:
        browser.get("/pixel/segment?add=41")
    (file := tmp_path / "loaded.csv").write_text(f"user,segment\n{ann.id},41\n{bob.id},41\n")
    load = "segments", file, "--data-dir", second.data_dir, "--ledger", url
    assert run_bidder(*load).returncode == 0
    for node in (first, second):
        eventually(lambda node=node: outcome(node, cy.id) == "bid")
    in_flight = first.bid(of(ann.id))
    for browser in (ann, bob, bob):
        second.notify(second.bid(of(browser.id))["burl"], 1)
    cy_id = cy.id
    cy.get("/optout")
    eventually(lambda: outcome(second, cy_id) == "targeting")
    assert second.stop() == 0
    with closing(open_ledger(url, tmp_path)) as ledger:
        hash_user = UserHasher(load_keyring(ledger))
    user = hash_user(ann.id)
    assert len(places_in_ledger(url, str(user))) >= 3
    assert user in [row["user"] for row in logged(second)]
    assert [user] in [row["users"] for row in logged(second, schema.TRAFFIC)]
    histories = len(np.load(second.data_dir / "history.npz")["keys"])

    assert first.http.delete(f"/api/v1/users/{ann.id}", headers=ADMIN).status_code == 204
    assert first.notify(in_flight["burl"], 1).headers["x-notice-result"] == "booked"
    restarted_at = time.time()
    second.start()
    assert [outcome(second, i) for i in (ann.id, cy_id)] == ["targeting"] * 2
    assert outcome(second, bob.id) == outcome(first, bob.id) == "frequency_cap"
    for node in (first, second):
        eventually(lambda node=node: node_progress(node.data_dir).cursor, 120)
        eventually(lambda node=node: node.metric("erasures_pending") == 0)
        assert len(np.load(node.data_dir / "history.npz")["keys"]) == histories - 3
        for table in schema.TABLES:  # The request after the restart is that of a new user.
            earlier = [row for row in logged(node, table) if row["time"].timestamp() < restarted_at]
            assert str(user) not in str(earlier)
        assert node.http.get("/readyz").status_code == 200
        assert "ERROR" not in node.log.upper()
    rows = sorted(logged(second), key=lambda row: row["time"])
    rows = [row for row in rows if row["user"] != hash_user(cy_id)]
    assert [(row["user"], row["segments"], row["bid_cpm"]) for row in rows] == [
        (None, [], 2),
        *[(hash_user(bob.id), [41], 2)] * 2,
    ]
    for place in places_in_ledger(url, str(user)):
        assert place == "user_records" or place.startswith("rtb:{users}:v1:2:")
    assert len(places_in_ledger(url, str(user))) == (1 if back_end == "sqlite" else 3)
    assert np.load(second.data_dir / "segments.npz")["users"].tolist() == [hash_user(bob.id)]
    assert "1 rows are of erased users" in run_bidder(*load).stderr
    assert np.load(second.data_dir / "segments.npz")["users"].tolist() == [hash_user(bob.id)]
    assert (second.delivery()["impressions"], second.delivery()["media_cost"]) == (4, 0.004)
    with closing(open_ledger(url, tmp_path)) as ledger:
        assert audit(ledger).differences == []


def test_a_damaged_file_is_named_and_keeps_the_erasure_pending(tmp_path):
    damaged = schema.table_folder(tmp_path, schema.BIDS) / "day=2027-01-01/hour=00/a.parquet"
    damaged.parent.mkdir(parents=True)
    damaged.write_text("half a file")
    with closing(open_ledger(None, tmp_path)) as ledger:
        erasure = UserRecord(5, ERASURE, 1.0, 2**32 - 1)
        ledger.users.store_records(Feed.PRIVACY_REQUESTS, [erasure], Room())
        with pytest.raises(StoredFormatError, match=r"a\.parquet"):
            run_job(Job(str(tmp_path), None, 0, 60), ledger)
        assert node_progress(tmp_path).cursor == 0
        damaged.unlink()
        run_job(Job(str(tmp_path), None, 0, 60), ledger)
        assert node_progress(tmp_path).cursor > 0
