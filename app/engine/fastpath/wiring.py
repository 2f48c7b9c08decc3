"""Makes the arrays of the express path for one catalog."""

import secrets
from collections.abc import Sequence

import mmh3
import numpy as np

from app.engine.bids import charges_of
from app.engine.byte_cache import KEY_WORDS, new_byte_cache
from app.engine.facts import FactEncoder
from app.engine.fastpath import layout
from app.engine.fastpath.batch import Wire
from app.engine.fastpath.grammar import new_scanner
from app.engine.fastpath.layout import Bids, Reader, Requests, Role, Users
from app.engine.fastpath.users import MAX_ID_BYTES
from app.engine.segments.store import SegmentStore
from app.engine.serving.catalog import ServingCatalog
from app.engine.tokens.sign import new_token_signer
from app.openrtb import features
from app.openrtb.decoding import MAX_BODY_BYTES
from app.openrtb.features import Paths
from app.openrtb.visit import PLACEHOLDER_IDS
from bidder_core.decision.context import MAX_WINNERS
from bidder_core.decision.records import HOLD, IMPRESSION
from bidder_core.features import Ref
from bidder_core.hashing import BLOCK_BYTES
from bidder_core.jit.decorators import NONE, Array

MAX_BATCH = 32
MEMO_WORDS = 2**22
"""32 MB."""

_CELLS_FOR_A_SEGMENT = 64


def _words() -> Array:
    meanings = (
        (Role.METRIC_TYPE, layout.VIEW_METRIC, features.VIEW_METRICS),
        (Role.METRIC_TYPE, layout.COMPLETION_METRIC, features.COMPLETION_METRICS),
        (Role.USER_ID, layout.PLACEHOLDER, PLACEHOLDER_IDS),
    )
    width = layout.WORD["text"].itemsize
    return np.array(
        [
            (role, meaning, len(text), list(text.ljust(width).encode()))
            for role, meaning, texts in meanings
            for text in texts
        ],
        layout.WORD,
    )


def _users(encoder: FactEncoder, user_key: bytes, store: SegmentStore) -> Users:
    message = np.zeros(MAX_ID_BYTES + 3 * BLOCK_BYTES, np.uint8)
    message[: len(user_key)] = list(user_key)
    ids = encoder.segment_ids
    named = np.zeros(1 << (_CELLS_FOR_A_SEGMENT * len(ids)).bit_length(), np.bool_)
    named[[mmh3.mmh3_32_uintdigest(i.encode(errors="replace")) % len(named) for i in ids]] = True
    slots = np.array(sorted(encoder.loadable_segments()), layout.SEGMENT_SLOTS)
    loaded, memberships = (
        np.require(a, requirements=["C", "W"]) for a in (store.users, store.memberships)
    )
    return Users(message, np.zeros(8, np.uint32), loaded, memberships, slots, named)


def _uses_models(catalog: ServingCatalog) -> Array:
    return np.array([ad.uses_models for ad in catalog.ads], np.bool_)


def rewired(wire: Wire, catalog: ServingCatalog, before: ServingCatalog) -> Wire:
    """For a plan that reads requests as the last did. At most the templates are forgotten."""
    now, then = ((p.ads, [*map(charges_of, p.compiled.line_items)]) for p in (catalog, before))
    wire.reader.setup["edition"] += wire.uses_models.any() or now != then
    return wire._replace(uses_models=_uses_models(catalog))


def new_wire(
    catalog: ServingCatalog,
    encoder: FactEncoder,
    groups: Sequence[Paths],
    user_key: bytes,
    store: SegmentStore,
) -> Wire:
    slots = [
        catalog.compiled.feature_index.get(Ref(name), NONE) for name in ("ip_address", "user_group")
    ]
    setup = *slots, encoder.names_providers, features.SECONDS_IN_A_YEAR, MAX_BODY_BYTES, 0
    reader = Reader(
        scanner=new_scanner(groups),
        memo=new_byte_cache(MEMO_WORDS, secrets.randbits(63)),
        keys=np.zeros((len(groups), KEY_WORDS), np.int64),
        found=np.zeros(len(Role), np.int64),
        words=_words(),
        setup=np.array([setup], layout.SETUP),
        blank=np.zeros(1, IMPRESSION),
        reading=np.zeros(1, layout.READING),
        users=_users(encoder, user_key, store),
    )
    reasons, first_bids = np.zeros((2, MAX_BATCH), np.int64)
    response_spans, id_spans = np.zeros((2, MAX_BATCH, 2), np.int64)
    serials, line_item_ids = np.zeros((2, MAX_BATCH * MAX_WINNERS), np.int64)
    return Wire(
        batch=np.zeros(1, layout.BATCH),
        requests=Requests(reasons, response_spans, first_bids, np.zeros(MAX_BATCH), id_spans),
        bids=Bids(serials, line_item_ids, np.zeros(len(serials), HOLD)),
        reader=reader,
        signer=new_token_signer(),
        uses_models=_uses_models(catalog),
    )
