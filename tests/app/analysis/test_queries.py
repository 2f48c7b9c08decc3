import re

import pytest

from app.analysis.queries import LogsError, open_logs, reading_logs
from app.common.atomic_files import NewerFormatError
from app.logs.schema import TABLES
from tests.app.analysis.logs import DAY, NOON, write


@pytest.mark.parametrize("table", TABLES)
def test_a_view_has_the_same_columns_with_and_without_files(tmp_path, table):
    empty = open_logs(tmp_path).table(table)
    assert empty.fetchall() == []
    given, absent = ("line_item_id", "advertiser_id")
    if table == "traffic":
        given, absent = "sent_line_item_id", "request"
    write(tmp_path, table, [{"time": NOON, given: 7}])
    full = open_logs(tmp_path).table(table)
    assert full.columns == empty.columns == [c.name for c in TABLES[table]] + ["day"]
    assert full.types == empty.types
    assert full.select(f"time, day, {given}, {absent}").fetchall() == [(NOON, NOON.date(), 7, None)]


@pytest.mark.parametrize("name", ["it's [a]*?", "domain=x", "day=3", "é %20 {a,b}", "~"])
def test_any_folder_name_will_do(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / name, "bids", [{"time": NOON, "domain": "a.example"}])
    logs = open_logs((tmp_path / name).relative_to(tmp_path))
    assert logs.sql("SELECT domain, day FROM bids").fetchall() == [("a.example", NOON.date())]


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-20], lambda data: data[:4] + b"\xff" * 60 + data[64:]],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_file_is_named_and_spoils_only_its_day(tmp_path, damage):
    path, _ = write(tmp_path, "bids", [{"time": NOON}, {"time": NOON + DAY}])
    path.write_bytes(damage(path.read_bytes()))
    with reading_logs(tmp_path) as logs:
        later = logs.execute("SELECT time FROM bids WHERE day > ?", [NOON.date()]).fetchall()
    assert later == [(NOON + DAY,)]
    named = pytest.raises(LogsError, match=re.escape(f"{path} is damaged"))
    with named, reading_logs(tmp_path) as logs:
        logs.sql("SELECT time FROM bids").fetchall()


def test_newer_logs_are_refused(tmp_path):
    (tmp_path / "logs" / "v2").mkdir(parents=True)
    with pytest.raises(NewerFormatError, match="newer format 2; upgrade"):
        open_logs(tmp_path)
