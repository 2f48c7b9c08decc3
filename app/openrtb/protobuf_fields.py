"""The numbers and the types that OpenRTB's fields have in protobuf, under their names in JSON.

IAB's file and Google's agree on all of these. IAB's extensions are here too, in field 99 of their
parent. An exchange's own extensions are declared with its dialect.
"""

from collections.abc import Mapping
from enum import IntEnum, auto
from typing import NamedTuple


class WireType(IntEnum):
    """How a value is framed. It is the lowest three bits of a field's key."""

    VARINT = 0
    FIXED64 = 1
    DELIMITED = 2
    FIXED32 = 5


class FieldType(IntEnum):
    """What a value is. Enums are INT32, and a flag is a BOOL."""

    INT32 = 0
    INT64 = auto()
    BOOL = auto()
    DOUBLE = auto()
    STRING = auto()
    MESSAGE = auto()

    @property
    def wire_type(self) -> WireType:
        if self is FieldType.DOUBLE:
            return WireType.FIXED64
        return WireType.DELIMITED if self >= FieldType.STRING else WireType.VARINT


class Field(NamedTuple):
    name: str
    number: int
    type: FieldType
    message: str = ""
    """The name of its message in the schema, if it is one."""
    is_exclusive: bool = False
    """Whether it is in its message's `oneof`, of which only the last that is given counts."""


Fields = tuple[Field, ...]
Schema = Mapping[str, Fields]
"""Messages by name."""


def _of_type(field_type: FieldType, numbers: dict[str, int]) -> Fields:
    """Declare fields of one type."""
    return tuple(Field(name, number, field_type) for name, number in numbers.items())


def integers(**numbers: int) -> Fields:
    """Declare fields of the type int32, or of an enum."""
    return _of_type(FieldType.INT32, numbers)


def long_integers(**numbers: int) -> Fields:
    """Declare fields of the type int64."""
    return _of_type(FieldType.INT64, numbers)


def flags(**numbers: int) -> Fields:
    """Declare fields of the type bool."""
    return _of_type(FieldType.BOOL, numbers)


def doubles(**numbers: int) -> Fields:
    """Declare fields of the type double."""
    return _of_type(FieldType.DOUBLE, numbers)


def strings(**numbers: int) -> Fields:
    """Declare fields of the type string."""
    return _of_type(FieldType.STRING, numbers)


def messages(**fields: tuple[int, str]) -> Fields:
    """Declare fields that are messages, each with its number and its message's name."""
    return tuple(Field(name, n, FieldType.MESSAGE, kind) for name, (n, kind) in fields.items())


def _one_of(fields: Fields) -> Fields:
    """Put the fields in their message's `oneof`."""
    return tuple(field._replace(is_exclusive=True) for field in fields)


def extended(schema: Schema, *extensions: Schema) -> Schema:
    """Return a schema with further messages, and with further fields in those that it has."""
    merged = dict(schema)
    for extension in extensions:
        merged |= {name: merged.get(name, ()) + fields for name, fields in extension.items()}
    return merged


_SELLER = strings(id=1, name=2, domain=3, cat=4, sectioncat=5, pagecat=6) + messages(
    publisher=(11, "Named"), content=(12, "Content")
)
REQUEST: Schema = {
    "BidRequest": strings(id=1, wseat=9, cur=11, bcat=12, badv=13, bapp=16, bseat=17, wlang=18)
    + strings(wlangb=20, acat=23)
    + integers(at=7, tmax=8, cattax=21)
    + flags(test=15)
    + messages(imp=(2, "Imp"), device=(5, "Device"), user=(6, "User"), regs=(14, "Regs"))
    + _one_of(messages(site=(3, "Site"), app=(4, "App"), dooh=(22, "Dooh"))),
    "Imp": strings(id=1, tagid=7, bidfloorcur=9)
    + flags(instl=6, secure=12)
    + doubles(bidfloor=8)
    + integers(exp=14)
    + messages(banner=(2, "Banner"), video=(3, "Video"), native=(13, "Native"), audio=(15, "Audio"))
    + messages(pmp=(11, "Pmp"), metric=(17, "Metric"), qty=(20, "Qty")),
    "Metric": strings(type=1) + doubles(value=2),
    "Qty": doubles(multiplier=1),
    "Banner": integers(w=1, h=2, pos=4, btype=5, battr=6, api=10)
    + integers(wmax=11, hmax=12, wmin=13, hmin=14)
    + strings(mimes=7)
    + messages(format=(15, "Format")),
    "Format": integers(w=1, h=2, wratio=3, hratio=4, wmin=5),
    "Video": strings(mimes=1, podid=30)
    + integers(linearity=2, minduration=3, maxduration=4, protocol=5, w=6, h=7, sequence=9)
    + integers(battr=10, minbitrate=12, maxbitrate=13, delivery=16, pos=17, api=19, protocols=21)
    + integers(placement=26, maxseq=28, poddur=29, rqddurs=32, plcmt=35, poddedupe=37)
    + flags(boxingallowed=14)
    + doubles(mincpmpersec=34)
    + messages(durfloors=(36, "DurFloors")),
    "Audio": strings(mimes=1, podid=27)
    + integers(minduration=2, maxduration=3, protocols=4, sequence=6, battr=7, minbitrate=9)
    + integers(maxbitrate=10, delivery=11, api=13, maxseq=21, poddur=25, rqddurs=26)
    + doubles(mincpmpersec=30)
    + messages(durfloors=(31, "DurFloors")),
    "DurFloors": integers(mindur=1, maxdur=2) + doubles(bidfloor=3),
    "Native": _one_of(strings(request=1) + messages(request_native=(50, "NativeRequest")))
    + strings(ver=2)
    + integers(api=3, battr=4),
    "NativeRequest": strings(ver=1) + messages(assets=(6, "Asset"), eventtrackers=(13, "Tracker")),
    "Asset": integers(id=1)
    + flags(required=2)
    + _one_of(messages(title=(3, "Title"), img=(4, "Image"), video=(5, "Video"), data=(6, "Text"))),
    "Title": integers(len=1),
    "Image": integers(type=1, w=2, h=3, wmin=4, hmin=5) + strings(mimes=6),
    "Text": integers(type=1, len=2),
    "Tracker": integers(event=1, methods=2),
    "Pmp": flags(private_auction=1) + messages(deals=(2, "Deal")),
    "Deal": strings(id=1, bidfloorcur=3, wseat=4, wadomain=5)
    + doubles(bidfloor=2, mincpmpersec=8)
    + integers(at=6)
    + messages(durfloors=(9, "DurFloors")),
    "Site": _SELLER + strings(page=7) + flags(mobile=15) + integers(cattax=16),
    "App": _SELLER + strings(bundle=8, storeurl=16) + integers(cattax=17),
    "Dooh": strings(id=1, name=2, domain=6)
    + messages(publisher=(5, "Named"), content=(8, "Content")),
    "Named": strings(id=1, name=2),
    "Content": strings(cat=7, contentrating=10, genre=22)
    + flags(livestream=13)
    + integers(len=16, cattax=27)
    + messages(data=(28, "Data"), network=(30, "Named")),
    "Device": flags(dnt=1, js=16, lmt=23)
    + strings(ua=2, ip=3, ipv6=9, carrier=10, language=11, make=12, model=13, os=14, osv=15)
    + strings(ifa=20, mccmnc=30, langb=32)
    + integers(devicetype=18, w=25, h=26)
    + doubles(pxratio=28)
    + messages(geo=(4, "Geo"), sua=(31, "UserAgent"), ext=(99, "DeviceExt")),
    "DeviceExt": integers(atts=1),
    "UserAgent": messages(browsers=(1, "Brand"), platform=(2, "Brand")) + strings(model=6),
    "Brand": strings(brand=1, version=2),
    "Geo": doubles(lat=1, lon=2)
    + strings(country=3, region=4, metro=6, city=7, zip=8)
    + integers(utcoffset=10),
    "User": strings(id=1, buyeruid=2, gender=4, consent=10)
    + integers(yob=3)
    + messages(geo=(7, "Geo"), data=(8, "Data"), eids=(11, "Eid"), ext=(99, "UserExt")),
    "UserExt": strings(consent=1) + messages(eids=(2, "Eid")),
    "Data": strings(id=1, name=2) + messages(segment=(3, "Segment")),
    "Segment": strings(id=1, value=3),
    "Eid": strings(source=1) + messages(uids=(2, "Uid")),
    "Uid": strings(id=1),
    "Regs": flags(coppa=1, gdpr=4)
    + strings(gpp=2, us_privacy=5)
    + integers(gpp_sid=3)
    + messages(ext=(99, "RegsExt")),
    "RegsExt": flags(gdpr=1) + strings(us_privacy=2, gpc=3) + messages(dsa=(4, "Dsa")),
    "Dsa": integers(dsarequired=1, pubrender=2),
}
"""Every field of `request.py` that has a protobuf form."""

RESPONSE: Schema = {
    "BidResponse": strings(id=1, bidid=3, cur=4) + messages(seatbid=(2, "SeatBid")),
    "SeatBid": messages(bid=(1, "Bid")) + strings(seat=2),
    "Bid": strings(id=1, impid=2, adid=4, nurl=5, adm=6, adomain=7, cid=9, crid=10, dealid=13)
    + strings(bundle=14, cat=15, burl=22, lurl=23, language=25, langb=29)
    + doubles(price=3)
    + integers(attr=11, w=16, h=17, api=18, protocol=19, exp=21, wratio=26, hratio=27)
    + integers(cattax=30, apis=31, dur=32, mtype=33)
    + messages(adm_native=(50, "NativeResponse"), ext=(99, "BidExt")),
    "BidExt": messages(dsa=(2, "DsaResponse")),
    "DsaResponse": strings(behalf=1, paid=2) + flags(adrender=4),
    "NativeResponse": strings(ver=1, imptrackers=4)
    + messages(assets=(2, "AssetResponse"), link=(3, "Link"), eventtrackers=(8, "TrackerResponse")),
    "Link": strings(url=1, clicktrackers=2),
    "TrackerResponse": integers(event=1, method=2) + strings(url=3),
    "AssetResponse": integers(id=1)
    + messages(title=(3, "TitleResponse"), img=(4, "ImageResponse"))
    + messages(video=(5, "VideoResponse"), data=(6, "TextResponse")),
    "TitleResponse": strings(text=1),
    "ImageResponse": strings(url=1) + integers(w=2, h=3),
    "VideoResponse": strings(vasttag=1),
    "TextResponse": strings(value=2),
}
"""Every field that the bidder writes."""
