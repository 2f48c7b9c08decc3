"""Allocates the arrays of a workspace, each with room for the largest request that is allowed."""

import numpy as np

from app.common.reserved_memory import reserved_zeros
from app.engine import workspace
from app.engine.body_batch import MAX_BATCH
from app.engine.byte_cache import KEY_WORDS, new_byte_cache
from app.engine.consent.records import new_consent_state
from app.engine.dialects.table import REQUEST_SCHEMA
from app.engine.lookups import Lookups
from app.engine.request.inflating import new_inflater
from app.engine.request.json_grammar import new_json_scanner
from app.engine.request.protobuf_grammar import new_protobuf_scanner
from app.engine.request.reading import RequestReader
from app.engine.request.record import new_request_record
from app.engine.segments.store import SegmentStore
from app.engine.text.buffer import TEXT_STATE, TextBuffer
from app.engine.tokens.feedback import new_feedback_signer
from app.engine.tokens.layout import FEEDBACK_TOKEN_LENGTH, HEADER_BYTES, KEY_BYTES, SERIAL_BYTES
from app.engine.tokens.sign import new_token_signer
from app.engine.users.cells import CELL
from app.engine.workspace import Callbacks, Output, Users, Workspace
from app.openrtb.request import MAX_BODY_BYTES, MAX_IMPRESSIONS, MAX_NESTING
from bidder_core.decision.context import MAX_OFFERS, MAX_WINNERS, Scratch
from bidder_core.decision.records import HOLD
from bidder_core.features import ALWAYS_READ
from bidder_core.hashing import BLOCK_BYTES
from bidder_core.jit.decorators import Array

FITTING_FORMATS_WORDS, TEMPLATE_WORDS = 2**20, 2**22
"""The caches have 8 MB, for about 25,000 shapes of slot, and 32 MB, for as many banners."""
_OUTPUT_BYTES = 256 * 2**20
_MOST_BIDS = MAX_IMPRESSIONS * MAX_WINNERS
_MOST_FEEDBACK = MAX_BODY_BYTES // FEEDBACK_TOKEN_LENGTH


def _new_output() -> Output:
    """Return room for the answers to a full batch."""
    return Output(
        text=TextBuffer(reserved_zeros(_OUTPUT_BYTES, np.uint8), np.zeros(1, TEXT_STATE), 0),
        reasons=np.zeros(MAX_BATCH, np.int64),
        response_spans=np.zeros((MAX_BATCH, 2), np.int64),
        results=np.zeros(MAX_BATCH, workspace.RESULT),
        serials=reserved_zeros(MAX_BATCH * _MOST_BIDS, np.int64),
        impressions=reserved_zeros(MAX_BATCH * _MOST_BIDS, np.int64),
        line_item_ids=reserved_zeros(MAX_BATCH * _MOST_BIDS, np.int64),
        holds=reserved_zeros(MAX_BATCH * _MOST_BIDS, HOLD),
        feedback=reserved_zeros(MAX_BATCH * _MOST_FEEDBACK, workspace.FEEDBACK),
        endings=np.zeros((2, 2), workspace.ENDING),
        open_lengths=np.zeros(MAX_NESTING, np.int64),
        double=np.zeros(1),
    )


def _new_users(user_key: bytes) -> Users:
    """Return what identifies users, with nothing stored about any."""
    no_segments = SegmentStore()
    return Users(
        key=np.array([*user_key.ljust(BLOCK_BYTES, b"\0")], np.uint8),
        digest=np.zeros(8, np.uint32),
        hashes=no_segments.users,
        memberships=no_segments.memberships,
        live_memberships=np.zeros(0, CELL),
        privacy_requests=np.zeros(0, CELL),
        ids=np.zeros(workspace.MOST_USER_IDS, workspace.USER_ID),
    )


def _plain(array: Array) -> Array:
    """Return the array in the one form that the kernel is compiled for."""
    return np.require(array, requirements=["C", "W", "A"])


def with_segments(work: Workspace, store: SegmentStore) -> Workspace:
    """Return the same workspace, with other first-party segments."""
    users = work.users._replace(hashes=_plain(store.users), memberships=_plain(store.memberships))
    return work._replace(users=users)


def with_user_records(work: Workspace, memberships: Array, privacy_requests: Array) -> Workspace:
    """Return the same workspace, with the cells of other tables of users' records."""
    users = work.users._replace(live_memberships=memberships, privacy_requests=privacy_requests)
    return work._replace(users=users)


def with_catalog(work: Workspace, lookups: Lookups, scratch: Scratch) -> Workspace:
    """Return the same workspace for another catalog. Its caches keep all that they hold."""
    marks = np.zeros(len(scratch.values), np.int64)
    return work._replace(lookups=lookups, scratch=scratch, marks=marks)


def new_workspace(
    lookups: Lookups,
    scratch: Scratch,
    text: TextBuffer,
    user_key: bytes,
    repair_address: int,
    callbacks: Callbacks,
) -> Workspace:
    """Return a workspace without segments. The caller gives it the last two of its members."""
    return Workspace(
        batch=np.zeros(1, workspace.BATCH),
        context=np.zeros(1, workspace.REQUEST_CONTEXT),
        text=text,
        request=new_request_record(),
        reader=RequestReader(
            new_inflater(), new_json_scanner(), new_protobuf_scanner(REQUEST_SCHEMA), repair_address
        ),
        lookups=lookups,
        scratch=scratch,
        users=_new_users(user_key),
        logged_texts=np.zeros(len(ALWAYS_READ) + 1, np.int64),
        marks=np.zeros(len(scratch.values), np.int64),
        entries=reserved_zeros(MAX_BODY_BYTES, np.int64),
        consent=new_consent_state(),
        markets=reserved_zeros(MAX_BODY_BYTES, workspace.MARKET),
        offer_sources=np.zeros(MAX_OFFERS, workspace.OFFER_SOURCE),
        pod_ads=np.zeros(2 * _MOST_BIDS, workspace.POD_AD),
        pending_objects=np.zeros(KEY_WORDS, workspace.PENDING_OBJECT),
        key=np.zeros(KEY_WORDS, np.int64),
        fitting_formats=new_byte_cache(FITTING_FORMATS_WORDS),
        templates=new_byte_cache(TEMPLATE_WORDS),
        signer=new_token_signer(),
        feedback_signer=new_feedback_signer(),
        signing_secrets=np.zeros(2 * KEY_BYTES + HEADER_BYTES - SERIAL_BYTES, np.uint8),
        output=_new_output(),
        callbacks=callbacks,
        has_secure_urls=False,
        decide_address=0,
    )
