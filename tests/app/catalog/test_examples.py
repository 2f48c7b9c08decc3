import pytest

from app.catalog.load.loader import example_catalog, load_catalog
from tests.support.builders import request
from tests.support.doc_pages import first_block
from tests.support.rig import Rig

VIDEO = {"banner": None, "video": {"mimes": ["video/mp4"], "w": 640, "h": 360}}
IN_THE_US = {"devicetype": 4, "geo": {"country": "USA"}}
SHOPPER = {"id": "u", "data": [{"segment": [{"id": "41"}]}]}
NATIVE = '{"ver": "1.2", "assets": [{"id": 1, "required": 1, "title": {"len": 50}}]}'
IN_VIEW = [{"type": "viewability", "value": 1}]
REQUEST_WON_BY = {
    1: request(),
    2: request(device=IN_THE_US, user=SHOPPER),
    3: request({"banner": None, "native": {"request": NATIVE}, "metric": IN_VIEW}, user=SHOPPER),
    4: request({"banner": {"w": 728, "h": 90}}, device=IN_THE_US, user=SHOPPER),
    5: request(VIDEO),
    6: request(VIDEO | {"pmp": {"private_auction": 1, "deals": [{"id": "prime-video"}]}}),
    7: request({"banner": None, "audio": {"mimes": ["audio/mpeg"]}}),
}


def test_the_example_shows_five_goals_and_every_revenue_row():
    loaded = load_catalog(example_catalog())
    items = loaded.catalog.line_items
    assert items.keys() == REQUEST_WON_BY.keys()
    assert len({item.goal.type for item in items.values()}) == 5
    assert len({(item.revenue.type, item.revenue.pay_per) for item in items.values()}) == 7
    assert {type(entry.model).__name__ for entry in loaded.models.values()} == {"Tree", "Logit"}
    assert not any(item.budget.end for item in items.values())


@pytest.mark.parametrize("line_item_id", REQUEST_WON_BY)
def test_each_line_item_of_the_example_can_win(rig, line_item_id):
    assert rig(example_catalog()).bid(REQUEST_WON_BY[line_item_id])["cid"] == str(line_item_id)


def test_the_catalog_and_the_models_in_the_docs_load_and_bid(tmp_path):
    (tmp_path / "catalog.yaml").write_text(first_block("reference/catalog.md", "yaml"))
    (tmp_path / "clicks.bonsai").write_text(first_block("reference/bonsai.md", "bonsai"))
    (tmp_path / "modifier.json").write_text(first_block("reference/logit-models.md", "json"))
    with Rig(tmp_path, tmp_path / "catalog.yaml") as bidder:
        assert bidder.bidder.catalog.warnings == []
        assert bidder.bid(request(device=IN_THE_US, user=SHOPPER))["cid"] == "7"
