"""Which banners fit a slot."""

import re

from app.openrtb.forms import CreativeFormat, canonical_mimes, mimes_in
from app.openrtb.request import Banner

MTYPE = 1
_XHTML_TEXT, _XHTML_BANNER, _JAVASCRIPT, _IFRAME = 1, 2, 3, 4
_PICTURE = re.compile(r"<(img|picture|svg|video|canvas)\b|url\(")
_HANDLER = re.compile(r"<[^<>]*(\son[a-z]+\s*=|javascript:)")


def markup_kinds(markup: str) -> frozenset[int]:
    """The `btype` values that would block this markup."""
    markup = markup.lower()
    kinds = {
        kind for tag, kind in (("<script", _JAVASCRIPT), ("<iframe", _IFRAME)) if tag in markup
    }
    kinds = kinds or {_XHTML_BANNER if _PICTURE.search(markup) else _XHTML_TEXT}
    return frozenset(kinds | {_JAVASCRIPT} if _HANDLER.search(markup) else kinds)


def markup_mimes(markup: str) -> frozenset[str]:
    """What the markup loads or runs."""
    runs_script = _JAVASCRIPT in markup_kinds(markup)
    return mimes_in(markup) | ({"application/javascript"} if runs_script else set())


class BannerFormat(CreativeFormat, frozen=True):
    w: int
    h: int
    kinds: frozenset[int]
    mimes: frozenset[str]

    def mismatch(self, banner: Banner) -> str:
        """Why it does not fit, or nothing."""
        if not self._has_size_for(banner):
            return f"the slot does not take {self.w}x{self.h}"
        if not self.kinds.isdisjoint(banner.btype):
            return "btype blocks its kind of markup"
        allowed = canonical_mimes(banner.mimes)
        if allowed and "text/html" not in allowed and not (self.mimes and self.mimes <= allowed):
            return "mimes has neither text/html nor every type that it loads"
        return self.barred_by(banner)

    def _has_size_for(self, banner: Banner) -> bool:
        w, h = self.w, self.h
        if (banner.w, banner.h) == (w, h):
            return True
        for shape in banner.format:
            if (shape.w, shape.h) == (w, h):
                return True
            is_flexible = shape.wratio > 0 and shape.hratio > 0 and not (shape.w and shape.h)
            if is_flexible and w * shape.hratio == h * shape.wratio and w >= shape.wmin:
                return True
        if not (banner.wmin or banner.wmax or banner.hmin or banner.hmax):
            return False
        return _in_range(w, banner.wmin, banner.wmax, banner.w) and _in_range(
            h, banner.hmin, banner.hmax, banner.h
        )


def _in_range(pixels: int, least: int, most: int, preferred: int) -> bool:
    """The size range of OpenRTB 2.3. A side without one must have the preferred size."""
    if not (least or most):
        return pixels == preferred
    return least <= pixels <= (most or pixels)


def pixel(url: str) -> str:
    source = url.replace("&", "&amp;")
    return f'<img src="{source}" width="1" height="1" alt="" style="position:absolute">'
