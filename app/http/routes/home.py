"""The page at `/`, which leads a visitor to the console and the API's reference."""

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>rtb-bidder</title>
<h1>rtb-bidder</h1>
<ul>
<li><a href="/console">The console</a> shows delivery, and explains bids.
<li><a href="/docs">The API's reference</a> describes every route.
<li><a href="/metrics">Metrics</a> and <a href="/readyz">readiness</a> are for monitoring.
</ul>
<p>Exchanges post their bid requests to <code>/bid</code>.
</html>
"""


def home_page() -> APIRouter:
    """Return the route of the page. It holds no data, so it needs no token."""
    router = APIRouter(include_in_schema=False)

    @router.api_route("/", methods=["GET", "HEAD"])
    async def home() -> Response:
        return HTMLResponse(_PAGE, headers={"content-security-policy": "default-src 'none'"})

    return router
