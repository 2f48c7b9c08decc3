"""Browser, operating system and kind of device, in Bonsai's words."""

from app.openrtb.request import Device

_BROWSER_KEYWORDS = (
    *(("edg/", "edge"), ("edge", "edge"), ("edga/", "edge"), ("edgios/", "edge")),
    *(("opr/", "opera"), ("opera", "opera"), ("samsung", "samsung internet")),
    *(("yabrowser", "yandex"), ("yandex", "yandex"), ("ucbrowser", "uc browser")),
    *(("brave", "brave"), ("firefox", "firefox"), ("fxios", "firefox")),
    *(("msie", "internet explorer"), ("trident/", "internet explorer")),
    *(("chrom", "chrome"), ("crios", "chrome"), ("android", "android browser")),
    ("safari", "safari"),
)
_SYSTEM_KEYWORDS = (
    *(("windows phone", "microsoft mobile"), ("windows mobile", "microsoft mobile")),
    *(("android", "android"), ("iphone", "apple ios"), ("ipad", "apple ios")),
    *(("ipod", "apple ios"), ("blackberry", "blackberry os"), ("bb10", "blackberry os")),
    *(("symbian", "symbian os"), ("windows", "microsoft windows"), ("mac os", "apple mac")),
    *(("macos", "apple mac"), ("os x", "apple mac"), ("osx", "apple mac"), ("linux", "linux")),
)
_PHONE_OR_TABLET, _PHONE, _TABLET = 1, 4, 5
_CLASSES = {2: "desktop", 3: "ctv", 4: "phone", 5: "tablet", 6: "connected_device", 7: "ctv"}
_CLASSES[8] = "out_of_home"
_CLASS_KEYWORDS = {
    "connected_device": ("playstation", "xbox", "nintendo"),
    "ctv": (
        *("smart-tv", "smarttv", "smart tv", "hbbtv", "android tv", "googletv", "appletv", "tvos"),
        *("roku", "crkey", "; aft", "bravia", "web0s"),
        *("apple tv", "androidtv", "google tv", "netcast", "vidaa", "vizio"),
    ),
    "tablet": (),
    "phone": ("mobile", "iphone", "ipod", "windows phone"),
    "desktop": ("windows", "mac os", "x11"),
}


def _first_keyword(text: str, keywords: tuple[tuple[str, str], ...]) -> str:
    text = text.lower()
    return next((name for keyword, name in keywords if keyword in text), "")


def _system_named(name: str) -> str:
    if name.lower().replace("apple", "").split()[:1] == ["ios"]:
        return "apple ios"
    return _first_keyword(name, _SYSTEM_KEYWORDS) or "unknown"


def _is_tablet(agent: str) -> bool:
    agent = agent.lower()
    return "ipad" in agent or "tablet" in agent or ("android" in agent and "mobile" not in agent)


def browser(device: Device) -> str:
    brands = " ".join(each.brand for each in device.sua.browsers) if device.sua else ""
    return _first_keyword(brands, _BROWSER_KEYWORDS) or _first_keyword(device.ua, _BROWSER_KEYWORDS)


def os_family(device: Device) -> str:
    name = (device.sua and device.sua.platform.brand) or device.os
    return _system_named(name) if name else _first_keyword(device.ua, _SYSTEM_KEYWORDS)


def os_extended(device: Device) -> str:
    version = device.osv or (".".join(device.sua.platform.version) if device.sua else "")
    return version and f"{os_family(device)} {version}"


def device_type(device: Device) -> str:
    kind = device.devicetype
    if kind == _PHONE_OR_TABLET:
        return "tablet" if _is_tablet(device.ua) else "phone"
    if kind in (_PHONE, _TABLET):
        return "phone" if kind == _PHONE else "tablet"
    return "pc & other devices" if kind else ""


def device_class(device: Device, is_dooh: bool) -> str:
    kind, agent = device.devicetype, device.ua.lower()
    if kind == _PHONE_OR_TABLET:
        return device_type(device)
    if kind in _CLASSES or is_dooh:
        return _CLASSES.get(kind, "out_of_home")
    for name, keywords in _CLASS_KEYWORDS.items():
        if any(word in agent for word in keywords) or (name == "tablet" and _is_tablet(agent)):
            return name
    return ""
