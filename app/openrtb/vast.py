"""Writes VAST 2.0 to 4.3 for a linear video or audio ad, inline or as a wrapper.

Elements stand in the order of the IAB's schemas, which changed at version 4.0.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

from app.openrtb.creative_fit import StreamFormat
from app.openrtb.macros import Links, TrackerUrls

_AD_SYSTEM = "<AdSystem>rtb-bidder</AdSystem>"
_NAMESPACE = ' xmlns="http://www.iab.com/VAST"'
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_VPAID_APIS = (1, 2)
_PLAYER_EVENTS = {
    "creative_view": {"2.0": "creativeView"},
    "start": {"2.0": "start"},
    "first_quartile": {"2.0": "firstQuartile"},
    "midpoint": {"2.0": "midpoint"},
    "third_quartile": {"2.0": "thirdQuartile"},
    "complete": {"2.0": "complete"},
    "mute": {"2.0": "mute"},
    "unmute": {"2.0": "unmute"},
    "pause": {"2.0": "pause"},
    "resume": {"2.0": "resume"},
    "rewind": {"2.0": "rewind"},
    "skip": {"3.0": "skip"},
    "fullscreen": {"4.0": "playerExpand", "2.0": "fullscreen"},
    "exit_fullscreen": {"4.0": "playerCollapse", "3.0": "exitFullscreen"},
    "close": {"4.1": "closeLinear", "4.0": "close", "3.0": "closeLinear", "2.0": "close"},
}
"""For each of the catalog's events, its name in VAST from each version on, newest first."""


class VastAd(NamedTuple):
    creative_format: StreamFormat
    creative_id: int
    title: str
    is_clickable: bool


def _urls(tag: str, urls: Iterable[str], attributes: str = "") -> str:
    """Return an element for each URL."""
    return "".join(
        f"<{tag}{attributes}><![CDATA[{url.replace(']]>', ']]%3E')}]]></{tag}>" for url in urls
    )


def _tracking_events(version: str, links: Links, trackers: TrackerUrls) -> str:
    """Return the TrackingEvents element. Before 4.0, the first quartile stands in for a view."""
    own = {"complete": [links.complete], "first_quartile": [links.view] if version < "4" else []}
    elements = ""
    for event, names in _PLAYER_EVENTS.items():
        urls = [*own.get(event, ()), *trackers.get(event, ())]
        if urls and (name := next((n for since, n in names.items() if version >= since), None)):
            elements += _urls("Tracking", urls, f' event="{name}"')
    return f"<TrackingEvents>{elements}</TrackingEvents>"


def _ad_trackers(version: str, links: Links, trackers: TrackerUrls) -> str:
    """Return the Error, Impression and ViewableImpression elements that this version allows."""
    errors = trackers.get("error", ())
    impressions = _urls("Impression", [links.impression, *trackers.get("impression", ())])
    if version < "4":
        return _urls("Error", errors[:1]) + impressions
    views = _urls("Viewable", [links.view, *trackers.get("view", ())])
    return f"{_urls('Error', errors)}{impressions}<ViewableImpression>{views}</ViewableImpression>"


def _video_clicks(ad: VastAd, version: str, links: Links, trackers: TrackerUrls) -> str:
    """Return the VideoClicks element. The wrapped ad has the link, so a wrapper only tracks."""
    through, tracking = "", _urls("ClickTracking", trackers.get("click", ()))
    if ad.creative_format.wraps:
        tracking = _urls("ClickTracking", [links.click_pixel]) + tracking
    elif ad.is_clickable:
        through = _urls("ClickThrough", [links.click])
    clicks = through + tracking if version < "4" else tracking + through
    return clicks and f"<VideoClicks>{clicks}</VideoClicks>"


def _media_files(creative_format: StreamFormat, url: str) -> str:
    """Return the MediaFiles element, with the ad's one file."""
    delivery = "streaming" if creative_format.is_streamed else "progressive"
    attributes = f' delivery="{delivery}" type={quoteattr(creative_format.mime)}'
    attributes += f' width="{creative_format.w}" height="{creative_format.h}"'
    if creative_format.bitrate:
        attributes += f' bitrate="{creative_format.bitrate}"'
    is_program = creative_format.mime.startswith(("application/", "text/"))
    if is_program and not creative_format.apis.isdisjoint(_VPAID_APIS):
        attributes += ' apiFramework="VPAID"'
    return f"<MediaFiles>{_urls('MediaFile', [url], attributes)}</MediaFiles>"


def _inline(
    ad: VastAd, version: str, url: str, links: Links, trackers: TrackerUrls, bid_id: str
) -> str:
    """Return the InLine element of an ad whose media file is at this URL."""
    minutes, seconds = divmod(ad.creative_format.seconds, 60)
    duration = f"<Duration>{minutes // 60:02}:{minutes % 60:02}:{seconds:02}</Duration>"
    title = f"<AdTitle>{escape(_NOT_XML.sub('', ad.title))}</AdTitle>"
    events, media = (
        _tracking_events(version, links, trackers),
        _media_files(ad.creative_format, url),
    )
    clicks = _video_clicks(ad, version, links, trackers)
    if version < "4":
        head = title + _ad_trackers(version, links, trackers)
        creative = f"<Linear>{duration}{events}{clicks}{media}</Linear>"
    else:
        serving_id = f"<AdServingId>{bid_id}</AdServingId>" if version > "4.0" else ""
        head = _ad_trackers(version, links, trackers) + serving_id + title
        id_value = ' idValue="unknown"' if version == "4.0" else ""
        creative = f"<Linear>{events}{duration}{media}{clicks}</Linear>"
        creative += f'<UniversalAdId idRegistry="unknown"{id_value}>unknown</UniversalAdId>'
    creatives = f'<Creatives><Creative id="{ad.creative_id}">{creative}</Creative></Creatives>'
    return f"<InLine>{_AD_SYSTEM}{head}{creatives}</InLine>"


def _wrapper(ad: VastAd, version: str, url: str, links: Links, trackers: TrackerUrls) -> str:
    """Return the Wrapper element of an ad whose own VAST is at this URL."""
    linear = _tracking_events(version, links, trackers) + _video_clicks(
        ad, version, links, trackers
    )
    tracking = _ad_trackers(version, links, trackers)
    tracking += f"<Creatives><Creative><Linear>{linear}</Linear></Creative></Creatives>"
    tag = _urls("VASTAdTagURI", [url])
    return f"<Wrapper>{_AD_SYSTEM}{tag + tracking if version < '4' else tracking + tag}</Wrapper>"


def write_vast(
    ad: VastAd, version: str, url: str, links: Links, trackers: TrackerUrls, bid_id: str
) -> str:
    """Return an ad's VAST document. `url` is the media file, or the VAST that is wrapped."""
    if ad.creative_format.wraps:
        body = _wrapper(ad, version, url, links, trackers)
    else:
        body = _inline(ad, version, url, links, trackers, bid_id)
    namespace = _NAMESPACE if version >= "4" else ""
    kind = ' adType="audio"' if version > "4.0" and not ad.creative_format.is_video else ""
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><VAST version="{version}"{namespace}>'
        f'<Ad id="{ad.creative_id}"{kind}>{body}</Ad></VAST>'
    )
