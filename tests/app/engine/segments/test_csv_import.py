import gzip
import unicodedata

import pytest

from app.common.text_files import InputError
from app.engine.segments.csv_import import read_memberships

NOW = 5.0
CLEAN = "user,segment,value,added\njosé,41,1500,2027-01-04T12:00:00Z\n007,42,3,2027-01-05\n"
USERS = {"josé": 1, "007": 2}
ROWS = [(1, (41, 1500.0, 1_799_064_000.0)), (2, (42, 3.0, 1_799_107_200.0))]
LINES = CLEAN.splitlines()
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode("utf-8-sig")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in LINES),
    "title and blank rows": "Visitors, January\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "header again": "\n".join([*LINES[:2], LINES[0], LINES[2]]),
    "other names": CLEAN.replace(LINES[0], "User ID,Segment-ID,VALUE,Time added"),
    "other order": "\n".join(",".join(line.split(",")[::-1]) for line in LINES),
    "extra column": CLEAN.replace("\n", ",remarks\n"),
    "index column": "\n".join(f"{n or ''},{line}" for n, line in enumerate(LINES)),
    "Excel's code page": CLEAN.encode("cp1252"),
    "other words": CLEAN.replace(LINES[0], "Device ID,Audience ID,value,Date"),
    "totals": CLEAN + "Total,83,1503,\n",
    "exponents": CLEAN.replace("1500", "1.5E+03"),
    "floats": CLEAN.replace("1500", "1500.0"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    **{
        time: CLEAN.replace("2027-01-04T12:00:00Z", time)
        for time in (
            "04.01.2027 12:00",
            "2027/01/04 12:00:00",
            "4 Jan 2027 12:00 PM",
            "1799064000",
            "1799064000000",
            "2027-01-04 13:00+01:00",
            "2027-01-04 12:00 UTC",
        )
    },
}
FAULTS = {
    "empty": ("", 1, "expected a header with the columns user and segment"),
    "repeated column": (CLEAN.replace("value", "user_id"), 1, "two columns give the user"),
    "code page": (CLEAN.replace("josé", "иван").encode("cp1251"), 2, "save the file as UTF-8"),
    "cut short": (CLEAN + "008", 4, "the segment must be a whole number"),
    "spreadsheet's error": (CLEAN.replace("007", "#N/A"), 3, "expected a user id"),
    "serial date": (CLEAN.replace("2027-01-05", "46392.5"), 3, "format the column as dates"),
    "no user": (CLEAN.replace("007", "null"), 3, "expected a user id"),
    "control character": (CLEAN.replace("007", "007\0"), 3, "expected a user id"),
    "rounded id": (CLEAN.replace("007", "7.7319E+18"), 3, "a spreadsheet has rounded"),
    "thousands": (CLEAN.replace("1500", "1.500"), 2, "found '1.500'"),
    "unquoted comma": (CLEAN.replace("1500", "1,500"), 2, "5 cells"),
    "day or month first": (CLEAN.replace("2027-01-05", "01/05/2027"), 3, "ISO 8601"),
    "digits of a date": (CLEAN.replace("2027-01-05", "202701050930"), 3, "ISO 8601"),
    "open quote": (CLEAN.replace("007", '"007'), 3, "invalid CSV"),
    "long line": (CLEAN + "x" * 200_000, 4, "at most 100,000 characters"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:30], 1, "invalid gzip"),
}


def read(tmp_path, content):
    path = tmp_path / "segments.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    users, memberships = read_memberships(path, lambda text: USERS.get(text, -1), NOW)
    return list(zip(users.tolist(), memberships.tolist(), strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_the_same(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == ROWS


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_given_with_its_line_and_cause(tmp_path, fault):
    content, line, cause = FAULTS[fault]
    with pytest.raises(InputError, match=cause) as caught:
        read(tmp_path, content)
    assert [diagnostic.line for diagnostic in caught.value.diagnostics] == [line]


def test_faults_are_reported_together_up_to_a_hundred(tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, "user,segment\n" + "007,shoes\n" * 500)
    assert [diagnostic.line for diagnostic in caught.value.diagnostics] == list(range(2, 102))


def test_a_column_that_may_be_misnamed_is_left_out_with_a_warning(tmp_path):
    (path := tmp_path / "s.csv").write_text("user,segment,when\n007,41,2027-01-05\n")
    _, memberships = read_memberships(path, USERS.get, NOW, warnings := [])
    assert memberships["added_at"].tolist() == [NOW]
    assert [w.message for w in warnings] == [
        "these columns are not read: when; rename one if it is 'value' or 'added'"
    ]


@pytest.mark.parametrize("dates", [("5/1/2027", "13/1/2027"), ("1/5/2027", "1/13/2027 0:00")])
def test_one_date_settles_whether_the_day_comes_first(tmp_path, dates):
    rows = read(tmp_path, "user,segment,value,added\n007,1,1,{}\n007,2,1,{}".format(*dates))
    assert [row[1][2] for row in rows] == [1_799_107_200, 1_799_107_200 + 8 * 86_400]
