"""Adds tracking to a banner's HTML: pixels, and the scripts that report views and clicks."""

import html
import re
from collections.abc import Iterable
from importlib.resources import files

from app.openrtb.creative_fit import BannerFormat, pixel
from app.openrtb.macros import TrackerUrls

_DOCTYPE = re.compile(r"\s*<!doctype[^>]*>", re.IGNORECASE)


def _source(name: str) -> str:
    """Return one of this folder's scripts on one line, without its comments."""
    lines = map(str.strip, files("app.openrtb").joinpath(name).read_text().splitlines())
    return "".join(line for line in lines if not line.startswith("//"))


_VIEW_SCRIPT, _CLICK_SCRIPT = _source("report_view.js"), _source("report_click.js")


def _script(source: str, marker_id: str, urls: Iterable[str]) -> str:
    """Return a script element. Its input is in attributes, so no URL becomes part of its code."""
    listed = html.escape(" ".join(urls))
    return f'<script data-marker="{marker_id}" data-urls="{listed}">{source}</script>'


def _with_marker(markup: str, marker_id: str, banner: BannerFormat) -> str:
    """Put an invisible box of the banner's size where the markup starts. It takes up no room."""
    style = f"position:absolute;width:{banner.w}px;height:{banner.h}px;pointer-events:none"
    box = f'<div id="{marker_id}" style="{style}"></div>'
    doctype = _DOCTYPE.match(markup)  # It has its effect only at the very start.
    return f'{doctype[0] if doctype else ""}<div style="position:relative">{box}</div>{markup}'


def write_banner(markup: str, banner: BannerFormat, trackers: TrackerUrls, bid_id: str) -> str:
    """Return the markup with these trackers. Views and clicks need a script each."""
    marker_id = f"ad-{bid_id}"
    scripts = [
        _script(source, marker_id, trackers[event])
        for event, source in (("view", _VIEW_SCRIPT), ("click", _CLICK_SCRIPT))
        if trackers.get(event)
    ]
    if scripts:
        markup = _with_marker(markup, marker_id, banner)
    return "".join([markup, *map(pixel, trackers.get("impression", ())), *scripts])
