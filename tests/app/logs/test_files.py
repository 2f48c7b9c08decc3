"""The logs of a real server: their files, and what a crash or a full disk does."""

import os
import signal
import time

import psutil
import pyarrow.dataset as ds

from app.logs import schema
from app.logs.files import prune
from tests.support.builders import catalog, request
from tests.support.processes import eventually


def bids_logged(server):
    folder = schema.table_folder(server.data_dir, schema.BIDS)
    return ds.dataset(folder, partitioning="hive").count_rows() if folder.exists() else 0


def writer_of(server):
    children = psutil.Process(server.process.pid).children()
    return next((child for child in children if "app.logs" in child.cmdline()), None)


def dropped(server):
    return server.metric("log_rows_total", table="bids", result="dropped")


def test_rows_appear_while_serving_and_the_rest_at_the_end(serve):
    server = serve(catalog())
    server.bid(request())
    eventually(lambda: server.metric("log_rows_total", table="bids", result="written") == 1)
    (file,) = schema.table_folder(server.data_dir, schema.BIDS).rglob("*.parquet")
    assert [part.partition("=")[0] for part in file.parts[-5:-1]] == ["v1", "bids", "day", "hour"]
    server.bid(request())
    assert (server.stop(), bids_logged(server)) == (0, 2)


def test_a_killed_workers_rows_are_still_written(serve):
    server = serve(catalog(), "--log-file-seconds", 3600)
    server.bid(request())
    eventually(lambda: any("pyarrow" in part.path for part in writer_of(server).memory_maps()))
    server.process.kill()
    eventually(lambda: bids_logged(server) == 1)


def test_a_stalled_or_killed_writer_stops_no_bid_and_breaks_no_query(serve):
    server = serve(catalog())
    server.bid(request())
    eventually(lambda: bids_logged(server) == 1)
    writer = writer_of(server)
    writer.send_signal(signal.SIGSTOP)
    try:
        for _ in range(20):
            server.bid(request())
    finally:
        writer.kill()
    (next(server.data_dir.rglob("*.parquet")).parent / ".half.tmp").write_bytes(b"PAR1")
    eventually(lambda: dropped(server) == 20)
    eventually(lambda: writer_of(server))
    server.bid(request())
    server.stop()
    rows = ds.dataset(schema.table_folder(server.data_dir, schema.BIDS)).to_table()
    assert rows["domain"].to_pylist() == ["news.example"] * 2


def test_rows_that_cannot_be_written_are_counted_until_they_can(serve):
    server = serve(catalog())
    (server.data_dir / "logs").write_text("in the way")
    server.bid(request())
    eventually(lambda: dropped(server) == 1)
    assert "log rows are being dropped" in server.log
    (server.data_dir / "logs").unlink()
    server.bid(request())
    assert (server.stop(), bids_logged(server)) == (0, 1)


def test_logs_can_be_turned_off(serve):
    server = serve(catalog(), "--no-logs")
    server.bid(request())
    assert (server.stop(), (server.data_dir / "logs").exists()) == (0, False)


def test_retention_deletes_old_hours_and_abandoned_files(tmp_path):
    folder = schema.table_folder(tmp_path, schema.BIDS)
    names = (
        "day=2027-01-01/hour=23/a.parquet",
        "day=2027-01-02/hour=11/a.parquet",
        "day=2027-01-02/hour=12/.abandoned.tmp",
        "day=2027-01-02/hour=12/.open.tmp",
        "day=2027-01-02/hour=12/a.parquet",
    )
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    os.utime(folder / names[2], (0, time.time() - 3 * 3600))
    prune(tmp_path, 2, 1_799_064_000.0)
    assert sorted(folder.glob("*/*/*")) == [folder / name for name in names[3:]]
    assert [day.name for day in folder.iterdir()] == ["day=2027-01-02"]
