"""Seeded live traffic: bid requests that never repeat, with the long tail of a real bid stream.

Each trait can be switched on alone. The JSON is joined from pieces of text, which is several
times as fast as serialising objects. Locust's image runs this too, so it needs only the
standard library.
"""

import random
import zlib
from bisect import bisect
from collections.abc import Iterator
from enum import StrEnum, auto
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from loadtest import consent, inventory
from loadtest.traffic import DEVICE_TYPES, LANGUAGES, SEGMENTS, TMAX_MS


class Trait(StrEnum):
    """A way in which real traffic differs from a few requests that are sent over and over."""

    TAILS = auto()
    """Sites, user agents and towns follow Zipf's law, and each floor is new."""
    CONSENT = auto()
    TRACE = auto()
    """Each request and each notice has a header with a value of its own."""
    SEVERAL = auto()
    """Some requests have two to four impressions."""
    GZIP = auto()
    DEALS = auto()
    NOTICES = auto()
    """The sender follows some bids with win, billing and loss notices."""


class LiveTraffic(NamedTuple):
    """The settings of a stream of requests. By default it has every trait."""

    traits: frozenset[Trait] = frozenset(Trait)
    targeted_share: float = 1.0
    """The share of requests from a domain that the catalog targets."""
    is_mixed: bool = False
    """Whether it has apps, TV, video, native and audio, with eids, sua and GPP."""
    is_protobuf: bool = False
    """Whether `streams.py` sends the same requests in protobuf."""


class Request(NamedTuple):
    """The body of a bid request as it is sent, and the headers that only some requests have."""

    body: bytes
    headers: dict[str, str]


SPARSE = LiveTraffic(targeted_share=0.052)
"""Nearly every request from a targeted domain gets a bid, so 5% of these do."""
MIXED = LiveTraffic(is_mixed=True)

CONSENT_SHARE, SEVERAL_SHARE, GZIP_SHARE, DEALS_SHARE = 0.3, 0.1, 0.5, 0.2
WEB_SHARE, APP_SHARE = 0.5, 0.35
"""These are shares of mixed traffic, and the rest of it is TV."""
EIDS_SHARE, SUA_SHARE, GPP_SHARE = 0.6, 0.5, 0.3

_MEDIA_OUTSIDE_TV = ("banner",) * 12 + ("video",) * 2 + ("native",) * 2 + ("audio",)
"""TV is all video, so the whole is 60% banner, 25% video, 10% native and 5% audio."""
_ZIPF_EXPONENT = 1.05
_FEW_SITES, _FEW_TOWNS = 50, 20
_DEVICE_TYPES, _CONNECTED_TV = tuple(DEVICE_TYPES), 3
_SEGMENTS_OF_A_USER, _MOST_EIDS, _MOST_DEALS = 6, 15, 5
_GZIP_WINDOW_BITS, _GZIP_MEMORY_LEVEL = 16 + 13, 4
"""A request is small, and clearing zlib's default tables would take longer than compressing it."""
_SELLERS = ",".join(
    f'{{"asi":"{name}.example","sid":"48213","hp":1}}' for name in ("wrapper", "exchange")
)
_SUPPLY_CHAIN = f'{{"complete":1,"ver":"1.0","nodes":[{_SELLERS}]}}'


@cache
def _zipf_weights(population: int) -> list[float]:
    """Return the cumulative weights of the ranks, from the most common to the rarest."""
    return list(accumulate(rank**-_ZIPF_EXPONENT for rank in range(1, population + 1)))


def gzipped(body: bytes) -> bytes:
    compressor = zlib.compressobj(wbits=_GZIP_WINDOW_BITS, memLevel=_GZIP_MEMORY_LEVEL)
    return compressor.compress(body) + compressor.flush()


class _Generator:
    """Draws the requests of one stream. Its methods return pieces of JSON."""

    def __init__(self, traffic: LiveTraffic, seed: int) -> None:
        self._traffic, self._rng = traffic, random.Random(seed)
        self._random = self._rng.random
        self._has_tails = Trait.TAILS in traffic.traits

    def request(self) -> Request:
        """Return the next request."""
        body, headers = self._body().encode(), {}
        if Trait.TRACE in self._traffic.traits:
            headers["X-Request-Id"] = self._uuid()
        if self._has(Trait.GZIP, GZIP_SHARE):
            body, headers["Content-Encoding"] = gzipped(body), "gzip"
        return Request(body, headers)

    def _has(self, trait: Trait, share: float) -> bool:
        """Draw whether this request shows the trait, which it can only if the trait is on."""
        return trait in self._traffic.traits and self._random() < share

    def _has_if_mixed(self, share: float) -> bool:
        return self._traffic.is_mixed and self._random() < share

    def _below(self, count: int) -> int:
        """Draw a whole number under `count`, in a third of the time that `randrange` takes."""
        return int(self._random() * count)

    def _rank(self, population: int, few: int) -> int:
        """Draw one of the population by Zipf's law, or one of a few if there are no tails."""
        if not self._has_tails:
            return self._below(few)
        weights = _zipf_weights(population)
        return bisect(weights, self._random() * weights[-1], hi=population - 1)

    def _uuid(self) -> str:
        digits = self._rng.randbytes(16).hex()
        return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"

    def _body(self) -> str:
        channel = self._random() if self._traffic.is_mixed else 0
        is_web, is_tv = channel < WEB_SHARE, channel >= WEB_SHARE + APP_SHARE
        source = self._rank(inventory.SITES if is_web else inventory.APPS, _FEW_SITES)
        publisher = source % inventory.PUBLISHERS
        if is_web:
            is_targeted = self._random() < self._traffic.targeted_share
            site_or_app = inventory.site(source, self._uuid(), is_targeted=is_targeted)
        else:
            site_or_app = inventory.app(source, is_tv=is_tv)
        has_consent = self._has(Trait.CONSENT, CONSENT_SHARE)
        return (
            f'{{"id":"{self._uuid()}","imp":[{self._impressions(source, publisher, is_tv)}],'
            f'{site_or_app},"device":{self._device(is_web, is_tv)},'
            f'"user":{self._user(is_web, has_consent)},"at":1,"tmax":{TMAX_MS},"cur":["USD"],'
            f"{inventory.block_lists(publisher)},"
            f'"source":{{"fd":1,"tid":"{self._uuid()}","ext":{{"schain":{_SUPPLY_CHAIN}}}}},'
            f'"regs":{self._regulations(has_consent)}}}'
        )

    def _impressions(self, source: int, publisher: int, is_tv: bool) -> str:
        """Return the impressions, each for another placement of the site or app `source`."""
        count = 2 + self._below(3) if self._has(Trait.SEVERAL, SEVERAL_SHARE) else 1
        has_deals, first = self._has(Trait.DEALS, DEALS_SHARE), self._below(inventory.PLACEMENTS)
        medium = "video" if is_tv else "banner"
        if self._traffic.is_mixed and not is_tv:
            medium = self._rng.choice(_MEDIA_OUTSIDE_TV)
        impressions = []
        for number in range(count):
            placement = source * inventory.PLACEMENTS + (first + number) % inventory.PLACEMENTS
            floor_cpm = 0.05 + 0.45 * (self._random() if self._has_tails else placement % 10 / 10)
            deals = self._deals(publisher) if has_deals else ""
            impressions.append(
                f'{{"id":"{number + 1}",{inventory.ad_slot(medium, placement)},'
                f'"tagid":"slot-{placement}","bidfloor":{floor_cpm:.6f},"bidfloorcur":"USD",'
                f'"secure":1,"metric":[{{"type":"viewability","value":0.{30 + self._below(60)}}}]'
                f"{deals}}}"
            )
        return ",".join(impressions)

    def _deals(self, publisher: int) -> str:
        numbers = self._rng.sample(range(inventory.DEALS), 1 + self._below(_MOST_DEALS))
        deals = ",".join(
            f'{{"id":"{inventory.deal_id(publisher, number)}",'
            f'"bidfloor":{0.3 + 2 * self._random():.6f},"bidfloorcur":"USD","at":1}}'
            for number in numbers
        )
        return f',"pmp":{{"private_auction":0,"deals":[{deals}]}}'

    def _device(self, is_web: bool, is_tv: bool) -> str:
        agent = self._rank(inventory.USER_AGENTS, 1)
        device_type = _CONNECTED_TV if is_tv else _DEVICE_TYPES[self._below(len(_DEVICE_TYPES))]
        extras = "" if is_web else f',"ifa":"{self._uuid()}","lmt":0'
        if self._has_if_mixed(SUA_SHARE):
            extras += f",{inventory.structured_user_agent(agent)}"
        return (
            f'{{{inventory.user_agent(agent)},"ip":"198.18.{self._below(256)}.{self._below(256)}",'
            f"{inventory.town(self._rank(inventory.TOWNS, _FEW_TOWNS))},"
            f'"devicetype":{device_type},"language":"{LANGUAGES[self._below(len(LANGUAGES))]}",'
            f'"connectiontype":2,"js":1,"dnt":0{extras}}}'
        )

    def _user(self, is_web: bool, has_consent: bool) -> str:
        segments = ",".join(
            f'{{"id":"{segment}","value":"{1 + self._below(9)}"}}'
            for segment in self._rng.sample(SEGMENTS, _SEGMENTS_OF_A_USER)
        )
        extras = f',"consent":"{consent.tc_string(self._rng)}"' if has_consent else ""
        if is_web and self._has_if_mixed(EIDS_SHARE):
            extras += f',"eids":[{self._extended_ids()}]'
        return (
            f'{{"id":"{self._uuid()}","buyeruid":"{self._uuid()}",'
            f'"data":[{{"id":"dmp","segment":[{segments}]}}]{extras}}}'
        )

    def _extended_ids(self) -> str:
        """Return ids of 40 to 400 characters, each from another source."""
        return ",".join(
            f'{{"source":"id-{source}.example","uids":'
            f'[{{"id":"{self._rng.randbytes(20 + self._below(181)).hex()}","atype":1}}]}}'
            for source in range(1 + self._below(_MOST_EIDS))
        )

    def _regulations(self, has_consent: bool) -> str:
        if has_consent:
            return '{"coppa":0,"ext":{"gdpr":1}}'
        gpp = ""
        if self._has_if_mixed(GPP_SHARE):
            gpp = f'"gpp":"{consent.gpp_string(self._rng)}","gpp_sid":[{consent.US_NATIONAL}],'
        return f'{{"coppa":0,{gpp}"ext":{{"gdpr":0,"us_privacy":"1YNN"}}}}'


def requests(traffic: LiveTraffic, seed: int) -> Iterator[Request]:
    """Yield requests without end. Those of two seeds have no id or user in common."""
    generator = _Generator(traffic, seed)
    while True:
        yield generator.request()
