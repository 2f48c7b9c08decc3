"""Full-screen slots, which take any banner that covers enough of the screen."""

from app.engine.text.spans import start_of
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import Record, step


@step
def allow_smaller_banners(work: Workspace, device: Record, imp: Record) -> None:
    """Give an interstitial's banner the range of sizes that `device.ext.prebid.interstitial` means.

    The largest is its first format, or the screen if that is 1x1 or absent. A banner that has a
    range of its own keeps it.
    """
    banner, least = imp.banner, device.ext.prebid.interstitial
    has_range = (banner.wmin | banner.wmax | banner.hmin | banner.hmax) != 0
    if not (imp.instl and least.is_present and banner.is_present) or has_range:
        return
    width, height = banner.w, banner.h
    if banner.format:
        first = work.request.formats[start_of(banner.format)]
        width, height = first.w, first.h
    if width <= 1 and height <= 1:
        pixel_ratio = max(device.pxratio, 1.0)
        width, height = int(device.w / pixel_ratio), int(device.h / pixel_ratio)
    if width > 0 and height > 0:
        banner.wmin, banner.wmax = width * least.minwidthperc // 100, width
        banner.hmin, banner.hmax = height * least.minheightperc // 100, height
