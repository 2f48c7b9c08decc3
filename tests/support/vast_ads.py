"""Every kind of VAST that the bidder writes, with a request that gets it."""

import json
from itertools import product
from typing import NamedTuple

from app.catalog.schema.creatives import PlayerTrackers
from tests.support.builders import catalog, line_item, request
from tests.support.checker_media import INLINE, WRAPPER
from tests.support.generated_catalog import BUILDERS, CLIP

VERSIONS = "2.0", "3.0", "4.0", "4.1", "4.2", "4.3"
EVENTS = tuple(PlayerTrackers.model_fields)


class Kind(NamedTuple):
    medium: str
    wraps: bool
    has_trackers: bool

    @property
    def id(self):
        """That of its creative and its line item. It is also its length in seconds."""
        return 10 + KINDS.index(self)

    def creative(self, origin):
        source = {"media_url": f"{origin}/a.mp4?x=1&y=2"}
        if self.wraps:
            source = {"vast_url": f"{origin}/vast.xml?gdpr=${{GDPR}}&cb=${{CACHEBUSTER}}"}
        clip = {"duration": self.id, "bitrate": 128, "media_url": None} | source
        keys = {"video": CLIP | clip} if self.medium == "native" else clip
        query = "gdpr=${GDPR}&consent=${GDPR_CONSENT_755}"
        trackers = {e: [f"{origin}/track/{e}/{n}?{query}" for n in "ab"] for e in EVENTS}
        keys |= {"name": "Shoes <&> ]]> \x07", "trackers": trackers if self.has_trackers else None}
        return BUILDERS[self.medium](self.id, **keys)

    def request(self, version, **changes):
        protocol = (WRAPPER if self.wraps else INLINE)[version]
        slot = {"mimes": ["video/mp4", "audio/mpeg"], "protocols": [protocol], "rqddurs": [self.id]}
        if self.medium == "native":
            slot = {"request": json.dumps({"assets": [{"id": 1, "required": 1, "video": slot}]})}
        return request({"banner": None, self.medium: slot}, **changes)

    def document(self, bid):
        adm = bid["adm"]
        return json.loads(adm)["assets"][0]["video"]["vasttag"] if self.medium == "native" else adm

    def __str__(self):
        return f"{self.medium}{'-wrapper' * self.wraps}{'-trackers' * self.has_trackers}"


KINDS = [Kind(*kind) for kind in product(("video", "audio", "native"), *[(False, True)] * 2)]


def vast_catalog(origin="https://ads.example", **sections):
    items = [line_item(kind.id, creatives=[kind.id]) for kind in KINDS]
    return catalog(*items, creatives=[kind.creative(origin) for kind in KINDS], **sections)
