"""How the checker reads a raw request: what is unambiguous is coerced, the rest is Unreadable."""

import json
import math
import re
from contextlib import suppress


class UnreadableError(Exception):
    pass


def is_absent(value):
    return value is None or (isinstance(value, str) and not value.strip())


def _single(value):
    while isinstance(value, list) and all(item == value[0] for item in value):
        value = value[0] if value else None
    return value


def number(value, default=None):
    if is_absent(value := _single(value)):
        return default
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return float(value.strip().lower() == "true")
    try:
        if math.isfinite(result := float(value)):
            return result
    except (TypeError, ValueError, OverflowError):
        pass
    raise UnreadableError(value)


def text(value, default=None):
    if is_absent(value := _single(value)):
        return default
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, list | dict):
        raise UnreadableError(value)
    return str(value)


def members(value):
    """An object's members; none for an absent one."""
    if is_absent(value := _single(value)):
        return {}
    if not isinstance(value, dict):
        raise UnreadableError(value)
    return value


def _listed(read, value, is_entry=False):
    """The items of a list in any spelling: nested, by index, as JSON in a text, or joined."""
    if isinstance(value, dict) and all(key.isdigit() for key in value) and not is_entry:
        value = list(value.values())
    if isinstance(value, list):
        return [item for entry in value for item in _listed(read, entry, is_entry=True)]
    if not isinstance(value, str) or (is_entry and read is text and "," not in value):
        return [value]
    with suppress(ValueError, RecursionError):
        if isinstance(parsed := json.loads(value), list | dict):
            return _listed(read, parsed)
    if read is number:
        return re.findall(r"[^][(){}'\",;|\s_]+", value)
    return re.findall(r"[^][(){}'\",;|\s]+", value) if read is text else [value]


def each(read, value):
    return [read(item) for item in _listed(read, value) if not is_absent(_single(item))]


def words(value):
    return [word.strip().lower() for word in each(text, value)]


def optional(read, value):
    """A description, which is dropped if it cannot be read."""
    try:
        return read(value)
    except UnreadableError:
        return None


def offers(read, value):
    """A list of what is on offer, in which an unreadable entry offers nothing."""
    items = (optional(read, item) for item in _listed(read, value) if not is_absent(_single(item)))
    return [item for item in items if item is not None]


def host(url):
    rest = url.strip().lower().split("://", 1)[-1].lstrip("/")
    return re.split("[/:?#]", rest)[0].strip(".").removeprefix("www.")


def mime(name):
    aliases = {"image/jpg": "image/jpeg", "audio/mp3": "audio/mpeg", "audio/x-m4a": "audio/mp4"}
    aliases["text/javascript"] = "application/javascript"
    aliases["application/vnd.apple.mpegurl"] = "application/x-mpegurl"
    name = name.split(";")[0].strip().lower()
    return aliases.get(name, name)


def native_request(native):
    """The native request, wherever the sender put it, and whether it was wrapped."""
    for body in (native.get("request"), native.get("request_native"), native):
        if isinstance(body := _single(body), str):
            try:
                body = json.loads(body)
            except ValueError:
                continue
        if isinstance(body, dict):
            inner = _single(body.get("native"))
            inner, is_wrapped = (inner, True) if isinstance(inner, dict) else (body, False)
            if inner.get("assets"):
                return inner, is_wrapped
    raise UnreadableError(native)
