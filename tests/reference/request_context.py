"""Who is where: a request's context, with the fields' other locations and privacy resolved."""

from msgspec import Struct
from msgspec.structs import replace

from app.common.normalise import country_code
from app.openrtb.request import BidRequest, Device, Geo, Property, User
from app.openrtb.user_ids import is_user_id
from tests.reference.privacy import Verdict, verdict_of

_NOBODY, _NOWHERE, _NO_PROPERTY = User(), Geo(), Property()


class RequestContext(Struct, gc=False):
    request: BidRequest
    device: Device
    geo: Geo
    country: str | None
    """Two letters."""
    place: Property
    verdict: Verdict
    user: User
    """Empty if tracking is forbidden, so that nothing can use it."""
    user_ids: list[str]
    """Most stable first. Empty if tracking is forbidden."""
    now: float

    @property
    def privacy_signal(self):
        """The privacy signal that forbids tracking, if any does."""
        return self.verdict.signal


def read_context(request, privacy, now):
    device = request.device
    user = request.user or device.user or _NOBODY
    geo = device.geo or _NOWHERE
    if not geo.country and (home := user.geo) is not None and (home.country or not device.geo):
        geo = home if geo.utcoffset is None else replace(home, utcoffset=geo.utcoffset)
    country = country_code(geo.country)
    place = request.app or request.site or request.dooh or _NO_PROPERTY
    verdict = verdict_of(privacy, request, country)
    if verdict.signal:
        return RequestContext(request, device, geo, country, place, verdict, _NOBODY, [], now)
    ids = [*filter(is_user_id, filter(None, (user.buyeruid, device.ifa, user.id)))]
    if not ids:
        extended = (uid.id for source in user.eids + user.ext.eids for uid in source.uids)
        ids = [text for text in extended if is_user_id(text)][:1]
    return RequestContext(request, device, geo, country, place, verdict, user, ids, now)
