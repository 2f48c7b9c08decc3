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


def _extended_ids(user, sources):
    """The usable extended ids, best first. With listed sources, each is written `source:id`."""
    given = [
        (entry.source.strip().lower(), uid.id)
        for entry in user.eids + user.ext.eids
        for uid in entry.uids
        if is_user_id(uid.id)
    ]
    if sources is None:
        return [text for _, text in given]
    return [f"{s}:{text.strip()}" for wanted in sources for s, text in given if s == wanted]


def read_context(request, privacy, now, has_opted_out=lambda _: False):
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
    ids = ids or _extended_ids(user, privacy.eid_sources)[:1]
    if any(map(has_opted_out, ids)):
        verdict = verdict._replace(signal="opt_out", may_attribute=False, may_locate=False)
        return RequestContext(request, device, geo, country, place, verdict, _NOBODY, [], now)
    return RequestContext(request, device, geo, country, place, verdict, user, ids, now)
