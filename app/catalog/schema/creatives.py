"""The schema of creatives."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from app.catalog.schema.fields import Id, Lower, Pixels, Section, Text, Url, Whole
from app.catalog.schema.limits import FrequencyCap
from bidder_core.units import DAY_SECONDS

Mime = Annotated[str, Field(pattern=r"^[\w.+-]+/[\w.+-]+$"), Lower]
Code = Annotated[Whole, Field(ge=0, lt=2**31)]
DataName = Literal[
    "rating",
    "likes",
    "downloads",
    "price",
    "sale_price",
    "phone",
    "address",
    "description2",
    "display_url",
]


def _listed(value: Any) -> Any:
    """Take one URL as a list of one."""
    return [value] if isinstance(value, str) else value


Urls = Annotated[tuple[Url, ...], Field(max_length=20), BeforeValidator(_listed)]


class Trackers(Section):
    """Other parties' URLs, which are called at each event of the ad."""

    impression: Urls = ()
    view: Urls = ()
    click: Urls = ()


class PlayerTrackers(Trackers):
    """Those of an ad that has video or audio."""

    creative_view: Urls = ()
    start: Urls = ()
    first_quartile: Urls = ()
    midpoint: Urls = ()
    third_quartile: Urls = ()
    complete: Urls = ()
    mute: Urls = ()
    unmute: Urls = ()
    pause: Urls = ()
    resume: Urls = ()
    rewind: Urls = ()
    skip: Urls = ()
    fullscreen: Urls = ()
    exit_fullscreen: Urls = ()
    close: Urls = ()
    error: Urls = ()


class _Creative(Section):
    id: Id
    advertiser_id: Id
    name: str = ""
    paused: bool = False
    click_url: Url | None = None
    categories: tuple[Text, ...] = ()
    category_taxonomy: Code = 1
    categories_by_taxonomy: dict[Code, tuple[Text, ...]] = {}
    attributes: tuple[Code, ...] = ()
    apis: tuple[Code, ...] = ()
    """Frameworks that it needs, such as MRAID."""
    language: Annotated[str, Field(pattern=r"^[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8})*$")] | None = None
    bundle: Text | None = None
    """The store id of the app that it advertises."""
    renders_dsa: bool = False
    """Whether the ad itself shows who paid for it, as the Digital Services Act requires."""
    restricted_categories: tuple[Code, ...] = ()
    """Google's ids of the restricted categories that it is in, such as alcohol."""
    frequency_cap: FrequencyCap | None = None
    trackers: Trackers | None = None

    @property
    def tracker_urls(self) -> dict[str, tuple[str, ...]]:
        """The URLs of each event that has any."""
        return {event: urls for event, urls in self.trackers or () if urls}

    @property
    def all_categories(self) -> dict[int, tuple[str, ...]]:
        """Its codes in each taxonomy in which it has any. The first taxonomy is its main one."""
        given = {self.category_taxonomy: self.categories}
        for taxonomy, codes in sorted(self.categories_by_taxonomy.items()):
            given[taxonomy] = tuple(dict.fromkeys(given.get(taxonomy, ()) + codes))
        return {taxonomy: codes for taxonomy, codes in given.items() if codes}

    @property
    def tracks_clicks(self) -> bool:
        return self.click_url is not None

    @property
    def tracks_views(self) -> bool:
        return True

    @property
    def tracks_completions(self) -> bool:
        return isinstance(self, Video | Audio)

    def can_earn(self, revenue_type: str) -> bool:
        """Say whether its ads report the event that earns this type of revenue."""
        tracks = {"cpc": self.tracks_clicks, "viewable_cpm": self.tracks_views}
        return tracks.get(revenue_type, True)


class Banner(_Creative):
    type: Annotated[Literal["banner"], Lower] = "banner"
    w: Pixels
    h: Pixels
    markup: Annotated[str, Field(min_length=1, max_length=100_000)]
    mimes: tuple[Mime, ...] | None = None
    """What the markup loads. By default, what the endings of its URLs show."""
    measure_views: bool = False
    """Add the built-in script that reports a view."""

    @property
    def gets_script(self) -> bool:
        """Whether the bidder adds a script to the markup."""
        return self.measure_views or "click" in self.tracker_urls

    @property
    def tracks_clicks(self) -> bool:
        return "${CLICK_URL" in self.markup

    @property
    def tracks_views(self) -> bool:
        return self.measure_views or "${VIEW_URL}" in self.markup

    @model_validator(mode="after")
    def _has_a_page_to_click_to(self) -> Self:
        if "${CLICK_URL" in self.markup and self.click_url is None:
            raise ValueError("the markup has ${CLICK_URL}, so click_url is required")
        return self

    @model_validator(mode="after")
    def _can_call_view_trackers(self) -> Self:
        if "view" in self.tracker_urls and not self.measure_views:
            raise ValueError("a banner's view trackers need measure_views: true")
        return self


class Recording(Section):
    """Video or audio: a file, or an ad server's VAST."""

    duration: Annotated[Whole, Field(gt=0, lt=DAY_SECONDS)]
    mime: Mime
    bitrate: Annotated[Whole, Field(gt=0, le=10**6)] | None = None
    media_url: Url | None = None
    vast_url: Url | None = None
    """An ad server's VAST, which the bid wraps."""
    vast_version: Literal["2.0", "3.0", "4.0", "4.1", "4.2", "4.3"] | float = "2.0"

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.media_url is None) == (self.vast_url is None):
            raise ValueError("give either media_url or vast_url")
        if float(self.vast_version) not in (2, 3, 4, 4.1, 4.2, 4.3):
            raise ValueError("vast_version must be 2.0, 3.0 or 4.0 to 4.3")
        return self


class Video(Recording, _Creative):
    type: Annotated[Literal["video"], Lower]
    trackers: PlayerTrackers | None = None
    w: Pixels
    h: Pixels


class Audio(Recording, _Creative):
    type: Annotated[Literal["audio"], Lower]
    trackers: PlayerTrackers | None = None
    w: Pixels | None = None
    h: Pixels | None = None


class Image(Section):
    url: Url
    w: Pixels
    h: Pixels
    mime: Mime | None = None


class Clip(Recording):
    w: Pixels
    h: Pixels


class Native(_Creative):
    type: Annotated[Literal["native"], Lower]
    click_url: Url
    title: Text | None = None
    description: Text | None = None
    sponsor: Text | None = None
    call_to_action: Text | None = None
    image: Image | None = None
    icon: Image | None = None
    video: Clip | None = None
    data: dict[DataName, Text] = Field(default_factory=dict)
    trackers: PlayerTrackers | None = None

    @model_validator(mode="after")
    def _can_call_player_trackers(self) -> Self:
        events = [event for event in self.tracker_urls if event not in Trackers.model_fields]
        if events and self.video is None:
            raise ValueError(f"the tracker {events[0]} needs a video")
        return self


Creative = Banner | Video | Audio | Native
CREATIVE_TYPES: dict[str, type[Creative]] = {
    "banner": Banner,
    "video": Video,
    "audio": Audio,
    "native": Native,
}
