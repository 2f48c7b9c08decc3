"""Tables as people save them. The files in `cases/` say what their keys mean."""

import re
from pathlib import Path

import pytest

from app.catalog.load.list_files import MAX_LIST_BYTES, parse_list
from app.common import sheets
from app.common.sheets import read_table_text
from app.common.tables import Table
from app.common.text_files import InputError
from app.simulation.auction_log import read_log
from tests.support.cases import each_case, read_cases
from tests.support.saved_files import save

CASES = Path(__file__).parent / "cases"


def assert_warnings(warnings, case):
    assert len(warnings) == len(case.get("warnings", ())), warnings
    for warning, pattern in zip(warnings, case.get("warnings", ()), strict=True):
        assert re.search(pattern, str(warning))


@each_case(read_cases(CASES / "lists.yaml"))
def test_lists(case, tmp_path):
    path = save(tmp_path / "list", case["file"])

    def read():
        return parse_list(
            path, read_table_text(path, MAX_LIST_BYTES), case.get("feature", "domain")
        )

    if "error" in case:
        with pytest.raises(InputError, match=case["error"]):
            read()
        return
    values, warnings = read()
    assert [value for _, value in values] == case.get("values", ["a.example", "b.example"])
    assert_warnings(warnings, case)


@each_case(read_cases(CASES / "logs.yaml"))
def test_logs(case, tmp_path):
    path = save(tmp_path / "log", case["file"])
    if "error" in case:
        with pytest.raises(InputError, match=case["error"]):
            read_log(path, with_times=False)
        return
    log = read_log(path, with_times="times" in case)
    assert log.numbers["market_price"].tolist() == [1.5, 2.25]
    assert log.numbers["pctr"].tolist() == pytest.approx([0.001, 0.002])
    assert (log.times if log.times is None else log.times.tolist()) == case.get("times")
    assert_warnings(log.warnings, case)


@pytest.mark.parametrize("block", [7, 50, 300])
def test_rows_and_batches_agree_wherever_a_block_ends(tmp_path, monkeypatch, block):
    oddities = [
        '1,"a\nb"',
        "",
        ",",
        "n,site",
        "9,Total",
        ' 2 , "c"',
        "3",
        "End of report",
        '4,"d,e"',
    ]
    lines = [line for n, odd in enumerate(oddities) for line in (*[f"{n},s"] * 20, odd)]
    path = save(tmp_path / "t", "\n".join(["n,site", *lines]))
    columns = {"n": ("n",), "site": ("site",)}
    whole = list(Table(path, columns, ("n",)))
    assert len(whole) == 20 * len(oddities) + 4
    monkeypatch.setattr(sheets, "_BLOCK_CHARACTERS", block)
    table = Table(path, columns, ("n",))
    batched = [
        (line, {name: texts[at].as_py().strip() for name, texts in batch.columns.items()})
        for batch in table.batches()
        for at, line in enumerate(batch.lines)
    ]
    assert batched == list(table) == whole
    assert len(table.warnings) == 2


@pytest.mark.parametrize(
    "content",
    [
        {"text": "a\n" * 100_000, "gzip": True},
        {"sheets": {"Sheet": [["a" * 1000]] * 100}},
        {"sheets": {"Sheet": [["a"], *[{"XFD": "a"}] * 10]}},
    ],
)
def test_a_small_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, content):
    path = save(tmp_path / "list", content)
    assert path.stat().st_size < 50_000
    with pytest.raises(InputError, match=r"unpacks to more .* 50,000"):
        read_table_text(path, 50_000)
