"""The schema of the catalog's top level, its exchanges and its other small sections."""

import base64
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from app.catalog.ensembles.sources import convert
from app.catalog.schema.creatives import Code, Creative
from app.catalog.schema.dialects import DialectName
from app.catalog.schema.fields import (
    Currency,
    Domain,
    Id,
    Lower,
    Number,
    Origin,
    Secret,
    Section,
    Share,
    Text,
    TimeZone,
    Whole,
    name_in,
)
from app.catalog.schema.identity import Identity, Sync
from app.catalog.schema.insertion_orders import InsertionOrder
from app.catalog.schema.limits import Budget, FrequencyCap
from app.catalog.schema.line_items import LineItem, Priors
from bidder_core.frequency import Owner
from bidder_core.models.kinds import MODEL_KINDS, SOURCE_KEYS, ModelKind

DEFAULT_EXCHANGE = "default"


def key_bytes(text: str) -> bytes:
    """Decode either alphabet of base64, padded or not."""
    return base64.b64decode(text.strip().rstrip("=") + "==", altchars=b"-_")


def _key(text: str) -> str:
    """Return a price key if it is 32 bytes in base64, or raise ValueError."""
    with suppress(ValueError):
        if len(key_bytes(text)) == 32:
            return text
    raise ValueError("expected 32 bytes in base64")


class PriceEncryption(Section):
    """Google's scheme, which OpenX and Index Exchange use too."""

    encryption_key: Annotated[Secret, AfterValidator(_key)]
    integrity_key: Annotated[Secret, AfterValidator(_key)]
    unit: Annotated[Literal["micros_per_impression", "micros_cpm"], Lower] = "micros_per_impression"
    macro: Annotated[str, Field(pattern=r"^(\$\{[\w:]+\}|%%\w+%%)$")] = "${AUCTION_PRICE}"


BillOn = Annotated[Literal["billing", "win", "pixel", "first", "view"], Lower]
"""`first` is whichever comes first of `billing` and `pixel`. With `view`, only views cost."""


class BillOnByMedium(Section):
    """The types of creative that are booked on another event than the exchange's `bill_on`."""

    banner: BillOn | None = None
    video: BillOn | None = None
    audio: BillOn | None = None
    native: BillOn | None = None


class Exchange(Section):
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    secret: Secret | None = None
    seat: Text | None = None
    seller_member_id: Id | None = None
    dialect: Annotated[str, name_in(DialectName), Lower] = "openrtb"
    billing_ids: tuple[Annotated[Id, Field(gt=0)], ...] = ()
    """Those that we may bid with, in order of preference. With none, any that is offered."""
    provider_id: Id | None = None
    """Our id in the exchange's list of ad technology providers, to which users may consent."""
    auction: Annotated[Literal["first", "second"], Lower] = "second"
    """This and the next two stand in for a request's `at`, `tmax` and `cattax` if it has none."""
    tmax: Annotated[Number, Field(gt=0, le=60_000)] | None = None
    cattax: Annotated[Code, Field(gt=0)] = 1
    secure: bool = False
    """Every impression needs HTTPS, whatever its `secure` says."""
    bill_on: BillOn = "billing"
    bill_on_by_medium: BillOnByMedium | None = None
    hold_seconds: Annotated[Number, Field(gt=0, le=3600)] = 15
    notice_hours: Annotated[Number, Field(gt=0, le=48)] = 24
    """How long a bid's notice and tracking URLs work."""
    network_ms: Annotated[Number, Field(ge=0, le=10_000)] = 5
    """The part of `tmax` that the network takes."""
    view_risk_premium: Share = 0
    price_encryption: PriceEncryption | None = None
    gzip: bool = False
    """Compress responses when the request offers gzip."""
    no_bid_status: Literal[200, 204] = 204
    allowed_origins: tuple[Origin, ...] = ()
    """The sites whose pages may post bid requests from a browser, as Prebid.js does."""
    sync: Sync | None = None

    @property
    def dialect_name(self) -> DialectName:
        return DialectName[self.dialect.upper()]

    def bill_on_for(self, medium: str) -> str:
        """Return the event that books an ad of this type of creative."""
        return getattr(self.bill_on_by_medium, medium, None) or self.bill_on

    @property
    def has_own_hold(self) -> bool:
        """Whether the catalog gives `hold_seconds`, which then replaces a medium's usual delay."""
        return "hold_seconds" in self.model_fields_set


Days = Annotated[Number, Field(ge=0, le=90)]


class Attribution(Section):
    post_click_days: Days = 30
    post_view_days: Days = 1
    secret: Secret | None = None
    """If set, the conversion route requires it."""
    allows_pixel: bool = False
    """Whether the conversion pixel works all the same. A page cannot keep a secret."""


class Transparency(Section):
    """What the EU's Digital Services Act wants shown with an ad."""

    behalf: Annotated[Text, Field(max_length=100)]
    paid: Annotated[Text, Field(max_length=100)]


class Advertiser(Section):
    id: Id
    name: str = ""
    domain: Domain
    click_domains: tuple[Domain, ...] = ()
    """Other domains to which a click may be sent on, such as those of its ad servers."""
    paused: bool = False
    timezone: TimeZone = "UTC"
    budget: Budget = Budget()
    frequency_cap: FrequencyCap | None = None
    attribution: Attribution = Attribution()
    dsa: Transparency | None = None


class _ModelEntry(Section):
    id: Id
    name: str = ""
    paused: bool = False
    file: str | None = None


def _file_name_or_ensemble(given: object) -> object:
    """Convert a library's model that is given inline, so that only our own JSON is stored."""
    is_file_name = isinstance(given, str) and "\n" not in given
    return given if given is None or is_file_name else convert(given)


_SOURCE_FIELDS: dict[str, Any] = {
    kind.key: (dict[str, Any] | None if entry.is_json else str | None, None)
    for kind, entry in MODEL_KINDS.items()
}
if TYPE_CHECKING:
    _WithSources = _ModelEntry
else:
    _WithSources = create_model("_WithSources", __base__=_ModelEntry, **_SOURCE_FIELDS)


class CustomModel(_WithSources):
    trees: Annotated[dict[str, Any] | str | None, BeforeValidator(_file_name_or_ensemble)] = None
    """A text is the name of a file."""

    @property
    def inline_kinds(self) -> list[ModelKind]:
        """Return the kinds whose key is given. There is one, unless the model is in a file."""
        return [kind for kind in ModelKind if getattr(self, kind.key) is not None]

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if len(self.inline_kinds) + (self.file is not None) != 1:
            *others, last = "file", *SOURCE_KEYS
            raise ValueError(f"give exactly one of {', '.join(others)} and {last}")
        return self


class ValueList(Section):
    """The members of `postal_code_list[ID]`, `deal_list[ID]` or `geo_radius_list[ID]`."""

    id: Id
    name: str = ""
    values: list[Any] | None = None
    file: str | None = None


VendorId = Annotated[Whole, Field(gt=0, lt=2**16)]
Purpose = Annotated[Whole, Field(ge=2, le=24)]


def _allows_interest(purpose: int) -> int:
    """Refuse a purpose for which TCF Europe allows only consent."""
    if 3 <= purpose <= 6:
        raise ValueError(f"purpose {purpose} needs consent, so it cannot be listed here")
    return purpose


InterestPurpose = Annotated[Purpose, AfterValidator(_allows_interest)]


class Privacy(Section):
    """The bidder's entries in the vendor lists of TCF Europe and Canada, and whose ids it uses."""

    eid_sources: tuple[Annotated[Text, Lower], ...] | None = None
    """The sources whose extended ids are used, most preferred first. Without it, any is."""
    tcf_vendor_id: VendorId | None = None
    """Without it, no user is tracked where GDPR applies."""
    tcf_legitimate_interests: list[InterestPurpose] = []
    """Any other purpose is registered on consent."""
    tcf_flexible_purposes: list[InterestPurpose] = []
    tcf_canada_vendor_id: VendorId | None = None
    tcf_canada_implied_consents: list[Purpose] = []
    """Any other purpose is registered on express consent."""
    tcf_canada_flexible_purposes: list[Purpose] = []


class Header(Section):
    """The top level. Each item of its lists is validated on its own."""

    currency: Currency = "USD"
    exchange_rates: dict[Currency, Annotated[Number, Field(ge=1e-6, le=1e6)]] = {}
    priors: Priors = Priors()
    privacy: Privacy = Privacy()
    identity: Identity = Identity()
    own_segments: tuple[Id, ...] = ()
    """The ids of segments that are only ever loaded. A request's segment with one is ignored."""
    id_map: Any = None
    taxonomy_files: dict[Code, Text | dict[Text, tuple[Text, ...]]] = {}
    """By `cattax`: a file's name, or each code with its parents, which is how it is stored."""
    exchanges: list[Any] = []
    advertisers: list[Any]
    insertion_orders: list[Any] = []
    custom_models: list[Any] = []
    creatives: list[Any]
    line_items: list[Any]
    postal_code_lists: list[Any] = []
    deal_lists: list[Any] = []
    geo_radius_lists: list[Any] = []


@dataclass(frozen=True)
class Catalog:
    header: Header
    exchanges: dict[str, Exchange]
    advertisers: dict[int, Advertiser]
    insertion_orders: dict[int, InsertionOrder]
    custom_models: dict[int, CustomModel]
    creatives: dict[int, Creative]
    line_items: dict[int, LineItem]
    postal_code_lists: dict[int, ValueList]
    deal_lists: dict[int, ValueList]
    geo_radius_lists: dict[int, ValueList]

    def order_of(self, item: LineItem) -> InsertionOrder | None:
        """Return a line item's insertion order, if it has one."""
        order_id = item.insertion_order_id
        return None if order_id is None else self.insertion_orders.get(order_id)

    def zone_of(self, owner: LineItem | InsertionOrder) -> str:
        """Return the time zone of a line item or an order, or else that of the level above it."""
        if owner.timezone:
            return owner.timezone
        if isinstance(owner, LineItem) and (order := self.order_of(owner)):
            return self.zone_of(order)
        advertiser = self.advertisers.get(owner.advertiser_id)
        return advertiser.timezone if advertiser else "UTC"

    def zone_of_object(self, owner: Owner, object_id: int) -> str:
        """Return the time zone of an object's frequency windows, or UTC for an unknown object."""
        if owner is Owner.LINE_ITEM:
            item = self.line_items.get(object_id)
            return self.zone_of(item) if item else "UTC"
        if owner is Owner.INSERTION_ORDER:
            order = self.insertion_orders.get(object_id)
            return self.zone_of(order) if order else "UTC"
        if owner is Owner.CREATIVE:
            creative = self.creatives.get(object_id)
            return (
                self.zone_of_object(Owner.ADVERTISER, creative.advertiser_id) if creative else "UTC"
            )
        advertiser = self.advertisers.get(object_id)
        return advertiser.timezone if advertiser else "UTC"
