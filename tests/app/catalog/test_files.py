"""Files as people save them."""

import codecs
import json

import pytest

from app.catalog.load.list_files import read_list
from app.catalog.load.loader import load_catalog
from app.catalog.load.source_files import read_document
from app.common.text_files import InputError, read_text
from tests.support.builders import catalog, line_item, request, write_catalog

CATALOG = """\
advertisers: [{id: 1, name: Café, domain: shoes.example}]
creatives: [{id: 100, advertiser_id: 1, w: 300, h: 250, markup: Café}]
custom_models: [{id: 1, file: 'models\\\\value.bonsai'}]
line_items:
  - id: 7
    advertiser_id: 1
    creatives: [100]
    goal: {type: Custom}
    models: {expected_value: 1}
    targeting: {domain: {include_file: domains.txt}, country: {exclude: [NO]}}
""".replace("\\\\", "\\")
FILES = {
    "catalog.yaml": CATALOG,
    "models/value.bonsai": 'if domain = "bücher.example":\n\t3\nelse:\n\t1\n',
    "domains.txt": "news.example\nbücher.example\n",
}


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [
        ("cp1252", "\r\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("utf-32", "\r"),
    ],
)
def test_encodings_and_line_ends(rig, tmp_path, encoding, line_end):
    (tmp_path / "models").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding=encoding, newline=line_end)
    bid = rig(tmp_path / "catalog.yaml").bid(request(site={"domain": "xn--bcher-kva.example"}))
    assert (bid["price"], bid["adm"]) == (3, "Café")


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + b"a\nb\n\xe9",
        "\u010a\nb\n".encode("utf-16") + b"\x00\xdc",
    ],
)
def test_a_byte_that_is_not_text_is_refused_on_its_line(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=r"file:3:1: error: .* save the file as UTF-8"):
        read_text(tmp_path / "file", 100)


def test_a_file_over_its_limit_is_refused(tmp_path):
    (tmp_path / "file").write_text("x" * 101)
    with pytest.raises(InputError, match="101 bytes, over the limit of 100"):
        read_text(tmp_path / "file", 100)


@pytest.mark.parametrize(
    "text",
    [
        "a\nb",
        "Placement\n a \n\nb\n\n",
        "# ours\nPlacement ID;\na;\n;\nb;\n",
        'sep=,\n"placements",\n"a",\n"b",\n',
        "\ta\n\tb\n\x1a",
        "id;Placement;notes\n1;a;old, cheap, small\n2;b\n3;;\n",
    ],
)
def test_list_files_from_spreadsheets(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    assert [value for _, value in read_list(tmp_path / "list.csv", "placement")] == ["a", "b"]


@pytest.mark.parametrize("name", ["deep.json", "deep.yaml"])
@pytest.mark.parametrize("depth", [1000, 5000])
def test_absurd_nesting_is_refused(tmp_path, name, depth):
    (tmp_path / name).write_text("[" * depth + "]" * depth)
    with pytest.raises(InputError, match=r"invalid (JSON|YAML)"):
        read_document(tmp_path / name)


def test_text_that_looks_like_a_repeated_key_is_not_one(tmp_path):
    (tmp_path / "a.json").write_text(r'{"a": "\u0022: {\"a\": 1}", "b": {"a": 2}}')
    expected = json.loads((tmp_path / "a.json").read_text())
    assert read_document(tmp_path / "a.json").data == expected


def test_the_version_follows_every_file(tmp_path):
    path = write_catalog(
        tmp_path, catalog(line_item(targeting={"placement": {"include_file": "p"}}))
    )
    versions = []
    for text in ("12\n3", "12\n3", "1\n23"):
        (tmp_path / "p").write_text(text)
        versions.append(load_catalog(path).version)
    assert versions[0] == versions[1] != versions[2]
