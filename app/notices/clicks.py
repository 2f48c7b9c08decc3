"""Reads what follows the token in a click's URL, and picks the page that the click leads to.

Ad servers treat a click URL as a prefix, and append their own page to it. Anyone can do that, so
the page is used only if it is on one of the advertiser's domains.
"""

import base64
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple
from urllib.parse import quote, unquote

from app.common.normalise import host_and_parents
from app.engine.tokens.codec import leading_token
from app.engine.tokens.layout import BID_ID_START, HEADER_BYTES
from app.openrtb.macros import CLICK_PIXEL_QUERY, Template, consent_macro, macros_in

_KEPT_IN_A_URL = ":/%#?=@[]!$&'()*+,;"
_CONSENT_VALUES = re.compile(r"(;[A-Z_]+=[^;]*)+;")
_PAGE_PARAMETER = re.compile(
    r"(?:^|[?&;])(?:url|adurl|r|redir|redirect|dest|destination)=", re.IGNORECASE
)
_PLAIN_START = re.compile(r"https?:/|//", re.IGNORECASE)
_PAGE = re.compile(
    # A proxy may have merged the two slashes after the scheme.
    r"(?:(?P<scheme>https?)://?|//)(?P<host>[^/?#:]+)(?P<rest>(?::[0-9]{1,5})?(?:[/?#].*)?)",
    re.IGNORECASE | re.DOTALL | re.ASCII,
)
_HOST = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_ORIGIN = re.compile(r"[^/]*//[^/?#]*")
_ESCAPED_CLICK_ID = re.compile(r"(\$|%24)%7BCLICK_ID%7D", re.IGNORECASE)
_MOST_ENCODINGS = 3
"""Each ad server in a chain may percent-encode the page once more."""


class Click(NamedTuple):
    token: str
    consent: Mapping[str, str]
    """The values for the consent macros of the creative's `click_url`."""
    appended: str
    """What came after the URL that was in the bid, as it was sent."""

    @property
    def is_pixel(self) -> bool:
        """Whether the URL is a tracker, and not a link that someone followed."""
        return self.appended.startswith(CLICK_PIXEL_QUERY)


def read_click(text: str) -> Click:
    """Read the end of a click's URL, from its token on, which has not been percent-decoded."""
    token = leading_token(text)
    rest, consent = text[len(token) :], {}
    if values := _CONSENT_VALUES.match(rest):
        pairs = (pair.partition("=") for pair in values[0].strip(";").split(";"))
        consent = {name: quote(unquote(value), safe=",") for name, _, value in pairs}
        rest = rest[values.end() :]
    return Click(token, consent, rest)


def _with_query(url: str, query: str) -> str:
    """Return the URL with more parameters."""
    page, mark, fragment = url.partition("#")
    return f"{page}{'&' if '?' in page else '?'}{query}{mark}{fragment}"


def _decoded(text: str) -> str | None:
    """Return the URL that a text is, plain or percent-encoded, or None if it is no URL."""
    if _PLAIN_START.match(text):
        return text
    start, _, query = text.partition("?")
    url = start.partition("&")[0]  # The ad server's next parameter is no part of the page.
    for _ in range(_MOST_ENCODINGS):
        if _PLAIN_START.match(url := unquote(url)):
            return _with_query(url, query) if query and "&" not in start else url
    return None


def _appended_url(appended: str) -> str | None:
    """Return the URL that was appended: directly, after a separator or as a parameter."""
    parameter = _PAGE_PARAMETER.search(appended)
    return (
        _decoded(appended)
        or (_decoded(appended[1:]) if appended.startswith(("?", "&", ";", "/")) else None)
        or (_decoded(appended[parameter.end() :]) if parameter else None)
    )


def _allowed_page(url: str, domains: Collection[str]) -> str | None:
    """Return the URL if it is on one of these domains.

    It is put together anew around the host that was checked, so no browser can read another.
    """
    if not (parts := _PAGE.fullmatch(url)):
        return None
    try:
        host = unquote(parts["host"]).encode("idna").decode().lower()
    except UnicodeError:
        return None
    if not _HOST.fullmatch(host) or not any(name in domains for name in host_and_parents(host)):
        return None
    return f"{(parts['scheme'] or 'https').lower()}://{host}{parts['rest']}"


def _with_macros(url: str, click: Click) -> str:
    """Fill the macros of a landing page. None is filled in its host, which a click could change."""
    header = base64.urlsafe_b64decode(click.token)[:HEADER_BYTES]
    values = {"CLICK_ID": click.token, "CACHEBUSTER": header[BID_ID_START:].hex()}
    for name in macros_in(url):
        if signal := consent_macro(name):
            values[name] = click.consent.get(signal, "")
    start = origin.end() if (origin := _ORIGIN.match(url)) else 0
    return url[:start] + Template(url[start:], values).fill(values)


def landing_page(click: Click, click_url: str | None, domains: Collection[str]) -> str | None:
    """Return where a click with a genuine token leads, ready for a Location header."""
    url = _appended_url(click.appended)
    page = url and _allowed_page(_ESCAPED_CLICK_ID.sub("${CLICK_ID}", url), domains)
    page = page or click_url
    return page and quote(_with_macros(page, click), _KEPT_IN_A_URL)
