"""Browser, operating system and kind of device, in Bonsai's words.

The user agent is searched for a few marks, in order. A full parser's rules take longer than a
whole bid, and tell apart much that no feature needs.
"""

from app.common.bounded_cache import BoundedCache
from app.openrtb.request import Device

_BROWSER_MARKS = (
    *(("edg/", "edge"), ("edge", "edge"), ("edga/", "edge"), ("edgios/", "edge")),
    *(("opr/", "opera"), ("opera", "opera"), ("samsung", "samsung internet")),
    *(("yabrowser", "yandex"), ("yandex", "yandex"), ("ucbrowser", "uc browser")),
    *(("brave", "brave"), ("firefox", "firefox"), ("fxios", "firefox")),
    *(("msie", "internet explorer"), ("trident/", "internet explorer")),
    *(("chrom", "chrome"), ("crios", "chrome"), ("android", "android browser")),
    ("safari", "safari"),
)
_SYSTEM_MARKS = (
    *(("windows phone", "microsoft mobile"), ("windows mobile", "microsoft mobile")),
    *(("android", "android"), ("iphone", "apple ios"), ("ipad", "apple ios")),
    *(("ipod", "apple ios"), ("blackberry", "blackberry os"), ("bb10", "blackberry os")),
    *(("symbian", "symbian os"), ("windows", "microsoft windows"), ("mac os", "apple mac")),
    *(("macos", "apple mac"), ("os x", "apple mac"), ("osx", "apple mac"), ("linux", "linux")),
)
_PHONE_OR_TABLET, _PHONE, _TABLET = 1, 4, 5


def _first_mark(text: str, marks: tuple[tuple[str, str], ...]) -> str:
    text = text.lower()
    return next((name for mark, name in marks if mark in text), "")


def _system_named(name: str) -> str:
    if name.lower().replace("apple", "").split()[:1] == ["ios"]:
        return "apple ios"
    return _first_mark(name, _SYSTEM_MARKS) or "unknown"


def _is_tablet(agent: str) -> bool:
    agent = agent.lower()
    return "ipad" in agent or "tablet" in agent or ("android" in agent and "mobile" not in agent)


_browsers: BoundedCache[str, str] = BoundedCache(lambda text: _first_mark(text, _BROWSER_MARKS))
_systems_by_agent: BoundedCache[str, str] = BoundedCache(
    lambda text: _first_mark(text, _SYSTEM_MARKS)
)
_systems_by_name = BoundedCache(_system_named)
_tablets = BoundedCache(_is_tablet)


def browser(device: Device) -> str:
    if device.sua and (name := _browsers[" ".join(b.brand for b in device.sua.browsers)]):
        return name
    return _browsers[device.ua]


def os_family(device: Device) -> str:
    name = (device.sua and device.sua.platform.brand) or device.os
    return _systems_by_name[name] if name else _systems_by_agent[device.ua]


def os_extended(device: Device) -> str:
    version = device.osv or (".".join(device.sua.platform.version) if device.sua else "")
    return version and f"{os_family(device)} {version}"


def device_type(device: Device) -> str:
    kind = device.devicetype
    if kind == _PHONE_OR_TABLET:
        return "tablet" if _tablets[device.ua] else "phone"
    if kind in (_PHONE, _TABLET):
        return "phone" if kind == _PHONE else "tablet"
    return "pc & other devices" if kind else ""
