"""The parts of a bid request that the bidder uses, at both their 2.5 and 2.6 locations.

A field marked RESTRICTS limits what may be bid. If it cannot be read, the nearest enclosing
object that has an `unreadable` field is not bid on. Any other unreadable field is dropped.
"""

from typing import Annotated

from msgspec import Meta, Struct, field

RESTRICTS = Meta(extra={"restricts": True})
MAX_BODY_BYTES = 256 * 1024
"""The largest request, before and after inflating."""
MAX_NESTING = 64
MAX_IMPRESSIONS = 100

Int = Annotated[int, Meta(ge=-(2**31), le=2**31)]
Limit = Annotated[Int, RESTRICTS]
Codes = Annotated[tuple[Int, ...], RESTRICTS]
MOST_LONG = 2**53
LongId = Annotated[int, Meta(ge=0, le=MOST_LONG)]
"""An id of over 32 bits, which JSON often has in quotes."""
LongIds = Annotated[tuple[LongId, ...], RESTRICTS]
Word = Annotated[str, Meta(pattern=r"\A[^,]*\Z")]
"""A code, a domain or the like. One with a comma is a list in a list, which repair splits."""
Names = Annotated[tuple[Word, ...], RESTRICTS]
Seats = Annotated[tuple[str, ...], RESTRICTS]
"""A seat's name may have any characters."""
Name = Annotated[str, RESTRICTS]
Floor = Annotated[float, Meta(ge=-1e12, le=1e12), RESTRICTS]
Degrees = Annotated[float, Meta(ge=-1e12, le=1e12)]
Identifier = Annotated[str, Meta(min_length=1, max_length=1024), RESTRICTS]
NO_FLOOR = -1.0
"""Unlike a floor of 0, it does not take the place of the impression's."""
UNREADABLE = "$unreadable"


class Part(Struct, frozen=True, gc=False, omit_defaults=True):
    """An object of a request. Its fields are all that the request record holds of it."""


class Guarded(Part, frozen=True, kw_only=True):
    """An object that is not bid on if one of its restrictions cannot be read."""

    unreadable: str = field(default="", name=UNREADABLE)
    """The path of a restriction that could not be read."""


class Format(Part, frozen=True):
    w: Int = 0
    h: Int = 0
    wratio: Int = 0
    hratio: Int = 0
    wmin: Limit = 0


class Medium(Guarded, frozen=True, kw_only=True):
    battr: Codes = ()
    api: tuple[Int, ...] = ()


class SizeRange(Part, frozen=True):
    wmin: Limit = 0
    wmax: Limit = 0
    hmin: Limit = 0
    hmax: Limit = 0


class BannerExt(Part, frozen=True):
    flexslot: SizeRange | None = None


class Banner(Medium, frozen=True):
    w: Int = 0
    h: Int = 0
    format: tuple[Format, ...] = ()
    wmin: Limit = 0
    wmax: Limit = 0
    hmin: Limit = 0
    hmax: Limit = 0
    btype: Codes = ()
    mimes: Names = ()
    pos: Int = 0
    ext: BannerExt = BannerExt()


class DurationFloor(Part, frozen=True):
    mindur: Limit = 0
    maxdur: Limit = 0
    bidfloor: Floor = NO_FLOOR


DurationFloors = Annotated[tuple[DurationFloor, ...], RESTRICTS]


class Stream(Medium, frozen=True, kw_only=True):
    mimes: Names = ()
    minduration: Limit = 0
    maxduration: Limit = 0
    rqddurs: Codes = ()
    protocols: Codes = ()
    protocol: Annotated[Int | tuple[Int, ...], RESTRICTS] = ()
    minbitrate: Limit = 0
    maxbitrate: Limit = 0
    delivery: Codes = ()
    podid: Name = ""
    poddur: Limit = 0
    maxseq: Limit = 0
    poddedupe: Codes = ()
    sequence: Int = 0
    mincpmpersec: Floor = 0.0
    durfloors: DurationFloors = ()


class Video(Stream, frozen=True):
    w: Int = 0
    h: Int = 0
    pos: Int = 0
    plcmt: Int = 0
    placement: Int = 0
    linearity: Limit = 0
    boxingallowed: Limit = 1


class Audio(Stream, frozen=True):
    pass


class TextAsset(Part, frozen=True):
    type: Limit = 0
    len: Limit = 0


class ImageAsset(Part, frozen=True):
    type: Limit = 0
    w: Limit = 0
    h: Limit = 0
    wmin: Limit = 0
    hmin: Limit = 0
    mimes: Names = ()


class Asset(Part, frozen=True):
    id: Annotated[Int | None, RESTRICTS] = None
    required: Limit = 0
    title: TextAsset | None = None
    img: ImageAsset | None = None
    data: TextAsset | None = None
    video: Video | None = None


class EventTracker(Part, frozen=True):
    event: Int = 0
    methods: tuple[Int, ...] = ()


class NativeLayout(Guarded, frozen=True):
    ver: str = ""
    assets: Annotated[tuple[Asset, ...], RESTRICTS] = ()
    eventtrackers: tuple[EventTracker, ...] = ()


class NativeRequest(NativeLayout, frozen=True):
    native: NativeLayout | None = None
    """Version 1.0 wraps the layout."""


class Native(Medium, frozen=True):
    ver: str = ""
    request: str | NativeRequest = ""
    request_native: str | NativeRequest = ""
    assets: Annotated[tuple[Asset, ...], RESTRICTS] = ()
    eventtrackers: tuple[EventTracker, ...] = ()


class CreativeConstraints(Part, frozen=True):
    mtypes: Codes = ()
    maxduration: Limit = 0


class DealExt(Part, frozen=True):
    deal_type: Limit = 0
    billing_id: LongIds = ()
    creative_constraints: Annotated[CreativeConstraints | None, RESTRICTS] = None


class Deal(Guarded, frozen=True):
    id: Name = ""
    bidfloor: Floor = NO_FLOOR
    bidfloorcur: Name = ""
    at: Limit = 0
    wseat: Seats = ()
    wseats: Seats = ()
    wadomain: Names = ()
    mincpmpersec: Floor = 0.0
    durfloors: DurationFloors = ()
    ext: DealExt = DealExt()


class Marketplace(Part, frozen=True):
    private_auction: Limit = 0
    deals: tuple[Deal, ...] = ()


class Metric(Part, frozen=True):
    type: str = ""
    value: Annotated[float, Meta(ge=0, le=1)] | None = None


class Quantity(Part, frozen=True):
    multiplier: Annotated[float, Meta(ge=1e-6, le=1e6), RESTRICTS] = 1.0


class ExcludedCreative(Part, frozen=True):
    buyer_creative_id: str = ""


class ImpressionExt(Part, frozen=True):
    qty: Annotated[Quantity | None, RESTRICTS] = None
    billing_id: LongIds = ()
    excluded_creatives: tuple[ExcludedCreative, ...] = ()
    allowed_restricted_category: tuple[Int, ...] = ()


class Impression(Guarded, frozen=True):
    id: Identifier
    banner: Banner | None = None
    video: Video | None = None
    audio: Audio | None = None
    native: Native | None = None
    tagid: str = ""
    bidfloor: Floor = 0.0
    bidfloorcur: Name = ""
    secure: Limit = 0
    instl: Int = 0
    exp: Int = 0
    pmp: Annotated[Marketplace | None, RESTRICTS] = None
    metric: tuple[Metric, ...] = ()
    qty: Annotated[Quantity | None, RESTRICTS] = None
    ext: ImpressionExt | None = None
    # These belong elsewhere, and are obeyed here too.
    badv: Names = ()
    bcat: Names = ()
    battr: Codes = ()


class Named(Part, frozen=True):
    id: str = ""
    name: str = ""


class Segment(Part, frozen=True):
    id: str = ""
    value: str = ""


class ProviderExt(Part, frozen=True):
    segtax: Int = 0


class Provider(Named, frozen=True):
    segment: tuple[Segment, ...] = ()
    ext: ProviderExt = ProviderExt()


class Content(Part, frozen=True):
    len: Int | None = None
    livestream: Int | None = None
    genre: str = ""
    contentrating: str = ""
    network: Named = Named()
    cat: tuple[Word, ...] = ()
    cattax: Int = 0
    data: tuple[Provider, ...] = ()


class Property(Named, frozen=True):
    """A site, an app or an out-of-home screen."""

    domain: str = ""
    page: str = ""
    bundle: str = ""
    storeurl: str = ""
    mobile: Int | None = None
    cat: tuple[Word, ...] = ()
    sectioncat: tuple[Word, ...] = ()
    pagecat: tuple[Word, ...] = ()
    cattax: Int = 0
    publisher: Named = Named()
    content: Content = Content()


class Geo(Part, frozen=True):
    country: str = ""
    region: str = ""
    city: str = ""
    metro: str = ""
    zip: str = ""
    utcoffset: Int | None = None
    lat: Degrees | None = None
    lon: Degrees | None = None


class Uid(Part, frozen=True):
    id: str = ""


class ExtendedId(Part, frozen=True):
    source: str = ""
    uids: tuple[Uid, ...] = ()


class _Identified(Part, frozen=True):
    consent: str = ""
    eids: tuple[ExtendedId, ...] = ()


class ConsentedProviders(Part, frozen=True):
    consented_providers: tuple[LongId, ...] = ()


class UserExt(_Identified, frozen=True):
    consented_providers_settings: ConsentedProviders | None = None


class User(_Identified, frozen=True):
    id: str = ""
    buyeruid: str = ""
    yob: Int = 0
    gender: str = ""
    geo: Geo | None = None
    data: tuple[Provider, ...] = ()
    ext: UserExt = UserExt()


class Brand(Part, frozen=True):
    brand: str = ""
    version: tuple[str, ...] = ()


class StructuredAgent(Part, frozen=True):
    browsers: tuple[Brand, ...] = ()
    platform: Brand = Brand()
    model: str = ""


class InterstitialSizes(Part, frozen=True):
    """The least of a full-screen slot that a banner must cover, in percent."""

    minwidthperc: Int = 100
    minheightperc: Int = 100


class PrebidDevice(Part, frozen=True):
    interstitial: InterstitialSizes | None = None


class DeviceExt(Part, frozen=True):
    prebid: PrebidDevice = PrebidDevice()
    atts: Annotated[Int | None, RESTRICTS] = None


class Device(Part, frozen=True):
    ua: str = ""
    sua: StructuredAgent | None = None
    geo: Geo | None = None
    ip: str = ""
    ipv6: str = ""
    devicetype: Int = 0
    make: str = ""
    model: str = ""
    os: str = ""
    osv: str = ""
    language: str = ""
    langb: str = ""
    carrier: str = ""
    mccmnc: str = ""
    ifa: str = ""
    lmt: Limit = 0
    dnt: Limit = 0
    user: User | None = None
    js: Int = 1
    w: Int = 0
    h: Int = 0
    pxratio: Annotated[float, Meta(ge=0, le=1000)] = 1.0
    ext: DeviceExt = DeviceExt()


class Dsa(Part, frozen=True):
    dsarequired: Limit = 0
    pubrender: Limit = 1


class Signals(Part, frozen=True):
    coppa: Limit = 0
    gdpr: Annotated[Int | None, RESTRICTS] = None
    gpc: Annotated[Int | str, RESTRICTS] = 0
    us_privacy: Name = ""
    gpp: Name = ""
    gpp_sid: Codes = ()
    lgpd: Limit = 0
    dsa: Annotated[Dsa | None, RESTRICTS] = None


class Regulations(Signals, frozen=True):
    ext: Signals = Signals()


class PrivacyTreatments(Part, frozen=True):
    """Google's reasons why an ad must not be personalised."""

    non_personalized_ads_reason: Codes = ()
    storagerestrict: Limit = 0
    allow_user_data_collection: Limit = 1


class NotificationToken(Part, frozen=True):
    payload: str = ""


class BidFeedback(Part, frozen=True):
    """How an earlier bid fared."""

    creative_status_code: Int = 0
    event_notification_token: NotificationToken = NotificationToken()
    minimum_bid_to_win: Annotated[float, Meta(ge=0, le=1e12)] | None = None


class RequestExt(Part, frozen=True):
    privacy_treatments: Annotated[PrivacyTreatments | None, RESTRICTS] = None
    bid_feedback: tuple[BidFeedback, ...] = ()


class BidRequest(Guarded, frozen=True):
    id: Identifier
    imp: Annotated[tuple[Impression, ...], Meta(min_length=1, max_length=MAX_IMPRESSIONS)]
    site: Property | None = None
    app: Property | None = None
    dooh: Property | None = None
    device: Device = Device()
    user: User | None = None
    regs: Annotated[Regulations | None, RESTRICTS] = None
    at: Int = 0
    tmax: Annotated[float, Meta(ge=-1e12, le=1e12), RESTRICTS] = 0.0
    test: Limit = 0
    cur: Names = ()
    wseat: Seats = ()
    bseat: Seats = ()
    bcat: Names = ()
    acat: Names = ()
    cattax: Limit = 0
    badv: Names = ()
    bapp: Names = ()
    wlang: Names = ()
    wlangb: Names = ()
    ext: RequestExt = RequestExt()
    pmp: Annotated[Marketplace | None, RESTRICTS] = None
    """It belongs in each impression, and stands in where one has none."""
