"""Works out what a banner's HTML loads, runs and shows.

The markup is parsed, so that a comment, a caption or an XML namespace is not taken for something
that a browser fetches. An attribute or a script that may hold a URL is assumed to load it.
"""

import re
from functools import lru_cache
from html.parser import HTMLParser
from typing import NamedTuple

from app.common.normalise import has_insecure_url

_MIMES_BY_ENDING = {
    "png": "image/png",
    "jpg": "image/jpeg",
    "jpeg": "image/jpeg",
    "gif": "image/gif",
    "webp": "image/webp",
    "svg": "image/svg+xml",
    "js": "application/javascript",
}
_ENDING = re.compile(rf"\.({'|'.join(_MIMES_BY_ENDING)})(?![\w./-])", re.IGNORECASE)
_EMBEDDED_IMAGE = re.compile(r"\bdata:(image/[\w.+-]+)", re.IGNORECASE)

_PICTURES = ("img", "picture", "svg", "video", "object", "embed")
_LINKS = ("a", "area")
_WINDOWS = ("_blank", "_top")
"""A link that opens in neither of these loads its page into the slot."""
_URL_ATTRIBUTES = ("src", "href", "xlink:href", "poster", "data", "background", "action")
_DESCRIPTIVE_ATTRIBUTE = re.compile(
    r"xmlns(:.*)?|aria-.*|item(type|prop|id)|alt|title|class|id|placeholder|vocab|prefix|cite"
)
_DATA_SCRIPT_TYPES = ("application/ld+json", "application/json")

_STRING = r"""(?:"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\.|[^`\\])*`)"""
_STRING_OR_COMMENT = {
    "script": re.compile(rf"({_STRING})|/\*.*?\*/|(?<![:\\])//[^\n]*", re.DOTALL),
    "style": re.compile(rf"({_STRING})|/\*.*?\*/", re.DOTALL),
}
_NOT_LOADED = re.compile(
    r"""
    http:[/\\]+www\.w3\.org[/\\]+
        (2000[/\\]+(svg|xmlns) | 1999[/\\]+(xhtml|xlink) | XML[/\\]+1998 | 1998[/\\]+Math)
    | (https:[/\\] | \$\{CLICK_URL\}) [^\s"'`<>(),;|]*
    """,
    re.IGNORECASE | re.VERBOSE,
)
"""A standard namespace, or the whole of a secure URL, whose query may quote any other."""
_PLAIN_SCHEME = re.compile(r"\A\s*http:[/\\]*|\bws://", re.IGNORECASE)
"""A browser reads `http:cdn.example` as it does `http://cdn.example`."""


def mimes_in(text: str) -> frozenset[str]:
    """Return the types of file that the URLs in some text end in, or that they embed."""
    by_ending = (_MIMES_BY_ENDING[ending.lower()] for ending in _ENDING.findall(text))
    return frozenset((*by_ending, *map(str.lower, _EMBEDDED_IMAGE.findall(text))))


def loads_insecurely(text: str) -> bool:
    """Return whether a URL, a script or a style sheet fetches something without TLS."""
    return has_insecure_url(_PLAIN_SCHEME.sub("http://", _NOT_LOADED.sub(" ", text)))


class Markup(NamedTuple):
    """What a browser does with some HTML."""

    has_script_element: bool
    has_event_handler: bool
    has_frame: bool
    has_picture: bool
    needs_script: bool
    """Whether it shows no ad where scripts do not run."""
    mimes: frozenset[str]
    """The types of file that it loads, as far as their URLs tell."""
    is_insecure: bool


def _is_pixel(attributes: dict[str, str]) -> bool:
    """Return whether an element is there to be fetched, and not to be seen."""
    sizes = {attributes.get(side, "").removesuffix("px") for side in ("width", "height")}
    return sizes <= {"0", "1"} or "display:none" in attributes.get("style", "").replace(" ", "")


class _Reader(HTMLParser):
    """Collects the parts of some HTML that have an effect."""

    def __init__(self) -> None:
        super().__init__()
        self.has_script_element = self.has_event_handler = self.has_frame = False
        self.has_picture = self.shows_an_ad = False
        self.fetched: list[str] = []
        """The URLs, scripts and styles that may load a file."""
        self.slot_links: list[str] = []
        self._raw_element, self._is_in_link = "", False

    def read(self, markup: str) -> None:
        """Parse the markup. Whatever cannot be parsed is treated as a script would be."""
        try:
            self.feed(markup)
        except AssertionError:  # This is how the parser refuses `<![unknown`.
            self._take_unparsed(markup)
            return
        if self._raw_element or self.rawdata.startswith("<"):
            self._take_unparsed(self.rawdata)

    def _take_unparsed(self, text: str) -> None:
        """Assume the most of a script, or of HTML that is broken."""
        self.fetched.append(text)
        self.has_script_element |= "<script" in text.lower()
        self.has_frame |= "<iframe" in text.lower()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        """Note what an element is, and what its attributes load or run."""
        attributes = {name: value or "" for name, value in reversed(attrs)}
        if tag == "script" and attributes.get("type", "").strip().lower() in _DATA_SCRIPT_TYPES:
            return
        self._raw_element = tag if tag in _STRING_OR_COMMENT else ""
        self._is_in_link |= tag in _LINKS
        self.has_script_element |= tag == "script"
        self.has_frame |= tag == "iframe"
        if not _is_pixel(attributes):
            has_background = "url(" in attributes.get("style", "").lower()
            self.has_picture |= tag in (*_PICTURES, "canvas") or has_background
            self.shows_an_ad |= tag in (*_PICTURES, "iframe") or has_background
        for name, value in attributes.items():
            self._take_attribute(tag, name, value, attributes.get("target", "").lower())

    def _take_attribute(self, tag: str, name: str, value: str, target: str) -> None:
        """Note what one attribute loads or runs."""
        if name in _URL_ATTRIBUTES:
            value = re.sub(r"[\t\n\r]", "", value).strip()
        if name.startswith("on") or value.lower().startswith("javascript:"):
            self.has_event_handler = True
            self.fetched.append(value)
        elif tag in _LINKS and name in ("href", "xlink:href"):
            self.slot_links += [] if target in _WINDOWS else [value]
        elif name in _URL_ATTRIBUTES:
            path = value.partition("?")[0]
            self.fetched.append(path if mimes_in(path) and "data:" not in path else value)
        elif not _DESCRIPTIVE_ATTRIBUTE.fullmatch(name):
            self._take_unparsed(value)

    def handle_endtag(self, tag: str) -> None:
        """Leave a script, a style sheet or a link."""
        self._raw_element, self._is_in_link = "", self._is_in_link and tag not in _LINKS

    def handle_data(self, data: str) -> None:
        """Keep a script or a style sheet without its comments. Other text is only shown."""
        if not self._raw_element:
            self.shows_an_ad |= self._is_in_link and bool(data.strip())
            return
        code = _STRING_OR_COMMENT[self._raw_element].sub(r"\1", data)
        self._take_unparsed(code)
        if self._raw_element == "style" and "url(" in code.lower():
            self.has_picture = self.shows_an_ad = True


@lru_cache(maxsize=64)
def read_markup(markup: str) -> Markup:
    """Return what a browser does with some HTML."""
    reader = _Reader()
    reader.read(markup)
    return Markup(
        has_script_element=reader.has_script_element,
        has_event_handler=reader.has_event_handler,
        has_frame=reader.has_frame,
        has_picture=reader.has_picture,
        needs_script=reader.has_script_element and not reader.shows_an_ad,
        mimes=frozenset().union(*map(mimes_in, reader.fetched)),
        is_insecure=any(map(loads_insecurely, reader.fetched + reader.slot_links)),
    )
