"""Everything that the manual points to exists: pages, anchors, source files and make targets."""

import re
from functools import cache
from itertools import pairwise
from urllib.parse import urlsplit

import pytest

from tests.support.doc_pages import DOCS, PAGES, ROOT, parse

SOURCE_FOLDERS = ("app", "bidder_core", "rtb_bidder", "tests", "loadtest", "config", "docs", ".ci")
SOURCE_PATH = re.compile(rf"(?<![\w./-])(?:{'|'.join(map(re.escape, SOURCE_FOLDERS))})/[\w./-]*")
OUR_MODULE = re.compile(r"python3? -m ((?:app|loadtest|tests)[\w.]*)")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@cache
def source_files():
    files = (path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*"))
    generated = {"__pycache__", "node_modules"}
    return [path for path in files if generated.isdisjoint(path.parts) and path.is_file()]


@cache
def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    titles = [b.content for a, b in pairwise(parse(page)) if a.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def relative_links(page):
    """Yield each relative link or image on a page, with the file and the anchor that it names."""
    for token in parse(page):
        link = token.attrs.get("href") or token.attrs.get("src")
        if link and not (url := urlsplit(link)).scheme:
            yield link, (page.parent / (url.path or page.name)).resolve(), url.fragment


def broken_links(page):
    return [
        link
        for link, target, anchor in relative_links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def missing_sources(page):
    """Return the files, modules and make targets that a page names as code but that do not exist.

    A file that the page itself tells the reader to create is not missing. A Python file may be
    named by just the end of its path.
    """
    kinds = "code_inline", "code_block", "fence"
    code = "\n".join(token.content for token in parse(page) if token.type in kinds)
    created = re.findall(r"(?:> |cp \S+ )(\S+)", code) + re.findall(r'--- (\S+)\n\+"""', code)
    paths = [path for path in SOURCE_PATH.findall(code) if path not in created]
    endings = [name for name in re.findall(r"^[\w/]+\.py$", code, re.M) if name not in paths]
    modules = {name: ROOT / name.replace(".", "/") for name in OUR_MODULE.findall(code)}
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    return [
        *(path for path in paths if not (ROOT / path).exists()),
        *(name for name in endings if not any(file.match(name) for file in source_files())),
        *(
            name
            for name, at in modules.items()
            if not (at.is_dir() or at.with_suffix(".py").exists())
        ),
        *(
            name
            for name in re.findall(r"^(?:\$ )?make ([\w-]+)", code, re.M)
            if name not in targets
        ),
    ]


@each_page
def test_every_link_resolves(page):
    assert broken_links(page) == []


@each_page
def test_every_source_that_a_page_names_exists(page):
    assert missing_sources(page) == []


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    listed = {target for _, target, _ in relative_links(index)}
    assert [
        page for page in DOCS.rglob("*.md") if page != index and page.resolve() not in listed
    ] == []


def test_every_page_that_the_code_names_exists():
    named = {
        (str(file.relative_to(ROOT)), name)
        for file in source_files()
        if file.suffix in (".py", ".yaml", ".yml", ".json", ".js", ".html")
        for name in re.findall(r"\bdocs/[\w/-]+\.md", file.read_text("utf-8", errors="replace"))
    }
    assert named
    assert [(file, name) for file, name in named if not (ROOT / name).exists()] == []


def test_the_checks_find_what_is_broken(tmp_path):
    (tmp_path / "other.md").write_text("# The `bids` table\n\n```sh\n# A comment\n```\n")
    (page := tmp_path / "page.md").write_text(
        "# Top\n\n[a](#top) [b](other.md#the-bids-table) [c](https://example.com/gone.md)\n"
        "[d](#bottom) [e](other.md#a-comment) [f](gone.md) ![g](gone.png)\n\n"
        "`app/settings.py` `settings.py` `make test` `python -m app.cli`\n"
        "`app/gone.py` `gone.py` `make gone` `python -m loadtest.gone`\n\n"
        "```sh\ncat > config/new.yaml\nbidder check config/new.yaml\n```\n"
    )
    assert broken_links(page) == ["#bottom", "other.md#a-comment", "gone.md", "gone.png"]
    assert missing_sources(page) == ["app/gone.py", "gone.py", "loadtest.gone", "gone"]
