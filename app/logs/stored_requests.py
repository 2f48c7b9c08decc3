"""Reduces a sampled request to what may be stored, and what a later bid on it would read.

Decoding has already dropped every field that the bidder never reads. Ids give way to their keyed
hashes, and consent strings to the verdict that the engine reached on them.
"""

import re

from msgspec.structs import replace

from app.common.normalise import ENCODED_URL
from app.common.user_hash import KeyedHash
from app.logs.batches import SampledRequest
from app.openrtb.request import BidRequest, Device, Geo, Impression, Property, Regulations, User
from app.openrtb.user_ids import is_user_id

_DEGREE_DECIMALS = 2
"""Two decimals are about a kilometre, which the TCF does not count as a precise location."""
_PARAMETER_BUT_ID = re.compile(r"(?<=[?&])(?!id=)[^&]*")
_HOST = re.compile(r"\s*((?:\w+:)?//)?(?:[^/?#]*@)?([^/?#]*)")


def stand_in_id(user_hash: int) -> str:
    """Return the id that a stored request has in place of its user's own."""
    return f"hash-{user_hash}"


def _user_of(request: BidRequest) -> User:
    return request.user or request.device.user or User()


def user_hashes(request: BidRequest, sampled: SampledRequest, hash_user: KeyedHash) -> list[int]:
    """Return the user's hash, and then that of each other id that segments may be loaded under."""
    if not sampled.user:
        return []
    user = _user_of(request)
    ids = filter(is_user_id, (user.buyeruid, request.device.ifa, user.id))
    return [*dict.fromkeys([sampled.user, *map(hash_user, ids)])]


def _host_of(url: str) -> str:
    """Return a URL without its login, path and query, which can name a person."""
    if encoded := ENCODED_URL.match(url):
        return encoded[1]
    found = _HOST.match(url)
    assert found
    return (found[1] or "") + found[2]


def _without_paths(seller: Property | None) -> Property | None:
    return seller and replace(
        seller,
        page=_host_of(seller.page),
        domain=_host_of(seller.domain),
        storeurl=_PARAMETER_BUT_ID.sub("", seller.storeurl),
    )


def _coarse(geo: Geo | None, sampled: SampledRequest) -> Geo | None:
    """Round a location's latitude and longitude, or remove them if they may not be used."""
    if geo is None or (geo.lat is None and geo.lon is None):
        return geo
    if not sampled.may_locate or geo.lat is None or geo.lon is None:
        return replace(geo, lat=None, lon=None)
    return replace(geo, lat=round(geo.lat, _DEGREE_DECIMALS), lon=round(geo.lon, _DEGREE_DECIMALS))


def _stored_device(device: Device, sampled: SampledRequest) -> Device:
    return replace(
        device,
        ifa="",
        ip="",
        ipv6="",
        geo=_coarse(device.geo, sampled),
        lmt=int(not sampled.may_track),
        dnt=0,
        user=None,
    )


def _stored_user(user: User, sampled: SampledRequest) -> User:
    geo = _coarse(user.geo, sampled)
    if not sampled.may_track:
        return User(geo=geo)
    stand_in = stand_in_id(sampled.user) if sampled.user else ""
    return User(buyeruid=stand_in, yob=user.yob, gender=user.gender, geo=geo, data=user.data)


def stored_request(
    request: BidRequest, impression: Impression, sampled: SampledRequest
) -> BidRequest:
    """Return the request as it is stored, with only this one of its impressions."""
    regs = request.regs or Regulations()
    return replace(
        request,
        id="1",
        imp=(replace(impression, id="1"),),
        site=_without_paths(request.site),
        app=_without_paths(request.app),
        dooh=_without_paths(request.dooh),
        device=_stored_device(request.device, sampled),
        user=_stored_user(_user_of(request), sampled),
        ext=replace(request.ext, bid_feedback=()),
        regs=Regulations(gdpr=0, dsa=regs.dsa or regs.ext.dsa),
    )
