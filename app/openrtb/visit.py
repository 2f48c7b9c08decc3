"""Who is where: a request's context, with the fields' other locations and privacy resolved."""

from msgspec import Struct
from msgspec.structs import replace

from app.common.normalise import country_code
from app.openrtb.privacy import PrivacyRules
from app.openrtb.request import BidRequest, Device, Geo, Property, User

_NOBODY, _NOWHERE, _NO_PROPERTY = User(), Geo(), Property()
PLACEHOLDER_IDS = frozenset(("0", "-1", "null", "none", "undefined", "unknown", "nil", "n/a"))


class RequestContext(Struct, gc=False):
    request: BidRequest
    device: Device
    geo: Geo
    country: str | None
    """Two letters."""
    place: Property
    objection: str
    """The privacy signal that forbids tracking, if any does."""
    user: User
    """Empty if there is an objection, so that nothing can use it."""
    user_ids: list[str]
    """Most stable first. Empty if there is an objection."""
    now: float


def is_user_id(text: str) -> bool:
    """False for the zeros and placeholders that many users would share."""
    return bool(text.strip("0- ")) and (len(text) > 9 or text.lower() not in PLACEHOLDER_IDS)


def read_visit(request: BidRequest, privacy: PrivacyRules, now: float) -> RequestContext:
    device = request.device
    user = request.user or device.user or _NOBODY
    geo = device.geo or _NOWHERE
    if not geo.country and (home := user.geo) is not None and (home.country or not device.geo):
        geo = home if geo.utcoffset is None else replace(home, utcoffset=geo.utcoffset)
    country = country_code(geo.country)
    place = request.app or request.site or request.dooh or _NO_PROPERTY
    if objection := privacy.objection(request.regs, device, user, country):
        return RequestContext(request, device, geo, country, place, objection, _NOBODY, [], now)
    ids = [*filter(is_user_id, filter(None, (user.buyeruid, device.ifa, user.id)))]
    if not ids:
        extended = (uid.id for source in user.eids or user.ext.eids for uid in source.uids)
        ids = [text for text in extended if is_user_id(text)][:1]
    return RequestContext(request, device, geo, country, place, "", user, ids, now)
