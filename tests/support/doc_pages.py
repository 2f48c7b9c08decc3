"""Reads the manual's pages, for the tests that check them."""

from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def parse(page):
    """Return the Markdown tokens of a page in order, each followed by its inline children."""
    blocks = MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))
    return [token for block in blocks for token in (block, *(block.children or ()))]


def code_blocks(name):
    """Return the language and the text of each fenced block on a page under docs/."""
    return [(token.info, token.content) for token in parse(DOCS / name) if token.type == "fence"]


def first_block(name, language):
    """Return the text of the first block in this language on a page under docs/."""
    return next(text for found, text in code_blocks(name) if found == language)
