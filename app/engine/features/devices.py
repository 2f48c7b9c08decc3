"""The browser, the operating system and the kind of device, in Bonsai's words.

The user agent is searched once for a few keywords, of which the first in each list below counts.
A full parser's rules take longer than a whole bid, and tell apart much that no feature needs.
"""

import numpy as np

from app.engine.features.values import add_text
from app.engine.text.buffer import (
    TextBuffer,
    added_since,
    append,
    append_byte,
    append_from,
    append_word,
    joined,
    text_end,
)
from app.engine.text.spans import (
    Span,
    end_of,
    equals,
    has_at,
    length_of,
    places,
    span_of,
    start_of,
    starts_with,
    word_list,
)
from app.engine.text.spelling import lowered, single_spaced
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import Record, step, subroutine
from bidder_core.jit.intrinsics import byte_at, lowest_bit

_BROWSER_KEYWORDS = {
    **dict.fromkeys(("edg/", "edge", "edga/", "edgios/"), "edge"),
    **dict.fromkeys(("opr/", "opera"), "opera"),
    "samsung": "samsung internet",
    **dict.fromkeys(("yabrowser", "yandex"), "yandex"),
    "ucbrowser": "uc browser",
    "brave": "brave",
    **dict.fromkeys(("firefox", "fxios"), "firefox"),
    **dict.fromkeys(("msie", "trident/"), "internet explorer"),
    **dict.fromkeys(("chrom", "crios"), "chrome"),
    "android": "android browser",
    "safari": "safari",
}
_SYSTEM_KEYWORDS = {
    **dict.fromkeys(("windows phone", "windows mobile"), "microsoft mobile"),
    "android": "android",
    **dict.fromkeys(("iphone", "ipad", "ipod"), "apple ios"),
    **dict.fromkeys(("blackberry", "bb10"), "blackberry os"),
    "symbian": "symbian os",
    "windows": "microsoft windows",
    **dict.fromkeys(("mac os", "macos", "os x", "osx"), "apple mac"),
    "linux": "linux",
}
_TV_KEYWORDS = (
    *("smart-tv", "smarttv", "smart tv", "hbbtv", "android tv", "googletv", "appletv", "tvos"),
    *("roku", "crkey", "; aft", "bravia", "web0s"),
    *("apple tv", "androidtv", "google tv", "netcast", "vidaa", "vizio"),
)
_CONSOLE_KEYWORDS = ("playstation", "xbox", "nintendo")
_KEYWORDS = [
    *(*_BROWSER_KEYWORDS, *_SYSTEM_KEYWORDS, *_TV_KEYWORDS, *_CONSOLE_KEYWORDS),
    *("tablet", "mobile", "x11"),
]
"""A set of keywords is an integer with a bit for each of these."""
_KEYWORD_TEXT, _KEYWORD_SPANS = word_list(_KEYWORDS)
_NAME_TEXT, _NAME_SPANS = word_list([*_BROWSER_KEYWORDS.values(), *_SYSTEM_KEYWORDS.values()])
_BROWSERS = 2 ** len(_BROWSER_KEYWORDS) - 1
_SYSTEMS = (2 ** len(_SYSTEM_KEYWORDS) - 1) << len(_BROWSER_KEYWORDS)
_ANDROID, _MOBILE, _TABLETS, _PHONES, _DESKTOPS, _TVS, _CONSOLES = (
    sum(1 << _KEYWORDS.index(keyword) for keyword in keywords)
    for keywords in (
        ("android",),
        ("mobile",),
        ("ipad", "tablet"),
        ("mobile", "iphone", "ipod", "windows phone"),
        ("windows", "mac os", "x11"),
        _TV_KEYWORDS,
        _CONSOLE_KEYWORDS,
    )
)
_WITH_FIRST, _WITH_SECOND, _WITH_THIRD = (
    np.array([sum((ord(k[at]) == b) << n for n, k in enumerate(_KEYWORDS)) for b in range(256)])
    for at in range(3)
)
"""For each byte, the keywords that have it in that place. Few others need a full comparison."""

_PHONE_OR_TABLET, _PC, _CONNECTED_TV, _PHONE, _TABLET_TYPE = range(1, 6)
_CONNECTED_DEVICE, _SET_TOP_BOX, _OUT_OF_HOME = range(6, 9)
_CLASS_TEXT, _CLASS_SPANS = word_list(
    ["", "", "desktop", "ctv", "phone", "tablet", "connected_device", "ctv", "out_of_home"]
)
"""The feature `device_class` for each OpenRTB device type."""
_SPACE, _DOT = b" ."


@subroutine
def _keywords_in(buffer: TextBuffer, given: Span) -> int:
    """Return the set of keywords that a text has, in any case."""
    text, span, found = buffer.data, lowered(buffer, given), 0
    for at in range(start_of(span), end_of(span) - 2):
        likely = _WITH_FIRST[byte_at(text, at)] & _WITH_SECOND[byte_at(text, at + 1)]
        likely &= _WITH_THIRD[byte_at(text, at + 2)]
        while likely:
            keyword = _KEYWORD_SPANS[lowest_bit(likely)]
            if at + length_of(keyword) <= end_of(span) and has_at(text, at, _KEYWORD_TEXT, keyword):
                found |= 1 << lowest_bit(likely)
            likely &= likely - 1
    return found


@step
def _first_name(buffer: TextBuffer, keywords: int) -> Span:
    """Return the browser or the system that the first of some keywords stands for."""
    return append_from(buffer, _NAME_TEXT, _NAME_SPANS[lowest_bit(keywords)]) if keywords else 0


@step
def _browser(work: Workspace, device: Record, in_agent: int) -> Span:
    """Return the browser that the structured user agent names, or else the plain one."""
    keywords = 0
    for row in places(device.sua.browsers):
        keywords |= _keywords_in(work.text, work.request.brands[row].brand)
    return _first_name(work.text, keywords & _BROWSERS or in_agent & _BROWSERS)


@step
def _is_ios(buffer: TextBuffer, name: Span) -> bool:
    """Return whether a system's name starts with the word iOS, leaving Apple aside."""
    text, name = buffer.data, lowered(buffer, name)
    start, at = text_end(buffer), start_of(name)
    while at < end_of(name):
        is_apple = starts_with(text, span_of(at, end_of(name)), b"apple")
        if not is_apple:
            append_byte(buffer, byte_at(text, at))
        at += len(b"apple") if is_apple else 1
    words = single_spaced(buffer, added_since(buffer, start))
    return equals(text, words, b"ios") or starts_with(text, words, b"ios ")


@step
def _os_family(buffer: TextBuffer, device: Record, in_agent: int) -> Span:
    """Return the system that the device names, or else the one in its user agent."""
    name = device.sua.platform.brand or device.os
    if not name:
        return _first_name(buffer, in_agent & _SYSTEMS)
    if _is_ios(buffer, name):
        return append_word(buffer, b"apple ios")
    family = _first_name(buffer, _keywords_in(buffer, name) & _SYSTEMS)
    return family or append_word(buffer, b"unknown")


@step
def _os_version(work: Workspace, device: Record) -> Span:
    """Return `osv`, or else the numbers of the structured user agent's version, with dots."""
    start, numbers = text_end(work.text), device.sua.platform.version
    for at in places(numbers):
        if at > start_of(numbers):
            append_byte(work.text, _DOT)
        append(work.text, work.request.items[at])
    return int(device.osv or added_since(work.text, start))


@step
def _is_tablet(in_agent: int) -> bool:
    """Return whether a user agent's keywords are those of a tablet."""
    return bool(in_agent & _TABLETS or in_agent & (_ANDROID | _MOBILE) == _ANDROID)


@step
def _kind_in_agent(in_agent: int) -> int:
    """Return the OpenRTB device type that a user agent's keywords show, or 0."""
    if in_agent & (_TVS | _CONSOLES):
        return _CONNECTED_DEVICE if in_agent & _CONSOLES else _CONNECTED_TV
    if _is_tablet(in_agent):
        return _TABLET_TYPE
    return _PHONE if in_agent & _PHONES else _PC if in_agent & _DESKTOPS else 0


@step
def _device_class(buffer: TextBuffer, header: Record, in_agent: int) -> Span:
    """Return the class of the device. Many senders, such as Prebid.js, give no `devicetype`."""
    kind = header.device.devicetype
    if kind == _PHONE_OR_TABLET:
        kind = _TABLET_TYPE if _is_tablet(in_agent) else _PHONE
    elif not _PC <= kind <= _OUT_OF_HOME:
        kind = _OUT_OF_HOME if header.dooh.is_present else _kind_in_agent(in_agent)
    return append_from(buffer, _CLASS_TEXT, _CLASS_SPANS[kind]) if kind else 0


@step
def _device_type(buffer: TextBuffer, kind: int, in_agent: int) -> Span:
    """Return Bonsai's word for an OpenRTB device type."""
    if kind == _PHONE_OR_TABLET:
        kind = _TABLET_TYPE if _is_tablet(in_agent) else _PHONE
    if kind == _PHONE:
        return append_word(buffer, b"phone")
    if kind == _TABLET_TYPE:
        return append_word(buffer, b"tablet")
    return append_word(buffer, b"pc & other devices") if kind else 0


@step
def is_mobile(device: Record) -> bool:
    """Return whether the device is a phone or a tablet."""
    return device.devicetype in (_PHONE_OR_TABLET, _PHONE, _TABLET_TYPE)


@step
def is_television(device: Record) -> bool:
    """Return whether the device is a connected TV or a set-top box."""
    return device.devicetype in (_CONNECTED_TV, _SET_TOP_BOX)


@subroutine
def add_device_features(work: Workspace, header: Record) -> None:
    """Add the features that describe the device."""
    buffer, sources, device = work.text, work.lookups.sources[0], header.device
    in_agent = _keywords_in(buffer, device.ua)
    family = _os_family(buffer, device, in_agent)
    add_text(work, sources.device_type, _device_type(buffer, device.devicetype, in_agent))
    add_text(work, sources.device_class, _device_class(buffer, header, in_agent))
    if sources.device_model.is_read and device.model:
        add_text(work, sources.device_model, joined(buffer, device.make, _SPACE, device.model))
    add_text(work, sources.os_family, family)
    version = _os_version(work, device) if sources.os_extended.is_read else 0
    if version:
        add_text(work, sources.os_extended, joined(buffer, family, _SPACE, version))
    add_text(work, sources.browser, _browser(work, device, in_agent))
    add_text(work, sources.language, device.language or device.langb)
    add_text(work, sources.carrier, device.mccmnc)
    add_text(work, sources.carrier, device.carrier)
