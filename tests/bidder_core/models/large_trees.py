"""Trees just under the size limit. Run as a module, it times their loading."""

import tempfile
import time
from pathlib import Path

from app.engine.serving.catalog import prepare_catalog
from tests.support.builders import valued_by, write_catalog

LIMIT_BYTES = 3_145_728
SHAPES = {
    "elif chain": (
        'if domain = "none.example":\n\t1\n',
        'elif every domain = "site-{n}.example", user_hour >= 0:\n\t{price}\n',
        "else:\n\t0.5\n",
    ),
    "switch": (
        "switch domain:\n",
        '\tcase ("site-{n}.example"):\n\t\t{price}\n',
        "\tdefault:\n\t\t0.5\n",
    ),
    "list": ("if domain in (", '"site-{n}.example", ', "):\n\t1\nelse:\n\t0.5\n"),
}


def largest(shape):
    """The text, one byte under the limit, and the number of its last site."""
    start, each, end = SHAPES[shape]
    parts, room = [], LIMIT_BYTES - 1 - len(start + end)
    while len(part := each.format(n=len(parts), price=1 + len(parts) % 1000)) <= room:
        parts.append(part)
        room -= len(part)
    return "".join([start, *parts, end, " " * room]), len(parts) - 1


def _seconds_to_load(catalog, folder):
    path = write_catalog(folder, catalog)
    start = time.process_time()
    prepare_catalog(path)
    return time.process_time() - start


def _report(folder):
    for shape in SHAPES:
        text, last = largest(shape)
        print(f"{shape} of {last + 1:,} domains: {_seconds_to_load(valued_by(text), folder):.1f} s")
    (folder / "list.txt").write_text("".join(f"site-{n}.example\n" for n in range(100_000)))
    catalog = valued_by("1")
    catalog["line_items"][0]["targeting"] = {"domain": {"include_file": "list.txt"}}
    print(f"list file of 100,000 domains: {_seconds_to_load(catalog, folder):.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        _report(Path(name))
