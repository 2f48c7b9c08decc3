"""The manual names every key of the catalog, and every setting of the server."""

import re

from app.catalog.load import loader  # noqa: F401  (It imports every section of the catalog.)
from app.catalog.schema.fields import Section
from app.settings import Settings
from tests.support.doc_pages import DOCS, parse


def words_in_code(pages):
    """Return the words that these pages write as code, inline or in a block."""
    tokens = (token for page in pages for token in parse(page))
    code = [token.content for token in tokens if token.type in ("code_inline", "fence")]
    return set(re.findall(r"\w+", " ".join(code)))


def sections(parent=Section):
    for section in parent.__subclasses__():
        yield section
        yield from sections(section)


def test_every_catalog_key_is_described():
    keys = {
        field.alias or name
        for section in sections()
        for name, field in section.model_fields.items()
    }
    pages = [
        page for part in ("how-to", "concepts", "reference") for page in (DOCS / part).iterdir()
    ]
    assert {"max_bid", "bill_on", "vast_url"} <= keys
    assert keys - words_in_code(pages) == set()


def test_the_server_page_has_exactly_the_settings():
    words = words_in_code([DOCS / "reference/server.md"])
    variables = {word for word in words if word.startswith("BIDDER_")}
    assert variables == {f"BIDDER_{name.upper()}" for name in Settings.model_fields}
