"""Finds the ids by which a request's user is known, and whether that user has opted out."""

import math

from app.engine.consent.records import PrivacySignal
from app.engine.lookups import Section
from app.engine.text.buffer import TextBuffer, append, append_from, joined
from app.engine.text.placeholders import is_placeholder
from app.engine.text.spans import Span, length_of, places, span_of, start_of
from app.engine.text.spelling import lowered, stripped
from app.engine.text.tables import look_up_one
from app.engine.users.cells import find_record
from app.engine.workspace import Users, Workspace
from app.ledger.user_records import ERASURE, OPT_OUT
from bidder_core.hashing import BLOCK_BYTES, blake2s
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at

_KEYED_FOR_8_BYTES = 0x01012008
"""BLAKE2s's parameters for a key of 32 bytes and a digest of 8."""
_COLON = ord(":")


@step
def big_endian(text: Buffer, start: int, size: int) -> int:
    """Return some bytes as a number, the first of them highest."""
    number = 0
    for at in range(start, start + size):
        number = number << 8 | byte_at(text, at)
    return number


@subroutine
def _user_hash(buffer: TextBuffer, users: Users, user_id: Span) -> int:
    """Return the keyed hash under which a user's history is kept, as `UserHasher` makes it."""
    start = start_of(append_from(buffer, users.key, span_of(0, BLOCK_BYTES)))
    append(buffer, user_id)
    blake2s(buffer.data[start:], BLOCK_BYTES + length_of(user_id), _KEYED_FOR_8_BYTES, users.digest)
    return int(max(big_endian(users.digest, 0, 7) << 7 | byte_at(users.digest, 7) >> 1, 1))


@subroutine
def _usable_id(buffer: TextBuffer, given: Span) -> Span:
    """Return an id in its one spelling, or nothing if it is a placeholder."""
    user_id = lowered(buffer, stripped(buffer, given))
    return 0 if is_placeholder(buffer.data, user_id) else user_id


@step
def _first_id_of(work: Workspace, extended: Record) -> Span:
    """Return the first usable id that one source gives, or nothing."""
    for row in places(extended.uids):
        user_id = _usable_id(work.text, work.request.uids[row].id)
        if user_id:
            return user_id
    return 0


@subroutine
def _extended_id(work: Workspace, user: Record) -> Span:
    """Return the first usable extended id, or nothing.

    If the catalog lists sources, it is the id of the most preferred one, written `source:id`.
    """
    buffer, lists_sources = work.text, work.lookups.settings[0].lists_eid_sources
    best_rank, best_source, best_id = NONE, 0, 0
    for given in (user.eids, user.ext.eids):
        for row in places(given):
            extended = work.request.extended_ids[row]
            user_id = _first_id_of(work, extended)
            if not user_id:
                continue
            if not lists_sources:
                return user_id
            source = lowered(buffer, stripped(buffer, extended.source))
            rank = look_up_one(work.lookups.table, Section.EID_SOURCE.value, buffer.data, source)
            if rank != NONE and (best_rank == NONE or rank < best_rank):
                best_rank, best_source, best_id = rank, source, user_id
    return joined(buffer, best_source, _COLON, best_id) if best_id else 0


@step
def _collect_ids(work: Workspace, device: Record, user: Record) -> int:
    """Note the usable ids, most stable first, and return how many there are.

    The first names the user. The others matter only if something is stored under users' ids. An
    extended id is used only if there is no other.
    """
    users, count = work.users, 0
    needs_all = len(users.hashes) + len(users.live_memberships) + len(users.privacy_requests) > 0
    for given in (user.buyeruid, device.ifa, user.id):
        if given and (needs_all or not count):
            users.ids[count].text = _usable_id(work.text, given)
            count += 1 if users.ids[count].text else 0
    if not count:
        users.ids[0].text = _extended_id(work, user)
        count = 1 if users.ids[0].text else 0
    return count


@step
def identify_user(work: Workspace, device: Record, user: Record) -> int:
    """Fill `work.users.ids` for a user who may be tracked, and return how many ids there are.

    If any of them has opted out, there are none, and the request's verdict forbids tracking.
    """
    users, now, count = work.users, work.batch[0].now, _collect_ids(work, device, user)
    for at in range(count):
        known = users.ids[at]
        known.user = _user_hash(work.text, users, known.text)
        if find_record(users.privacy_requests, known.user, OPT_OUT, now) != NONE:
            verdict = work.context[0]
            verdict.privacy_signal = PrivacySignal.OPT_OUT.value
            verdict.may_attribute = verdict.may_locate = 0
            return 0
        cell = find_record(users.privacy_requests, known.user, ERASURE, now)
        known.erased_at = -math.inf if cell == NONE else users.privacy_requests[cell].changed_at
    return count
