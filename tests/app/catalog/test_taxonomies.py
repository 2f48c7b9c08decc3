"""Category trees, from files in the forms that IAB Tech Lab publishes. The rows are our own."""

import pytest

from app.catalog.load.loader import load_catalog
from app.catalog.taxonomies import Taxonomies
from app.catalog_service.export import as_yaml, exported
from app.common.text_files import InputError
from tests.app.catalog_service.helpers import Node
from tests.support.builders import banner, catalog, request, write_catalog

PRODUCTS = """\
Unique ID|Parent ID|Name|Tier 1|Tier 2|Tier 3
10|10|Games|Games||
11|10|Wagers|Games|Wagers|
12|11|Dice|Games|Wagers|Dice
13|13|Cards|Games|Wagers|Cards
14|20|Tops|Games|Tops|
20||Food|Food||
20|10|Sweets|Games|Sweets|
|||||
"""
"""As in IAB's files, a row is its own parent, disagrees with its tiers, or repeats an id."""
CONTENT = """\
Relational ID System|||Tiered Categories||Extension
Unique ID|Parent|Name|Tier 1|Tier 2|
aB3dEf||Weather|Weather||
7|aB3dEf|Storms|Weather|Storms|SCD
"""
FIRST = "IAB Code|Tier|IAB Category\nIAB90|Tier 1|Kites\nIAB90-1|Tier 2|Box kites\n"


def with_files(folder, tables, **sections):
    """Write the tables, and return the path of a catalog that names them by their taxonomies."""
    folder.mkdir(exist_ok=True)
    for taxonomy, table in tables.items():
        (folder / f"{taxonomy}.tsv").write_text(table.replace("|", "\t"), newline="\r\n")
    files = {taxonomy: f"{taxonomy}.tsv" for taxonomy in tables}
    return write_catalog(folder, catalog(taxonomy_files=files, **sections))


@pytest.mark.parametrize(
    ("taxonomy", "code", "lineage"),
    [
        (8, "10", "10"),
        (8, "12", "10 11 12"),
        (8, "13", "10 11 13"),
        (8, "14", "10 14 20"),
        (8, "20", "10 20"),
        (9, "7", "7 AB3DEF"),
        (1, " iab90-1", "IAB90 IAB90-1"),
        (6, "7", "7"),
    ],
)
def test_the_codes_above_and_under_a_code(tmp_path, taxonomy, code, lineage):
    trees = load_catalog(with_files(tmp_path, {8: PRODUCTS, 9: CONTENT, 1: FIRST})).taxonomies
    assert sorted(trees.lineage(taxonomy, code)) == lineage.split()
    assert all(code.strip().upper() in trees.descendants(taxonomy, a) for a in lineage.split())


def test_a_circle_of_parents_ends():
    assert Taxonomies({8: {"1": ["2"], "2": ["1"]}}).lineage(8, "1") == {"1", "2"}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({8: FIRST}, "8.tsv is not taxonomy 8"),
        ({1: PRODUCTS}, "1.tsv is not taxonomy 1"),
        ({8: "Old ID|New ID\n1|2\n"}, "8.tsv:1:1: error: .*header"),
        ({8: "Unique ID|Name\n1|Games\n"}, "expected a column 'Parent ID'"),
        ({8: "Unique ID|Parent ID\n"}, "lists no category"),
    ],
)
def test_the_wrong_file_is_refused(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        load_catalog(with_files(tmp_path, tables))


def test_the_ledger_and_its_export_have_the_tree_without_the_file(rig, tmp_path):
    dice = banner(categories_by_taxonomy={8: [12]})
    node = Node(tmp_path, with_files(tmp_path / "files", {8: PRODUCTS}, creatives=[dice]))
    document = exported(node.service.store.objects, has_secrets=True)
    node.close()
    (tmp_path / "export.yaml").write_text(as_yaml(document))
    worker = rig(tmp_path / "export.yaml")
    outcomes = [worker.outcome(request(cattax=8, bcat=[code])) for code in ("10", "20")]
    assert outcomes == ["creative_blocked", "bid"]


def test_each_request_gets_the_codes_of_its_own_taxonomy(rig):
    worker = rig(catalog(creatives=[banner(categories_by_taxonomy={1: ["IAB2"], 8: ["12"]})]))
    declared = [worker.bid(request(cattax=taxonomy))["cat"] for taxonomy in (1, 8, 1)]
    assert declared == [["IAB2"], ["12"], ["IAB2"]]
