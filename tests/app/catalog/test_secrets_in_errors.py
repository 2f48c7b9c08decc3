"""A secret that YAML misreads, for lack of quotes, must not appear in the error."""

import re
import string

import pytest

from app.catalog.load.loader import load_catalog
from app.common.text_files import InputError

CATALOG = """\
advertisers: [{{id: 1, domain: shoes.example}}]
creatives: []
line_items: []
exchanges:
"""
LAYOUTS = {
    "block": "  - id: a\n    secret: {0}\n  - id: b\n    secret: {0}\n",
    "flow": "  - {{id: a, secret: {0}}}\n",
    "repeated": "  - {{id: a, secret:{0}, secret:{0}}}\n",
}
SECRETS = [
    *(f"{mark}Qx7Zk9" for mark in string.punctuation),
    *(f"Qx7{mark}Zk9" for mark in (",", ", ", ": ", " #", "{", "[", "]", "}")),
    *("!Qx7!Zk9", "!!Qx7Zk9", "!<Qx7Zk9", "!Qx7%Zk9", '"Qx7\\Zk9"', '"Qx7\\xZk9"', "{Qx7: Zk9}"),
    *("!!float Qx7Zk9", "!!bool Qx7Zk9", "!!binary Qx7Zk9é", "[Qx7Zk9]", "&Qx7Zk9 x"),
]


def faults_of(path, layout, secret):
    path.write_text((CATALOG + LAYOUTS[layout]).format(secret))
    try:
        load_catalog(path)
    except InputError as error:
        return " ".join(fault.message for fault in error.diagnostics)
    return ""


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_part_of_a_misread_secret_is_printed(tmp_path, layout):
    faults = {secret: faults_of(tmp_path / "c.yaml", layout, secret) for secret in SECRETS}
    assert {s: text for s, text in faults.items() if re.search("(?i)Qx7|Zk9|'[QZ]'", text)} == {}


@pytest.mark.parametrize("mark", "*!")
def test_the_error_says_to_use_quotes(tmp_path, mark):
    faults = faults_of(tmp_path / "c.yaml", "block", f"{mark}Qx7Zk9")
    assert f"put quotes around text that starts with {mark}" in faults
