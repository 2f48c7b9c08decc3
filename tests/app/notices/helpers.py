import html
import re
from typing import NamedTuple


class Links(NamedTuple):
    impression: str | None
    view: str | None
    click: str | None


def links(bid):
    """The tracking URLs in a bid's markup."""
    found = (
        re.search(rf"https?://[^\"]+/notice/{kind}/[^\"]+", bid["adm"]) for kind in Links._fields
    )
    return Links(*(match and html.unescape(match[0]) for match in found))


def lost(bid, code):
    return bid["lurl"].replace("${AUCTION_LOSS}", str(code))
