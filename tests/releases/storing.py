"""Makes a server store something in every format, and leaves notices in flight."""

import base64
import hmac
import re
import time
from datetime import UTC, datetime

from tests.releases.node import api, bid_request
from tests.support.processes import eventually

FIRST_START = datetime(2027, 1, 3, 23, 30, tzinfo=UTC).timestamp()
SECOND_START = FIRST_START + 3600
"""It is on the next day, and late enough for the first session's journal to be pruned."""
REOPENING = SECOND_START + 600
LAST_CATALOG_VERSION = 7

_PLAYER = {"mimes": ["video/mp4"], "protocols": [2, 3, 7], "w": 640, "h": 360}
_VIDEO = [{"id": "1", "video": _PLAYER, "metric": [{"type": "viewability", "value": 0.8}]}]


def store_everything(node):
    """Serve twice, and return the calls that a test makes later, each under a name."""
    node.set_clock(FIRST_START)
    node.json("segments", "segments.csv")
    with node.serve() as server:
        calls = _first_session(server)
        assert server.stop() == 0
    node.set_clock(FIRST_START + 600)
    assert node.run("rotate-key").returncode == 0
    simulate_a_day(node)
    _store_forecast(node)

    node.set_clock(SECOND_START)
    events_before = node.json("audit")["events"]
    with node.serve("--journal-days", 0.01) as server:
        # What the first session taught is then in history.npz and the archived totals alone.
        eventually(lambda: time.sleep(2) or node.json("audit")["events"] < events_before, 120)
        _edit_catalog(node, server)
        _buy(server, auctions=60)
        calls |= _second_session(server)
        api(server, "PUT", "/stop", {"stopped": True, "reason": "checking the prices"})
        time.sleep(2.5)  # The console records every two seconds.
        assert server.stop() == 0
    return calls


def simulate_a_day(node):
    """Write a day of line item 11's logs to the folder `simulated`, and return the scores."""
    flags = "--config", "simulated.yaml", "--start", "2027-01-03", "--requests", 1500
    return node.json("simulate", *flags, "--data-dir", "simulated")


def _store_forecast(node):
    logs, aside = node.data_dir / "logs", node.folder / "served-logs"
    logs.rename(aside)
    (node.folder / "simulated" / "logs").rename(logs)
    node.set_clock(FIRST_START + 2400)
    node.json("forecast", "--line-item", 11, "--store")
    logs.rename(node.folder / "simulated" / "logs")
    aside.rename(logs)


def _urls(server, request, exchange="default"):
    """Get a bid, and return the path and query of each of its URLs, by route."""
    secret = {"authorization": "Bearer win-secret"} if exchange == "on-win" else {}
    response = server.post(request, f"/bid/{exchange}", headers=secret)
    assert response.status_code == 200, (request, response.headers)
    (bid,) = response.json()["seatbid"][0]["bid"]
    text = " ".join(bid[key] for key in ("nurl", "burl", "lurl", "adm"))
    found = re.finditer(r"/notice/(\w+)/[\w-]+(\?[\w=&${};]+)?", text)
    return {url[1]: url[0].replace("&amp;", "&") for url in found}


def _filled(url, price="", min_to_win="", loss="", multiplier=""):
    macros = {"PRICE": price, "MIN_TO_WIN": min_to_win, "LOSS": loss, "MULTIPLIER": multiplier}
    return re.sub(r"\$\{AUCTION_(\w+)\}", lambda macro: str(macros[macro[1]]), url)


def _book(server, url):
    assert server.http.get(url).headers["x-notice-result"] == "booked", url
    return url


def _encrypted(micros):
    """Encrypt a price by Google's scheme, with the keys of the exchange `encrypted`."""
    vector, plain = bytes(range(16)), micros.to_bytes(8)
    pad = hmac.digest(b"e" * 32, vector, "sha1")
    cipher = bytes(a ^ b for a, b in zip(plain, pad, strict=False))
    signature = hmac.digest(b"i" * 32, plain + vector, "sha1")[:4]
    return base64.urlsafe_b64encode(vector + cipher + signature).decode().rstrip("=")


def _buy(server, auctions):
    """Give line item 1 wins, losses and clicks, slowly enough for its pacing to steer."""
    for n in range(auctions):
        time.sleep(0.05)
        response = server.post(bid_request("paced.example", f"user-{n % 40}"))
        if response.status_code != 200:
            continue
        (bid,) = response.json()["seatbid"][0]["bid"]
        path = {key: bid[key].removeprefix("https://bidder.example") for key in ("burl", "lurl")}
        rival_cpm = 0.05 + n % 7 * 0.02
        if bid["price"] < rival_cpm:
            server.http.get(_filled(path["lurl"], min_to_win=rival_cpm, loss=102))
            continue
        _book(server, _filled(path["burl"], bid["price"], rival_cpm))
        if n % 3 == 0:
            _book(server, re.search(r"/notice/click/[\w-]+", bid["adm"])[0])


def _first_session(server):
    _buy(server, auctions=360)
    for domain, user, times in (("flat.example", "capped", 2), ("small.example", None, 2)):
        for _ in range(times):
            _book(server, _filled(_urls(server, bid_request(domain, user))["billing"], 1.5))
    pruned = _book(server, _filled(_urls(server, bid_request("flat.example"))["billing"], 1.1))
    old_key = _urls(server, bid_request("flat.example"))
    return {
        "billing again, after its event was pruned": pruned,
        "billing of yesterday's bid, under the old key": _filled(old_key["billing"], 1.9),
    }


def _edit_catalog(node, server):
    """Publish a changed file, then edits of each kind."""
    file = node.folder / "catalog.yaml"
    (node.folder / "next.yaml").write_bytes(
        file.read_bytes().replace(b"name: Sales", b"name: Orders")
    )
    (node.folder / "next.yaml").replace(file)
    eventually(lambda: api(server, "GET", "/catalog")["version"] == 2)
    api(server, "PATCH", "/line-items/2", {"budget": {"daily": 1500}})
    # A long text is stored deflated.
    tree = "".join(f'{"el" * (n > 0)}if domain = "site-{n}.example":\n\t0.5\n' for n in range(50))
    api(server, "POST", "/custom-models", {"id": 30, "bonsai": tree + "else:\n\t0.75\n"})
    api(server, "PUT", "/line-items/3/models/bid_modifier", {"model_id": 30})
    api(server, "DELETE", "/line-items/24")
    api(server, "POST", "/line-items/4/pause")


def _second_session(server):
    def urls(domain, user=None, exchange="default", **members):
        return _urls(server, bid_request(domain, user, **members), exchange)

    booked = _book(server, _filled(urls("flat.example", "viewer")["billing"], 1.25))
    clicked = urls("clicks.example", "clicker")
    _book(server, _filled(clicked["billing"], 1))
    _book(server, clicked["click"])
    order = _book(server, "/conversion/1?user=clicker&order=A-1")
    watched = urls("video.example", imp=_VIDEO)
    for route in ("billing", "impression", "view", "complete"):
        _book(server, _filled(watched[route], 2))
    server.http.get(_filled(watched["win"], 2))

    plain, click, video = (
        urls("custom.example"),
        urls("clicks.example"),
        urls("video.example", imp=_VIDEO),
    )
    many = [{"id": "1", "banner": {"w": 300, "h": 250}, "qty": {"multiplier": 14.5}}]
    return {
        "billing again": booked,
        "click again": clicked["click"],
        "order again": order,
        "win": _filled(plain["win"], 0.7),
        "billing with fees": _filled(plain["billing"], 0.7, 0.6),
        "billing without a price": _filled(urls("custom.example")["billing"]),
        "billing above the bid": _filled(urls("flat.example")["billing"], 50),
        "billing in euros": _filled(urls("flat.example", cur=["EUR"])["billing"], 1.5),
        "billing of a quantity": _filled(
            urls("flat.example", imp=many)["billing"], 1, multiplier=9.25
        ),
        "billing of a test": _filled(urls("flat.example", test=1)["billing"], 1),
        "billing on the win": _filled(urls("flat.example", exchange="on-win")["win"], 1.75),
        "billing on the pixel": _filled(
            urls("flat.example", exchange="on-pixel")["impression"], 1.6
        ),
        "billing at an encrypted price": _filled(
            urls("flat.example", exchange="encrypted")["billing"], _encrypted(1234)
        ),
        "loss": _filled(urls("flat.example")["loss"], 3, 3.01, loss=102),
        "billing of a video": _filled(video["billing"], 3),
        **{route: _filled(video[route], 3) for route in ("impression", "view", "complete")},
        "click": click["click"],
        "conversion by click id": f"/conversion/1?click={click['click'].rpartition('/')[2]}",
        "conversion after a click": "/conversion/1?user=clicker&order=A-2",
        "conversion after a view": "/conversion/1?user=viewer",
    }
