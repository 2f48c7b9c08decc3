"""The checker's rules for each medium: whether a creative may fill a slot, and its markup."""

import json
import re
from xml.etree import ElementTree

from tests.support.checker_reading import (
    each,
    is_absent,
    members,
    mime,
    native_request,
    number,
    offers,
    optional,
    text,
    words,
)

INLINE = {"1.0": 1, "2.0": 2, "3.0": 3, "4.0": 7, "4.1": 11, "4.2": 13, "4.3": 15}
WRAPPER = {"1.0": 4, "2.0": 5, "3.0": 6, "4.0": 8, "4.1": 12, "4.2": 14, "4.3": 16}
ENDINGS = {"png": "image/png", "jpg": "image/jpeg", "gif": "image/gif"}
DATA_TYPES = {
    1: "sponsor",
    2: "description",
    3: "rating",
    4: "likes",
    5: "downloads",
    6: "price",
    7: "sale_price",
    8: "phone",
    9: "address",
    10: "description2",
    11: "display_url",
    12: "call_to_action",
}


def _within(value, low, high):
    """A limit of 0 is no limit: senders use it for "unknown"."""
    return value >= (number(low) or 0) and value <= (number(high) or value)


def _has_size(size, w, h):
    def read(key):
        return optional(number, size.get(key)) or 0

    if (read("w"), read("h")) == (w, h):
        return True
    if read("wratio") and read("hratio"):
        return w * read("hratio") == h * read("wratio") and w >= read("wmin")
    return False


def _allows(allowed, kind):
    return bool({mime(kind), f"{kind.split('/')[0]}/*", "*/*"} & set(map(mime, allowed)))


def _tags(creative):
    """A banner's markup without its comments."""
    return re.sub("<!--.*?-->", "", creative["markup"].lower())


def needs_script(creative):
    if creative["type"] != "banner":
        return "javascript" in creative.get("mime", "")
    rest = re.sub('<script.*?</script>|<img[^>]*width="1"[^>]*>', "", _tags(creative))
    return "<script" in _tags(creative) and not re.search("<(img|iframe|a) ", rest)


def full_screen_slot(slot, device):
    """An interstitial's banner, with the range of sizes that Prebid's extension allows."""
    least = device
    for name in ("ext", "prebid", "interstitial"):
        least = optional(members, least.get(name)) or {}
    largest = [*offers(members, slot.get("format")), slot][0]
    size = {side: optional(number, largest.get(side)) or 0 for side in "wh"}
    if max(size.values()) <= 1:
        scale = max(optional(number, device.get("pxratio")) or 1, 1)
        size = {side: (optional(number, device.get(side)) or 0) // scale for side in "wh"}
    limits = {}
    for side, name in (("w", "minwidthperc"), ("h", "minheightperc")):
        percent = optional(number, least.get(name))
        limits[f"{side}min"] = size[side] * (100 if percent is None else percent) // 100
        limits[f"{side}max"] = size[side]
    return limits | slot if least and min(size.values()) > 0 else slot


def banner_misfits(slot, creative):
    w, h, markup = creative["w"], creative["h"], _tags(creative)
    exact = {"w": slot.get("w"), "h": slot.get("h")}
    if not any(_has_size(size, w, h) for size in [exact, *offers(members, slot.get("format"))]):
        wmin, wmax, hmin, hmax = (number(slot.get(k)) for k in ("wmin", "wmax", "hmin", "hmax"))
        is_range = wmin or wmax or hmin or hmax
        if not (is_range and _within(w, wmin, wmax) and _within(h, hmin, hmax)):
            yield "size"
    kinds = {kind for kind, tag in ((3, "<script"), (4, "<iframe")) if tag in markup}
    if (kinds or {2 if "<img" in markup else 1}) & set(each(number, slot.get("btype"))):
        yield "btype"
    if (allowed := words(slot.get("mimes"))) and not _allows(allowed, "text/html"):
        loaded = " ".join(re.findall(r'src="[^"]*"', markup))
        types = [kind for ending, kind in ENDINGS.items() if f".{ending}" in loaded]
        types += ["application/javascript"] if 3 in kinds else []
        if not (types and all(_allows(allowed, kind) for kind in types)):
            yield "mime"


def protocols_of(slot):
    """None if the slot names none."""
    codes = each(number, slot.get("protocols"))
    return codes + [code for code in each(number, slot.get("protocol")) if code] or None


def stream_misfits(slot, creative):
    seconds = creative["duration"]
    if not _allows(offers(text, slot.get("mimes")), creative["mime"]):
        yield "mime"
    exact = each(number, slot.get("rqddurs"))
    is_in_range = _within(seconds, slot.get("minduration"), slot.get("maxduration"))
    if not is_in_range or (exact and seconds not in exact):
        yield "duration"
    if not _within(seconds, 0, slot.get("poddur")):
        yield "pod_duration"
    if "bitrate" in creative and not _within(
        creative["bitrate"], slot.get("minbitrate"), slot.get("maxbitrate")
    ):
        yield "bitrate"
    if creative["type"] == "video" and number(slot.get("linearity")) == 2:
        yield "linearity"
    delivery = each(number, slot.get("delivery"))
    if delivery and not ({1} if "mpegurl" in creative["mime"].lower() else {2, 3}) & set(delivery):
        yield "delivery"
    codes = protocols_of(slot)
    table = INLINE if "media_url" in creative else WRAPPER
    oldest = float(creative.get("vast_version", 2)) if "vast_url" in creative else 2
    if codes and not any(table[v] in codes for v in table if float(v) >= oldest):
        yield "protocol"


def _image_fits(wanted, image):
    for side in "wh":
        least, exact = number(wanted.get(f"{side}min")), number(wanted.get(side))
        if image[side] < (least or 0) or (exact and not least and image[side] != exact):
            return False
    allowed = words(wanted.get("mimes"))
    return not allowed or _allows(allowed, ENDINGS.get(image["url"].rpartition(".")[2], ""))


def _clip(creative):
    return {"type": "video"} | creative["video"]


def _fillings(asset, creative):
    """Every answer to an asset that the creative can give."""
    title, img, data, video = (
        None if is_absent(asset.get(kind)) else optional(members, asset[kind])
        for kind in ("title", "img", "data", "video")
    )
    heading = creative.get("title")
    if title is not None and heading and _within(len(heading), 0, title.get("len")):
        yield {"title": {"text": heading}}
    if img is not None:
        by_type = {1: ["icon"], 2: ["icon"], 3: ["image"]}
        names = by_type.get(number(img.get("type")), ["image", "icon"])
        for image in (creative[name] for name in names if name in creative):
            if _image_fits(img, image):
                yield {"img": {key: image[key] for key in ("url", "w", "h")}}
    if data is not None:
        value = (creative | creative.get("data", {})).get(DATA_TYPES.get(number(data.get("type"))))
        if value is not None and _within(len(value), 0, data.get("len")):
            yield {"data": {"value": value}}
    if video is not None and "video" in creative:
        misfits = optional(list, stream_misfits(video, _clip(creative)))
        if misfits == []:
            yield {"video": {}}


def _assets(request):
    assets = each(members, request["assets"])
    return [(number(asset.get("id"), index), asset) for index, asset in enumerate(assets)]


def native_misfits(slot, creative):
    assets = [asset for _, asset in _assets(native_request(slot)[0])]
    if any(number(a.get("required")) and not any(_fillings(a, creative)) for a in assets):
        yield "required_asset"
    elif not any(any(_fillings(asset, creative)) for asset in assets):
        yield "no_asset"


def banner_markup_faults(slot, creative, bid):
    own_size, formats = (creative["w"], creative["h"]), offers(members, slot.get("format"))
    fitting = [size for size in (slot, *formats) if _has_size(size, *own_size)]
    ratios = [
        (None, None)
        if (optional(number, size.get("w")), optional(number, size.get("h"))) == own_size
        else (optional(number, size.get("wratio")), optional(number, size.get("hratio")))
        for size in fitting
    ]
    if fitting and (bid.get("wratio"), bid.get("hratio")) not in ratios:
        yield "declared_ratio"
    if (bid.get("w"), bid.get("h")) != (creative["w"], creative["h"]):
        yield "declared_size"
    pieces = re.split(r"\$\{[^}]*\}", creative["markup"])
    if not re.search("[^<>\"']*".join(map(re.escape, pieces)), bid["adm"]):
        yield "markup"


def stream_markup_faults(slot, creative, bid):
    try:
        root = ElementTree.fromstring(bid["adm"])
    except ElementTree.ParseError:
        yield "vast_syntax"
        return
    table, kind = (INLINE, "InLine") if "media_url" in creative else (WRAPPER, "Wrapper")
    code, ad = table.get(root.get("version")), root.find(f"{{*}}Ad/{{*}}{kind}")
    if root.tag.rpartition("}")[2] != "VAST" or code is None or ad is None:
        yield "vast_structure"
        return

    def content(name):
        return (ad.findtext(f".//{{*}}{name}") or "").strip()

    codes = protocols_of(slot)
    if (codes and code not in codes) or bid.get("protocol", code) != code:
        yield "vast_version"
    required = ["AdSystem", "Impression", "AdTitle" if kind == "InLine" else "VASTAdTagURI"]
    if kind == "InLine" and float(root.get("version")) >= 4:
        required.append("UniversalAdId")
    if kind == "InLine" and float(root.get("version")) >= 4.1:
        required.append("AdServingId")
    if not all(map(content, required)):
        yield "vast_structure"
    seconds = creative["duration"]
    if bid.get("dur") != seconds:
        yield "declared_duration"
    if kind == "Wrapper":
        return
    if content("Duration") != f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}":
        yield "vast_duration"
    file = ad.find(".//{*}MediaFile")
    if file is None or not {"delivery", "type", "width", "height"} <= set(file.attrib):
        yield "vast_structure"
    elif mime(file.get("type")) != mime(creative["mime"]):
        yield "vast_mime"
    elif "${" not in creative["media_url"] and content("MediaFile") != creative["media_url"]:
        yield "markup"


def _answers(answer, filling):
    ((kind, content),) = filling.items()
    kinds = answer.keys() & {"title", "img", "data", "video"}
    return kinds == {kind} and content.items() <= answer[kind].items()


def native_markup_faults(slot, creative, bid):
    request, is_wrapped = native_request(slot)
    try:
        response = json.loads(bid["adm"])
    except ValueError:
        yield "native_syntax"
        return
    version = optional(text, request.get("ver")) or optional(text, slot.get("ver"))
    if is_wrapped != ("native" in response) and (is_wrapped or version in ("1.1", "1.2")):
        yield "native_wrapping"
    response = response.get("native", response)
    if not response.get("link", {}).get("url"):
        yield "native_link"
    wanted, answers = _assets(request), response.get("assets", [])
    given = [answer.get("id") for answer in answers]
    if any(number(asset.get("required")) and key not in given for key, asset in wanted):
        yield "required_asset"
    for answer in answers:
        asked = [asset for key, asset in wanted if key == answer.get("id")]
        if (
            len(asked) != 1
            or given.count(answer["id"]) > 1
            or not any(
                _answers(answer, filling)
                for asset in asked
                for filling in _fillings(asset, creative)
            )
        ):
            yield "native_asset"
        elif "video" in answer:
            clip = _clip(creative)
            vast = {"adm": answer["video"].get("vasttag", ""), "dur": clip["duration"]}
            yield from stream_markup_faults(members(asked[0]["video"]), clip, vast)
    offered = {
        (optional(number, tracker.get("event")), method)
        for tracker in offers(members, request.get("eventtrackers"))
        for method in offers(number, tracker.get("methods"))
    }
    trackers, pixels = response.get("eventtrackers", []), response.get("imptrackers", [])
    if any((t["event"], t["method"]) not in offered or t["url"] in pixels for t in trackers):
        yield "native_tracker"
    if not pixels and not any(tracker["event"] == 1 for tracker in trackers):
        yield "native_tracker"
    if "privacy" in response and not optional(number, request.get("privacy")):
        yield "native_privacy"


MEDIA = {
    "banner": (1, banner_misfits, banner_markup_faults),
    "video": (2, stream_misfits, stream_markup_faults),
    "audio": (3, stream_misfits, stream_markup_faults),
    "native": (4, native_misfits, native_markup_faults),
}
"""For each medium: its `mtype`, its rules of fit, and its rules of markup."""
