"""Writes VAST 2.0 to 4.3 for a linear video or audio ad, inline or as a wrapper."""

import re
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

from app.openrtb.creative_fit import StreamFormat
from app.openrtb.macros import Links

_AD_SYSTEM = "<AdSystem>rtb-bidder</AdSystem>"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class VastAd(NamedTuple):
    creative_format: StreamFormat
    creative_id: int
    title: str
    is_clickable: bool


def _url(tag: str, url: str, attributes: str = "") -> str:
    """Return an element that holds a URL."""
    return f"<{tag}{attributes}><![CDATA[{url.replace(']]>', ']]%3E')}]]></{tag}>"


def _trackers(version: str, links: Links) -> tuple[str, str]:
    """Return the trackers of the ad and of its Linear.

    Before VAST 4.0, the first quartile stands in for a view.
    """
    viewable, tracking = "", _url("Tracking", links.complete, ' event="complete"')
    if version >= "4":
        viewable = f"<ViewableImpression>{_url('Viewable', links.view)}</ViewableImpression>"
    else:
        tracking = _url("Tracking", links.view, ' event="firstQuartile"') + tracking
    return viewable, f"<TrackingEvents>{tracking}</TrackingEvents>"


def _media_files(creative_format: StreamFormat, url: str) -> str:
    """Return the MediaFiles element, with the ad's one file."""
    delivery = "streaming" if creative_format.is_streamed else "progressive"
    attributes = f' delivery="{delivery}" type={quoteattr(creative_format.mime)}'
    attributes += f' width="{creative_format.w}" height="{creative_format.h}"'
    if creative_format.bitrate:
        attributes += f' bitrate="{creative_format.bitrate}"'
    return f"<MediaFiles>{_url('MediaFile', url, attributes)}</MediaFiles>"


def _inline(ad: VastAd, version: str, url: str, links: Links, bid_id: str) -> str:
    """Return the InLine element of an ad whose media file is at this URL."""
    viewable, tracking = _trackers(version, links)
    minutes, seconds = divmod(ad.creative_format.seconds, 60)
    duration = f"<Duration>{minutes // 60:02}:{minutes % 60:02}:{seconds:02}</Duration>"
    clicks = ""
    if ad.is_clickable:
        clicks = f"<VideoClicks>{_url('ClickThrough', links.click)}</VideoClicks>"
    title = f"<AdTitle>{escape(_NOT_XML.sub('', ad.title))}</AdTitle>"
    impression, media = _url("Impression", links.impression), _media_files(ad.creative_format, url)
    if version < "4":
        head = title + impression
        creative = f"<Linear>{duration}{tracking}{clicks}{media}</Linear>"
    else:
        serving_id = f"<AdServingId>{bid_id}</AdServingId>" if version > "4.0" else ""
        head = impression + serving_id + title + viewable
        id_value = ' idValue="unknown"' if version == "4.0" else ""
        creative = f'<UniversalAdId idRegistry="unknown"{id_value}>unknown</UniversalAdId>'
        creative += f"<Linear>{tracking}{duration}{media}{clicks}</Linear>"
    creatives = f'<Creatives><Creative id="{ad.creative_id}">{creative}</Creative></Creatives>'
    return f"<InLine>{_AD_SYSTEM}{head}{creatives}</InLine>"


def _wrapper(version: str, url: str, links: Links) -> str:
    """Return the Wrapper element of an ad whose own VAST is at this URL."""
    viewable, tracking = _trackers(version, links)
    clicks = f"<VideoClicks>{_url('ClickTracking', links.click)}</VideoClicks>"
    return (
        f"<Wrapper>{_AD_SYSTEM}{_url('VASTAdTagURI', url)}{_url('Impression', links.impression)}"
        f"{viewable}<Creatives><Creative><Linear>{tracking}{clicks}</Linear></Creative></Creatives>"
        "</Wrapper>"
    )


def write_vast(ad: VastAd, version: str, url: str, links: Links, bid_id: str) -> str:
    """Return an ad's VAST document. `url` is the media file, or the VAST that is wrapped."""
    wraps = ad.creative_format.wraps
    body = _wrapper(version, url, links) if wraps else _inline(ad, version, url, links, bid_id)
    kind = ' adType="audio"' if version > "4.0" and not ad.creative_format.is_video else ""
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><VAST version="{version}">'
        f'<Ad id="{ad.creative_id}"{kind}>{body}</Ad></VAST>'
    )
