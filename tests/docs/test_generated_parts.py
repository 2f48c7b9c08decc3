"""The parts of the manual that `make docs` writes agree with the code."""

import pytest

from tests.support.doc_pages import DOCS
from tests.support.doc_tables import TABLES, refreshed


@pytest.mark.parametrize("page", TABLES)
def test_the_tables_are_current(page):
    text = (DOCS / page).read_text(encoding="utf-8")
    assert refreshed(page, text) == text, "run `make docs`"


def test_a_stale_table_is_rewritten():
    text = (DOCS / "reference/no-bid-reasons.md").read_text(encoding="utf-8")
    stale = text.replace("| `outbid` |", "| `beaten` |")
    assert stale != text
    assert refreshed("reference/no-bid-reasons.md", stale) == text
