"""Small valid catalogs and requests, for a test to change only what it is about."""

import json
from pathlib import Path


def banner(id=100, **changes):  # noqa: A002
    markup = (
        '<a href="${CLICK_URL}"><img src="https://shoes.example/a.png" data-v="${VIEW_URL}"></a>'
    )
    creative = {"id": id, "advertiser_id": 1, "type": "banner", "w": 300, "h": 250}
    return creative | {"click_url": "https://shoes.example/", "markup": markup} | changes


def line_item(id=7, cpm=2, **changes):  # noqa: A002
    """It bids `cpm` and is charged `cpm`, unless `changes` say otherwise."""
    item = {"id": id, "advertiser_id": 1, "creatives": [100], "exploration": False}
    return item | {"revenue": {"type": "cpm", "value": cpm}} | changes


def order(id=50, **changes):  # noqa: A002
    return {"id": id, "advertiser_id": 1} | changes


def catalog(*line_items, **sections):
    return {
        "advertisers": [{"id": 1, "name": "Shoes", "domain": "shoes.example"}],
        "creatives": [banner()],
        "line_items": list(line_items or [line_item()]),
    } | sections


def valued_by(model, **sections):
    """A catalog whose line item bids what a tree (text) or a logit model (a dict) outputs."""
    item = line_item(goal={"type": "custom"}, revenue={}, models={"expected_value": 1})
    source = {"bonsai" if isinstance(model, str) else "logit": model}
    return catalog(item, custom_models=[{"id": 1, **source}], **sections)


def request(imp=None, **changes):
    """One 300x250 impression. `imp` changes its members; None removes one."""
    impression = {"id": "1", "banner": {"w": 300, "h": 250}} | (imp or {})
    impression = {key: value for key, value in impression.items() if value is not None}
    return {"id": "r1", "imp": [impression], "site": {"domain": "news.example"}} | changes


def bids_in(response):
    return [bid for seat in response.get("seatbid", ()) for bid in seat["bid"]]


def write_catalog(folder, document):
    """Replace `catalog.json` in one step. A Path is taken to be a catalog already."""
    if isinstance(document, Path):
        return document
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "next.json").write_text(json.dumps(document, indent=1))
    return (folder / "next.json").replace(folder / "catalog.json")


def as_bytes(body):
    return body if isinstance(body, bytes) else json.dumps(body).encode()
