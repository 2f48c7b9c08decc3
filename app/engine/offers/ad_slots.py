"""Finds the creative formats that fit an ad slot.

Python works that out once for each shape of slot, by the rules in `app/openrtb/creative_fit.py`.
The shape is the cache's key. It has every field of a banner, video, audio or native object, but for
those in `_NOT_OF_THE_SHAPE`, so a field that is added to the request is in the key by default.
"""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from app.engine.byte_cache import add_bytes, add_word, is_full, recall, start_key
from app.engine.lookups import Medium
from app.engine.request.layout import Storage, item_kind, members_of, storage_of
from app.engine.request.record import IMPRESSION_TABLE, ROW_STRUCTS
from app.engine.text.spans import Span, end_of, length_of, pack_span, places, start_of
from app.engine.workspace import Workspace, new_mark
from app.openrtb.request import Impression, Video
from bidder_core.jit.decorators import NONE, Array, Record, record, step, subroutine
from bidder_core.jit.intrinsics import call_python

MARKUP_DIGEST, SET_COUNT, FIRST_SET = range(3)
"""The words of an entry. Each set of formats is followed by the seconds that its ads last.

The digest stands for all that a bid's markup takes from the slot.
"""

_NOT_OF_THE_SHAPE = (
    "pos",
    "podid",
    "poddedupe",
    "maxseq",
    "sequence",
    "mincpmpersec",
    "durfloors",
    "ext",
)


class _Action(IntEnum):
    """How one field goes into the key."""

    WORD = 0
    PLAYER_SIZE = auto()
    """It counts only if the word at `other`, which allows boxing, is 0."""
    PRESENCE = auto()
    """An absent object's fields, of which there are `other`, are skipped."""
    TEXT = auto()
    INTEGERS = auto()
    TEXTS = auto()
    OBJECTS = auto()
    """They are rows of the table `table`, and `other` is their own program."""


_INSTRUCTION = record(action="i4", word="i4", other="i8", table="i8")
_LIST_ACTIONS = {Storage.INTEGER: _Action.INTEGERS, Storage.TEXT: _Action.TEXTS}
Instruction = tuple[int, int, int, int]


def _instructions(struct: type, start: int, programs: list[Instruction]) -> list[Instruction]:
    """Return the instructions for an object at this word. Those of its lists go in `programs`."""
    words = {member.name: start + member.word for member in members_of(struct)}
    found: list[Instruction] = []
    for member in members_of(struct):
        word = words[member.name]
        if member.name in _NOT_OF_THE_SHAPE:
            continue
        if member.storage is Storage.OBJECT:
            inner = _instructions(member.kind.cls, word, programs)
            found += [(_Action.PRESENCE, word, len(inner), 0), *inner]
        elif member.storage is Storage.LIST:
            found.append(_list_instruction(item_kind(member.kind), word, programs))
        elif struct is Video and member.name in ("w", "h"):
            found.append((_Action.PLAYER_SIZE, word, words["boxingallowed"], 0))
        else:
            found.append(
                (_Action.TEXT if member.storage is Storage.TEXT else _Action.WORD, word, 0, 0)
            )
    return found


def _list_instruction(item: Any, word: int, programs: list[Instruction]) -> Instruction:
    """Return the instruction for a list with this type of item."""
    if storage_of(item) is not Storage.OBJECT:
        return _LIST_ACTIONS[storage_of(item)], word, 0, 0
    program = _store(_instructions(item.cls, 0, programs), programs)
    return _Action.OBJECTS, word, program, ROW_STRUCTS.index(item.cls)


def _store(program: list[Instruction], programs: list[Instruction]) -> Span:
    """Add a program to the others, and return its span."""
    programs += program
    return pack_span(len(programs) - len(program), len(programs))


def _build_programs() -> tuple[Array, Array]:
    """Return all the instructions, and the program that reads each medium of an impression."""
    members, programs, spans = {m.name: m for m in members_of(Impression)}, list[Instruction](), []
    for medium in (members[each.name.lower()] for each in Medium):
        program = _instructions(medium.kind.cls, medium.word, programs)
        program.append((_Action.INTEGERS, members["battr"].word, 0, 0))
        spans.append(_store(program, programs))
    return np.array(programs, _INSTRUCTION), np.array(spans, np.int64)


_INSTRUCTIONS, _PROGRAMS = _build_programs()


@step
def _add_list(work: Workspace, instruction: Record, rows: Span, pending: int) -> int:
    """Add a list to the key, or queue its objects. Return how many objects are then queued."""
    add_word(work.key, length_of(rows))
    for row in places(rows):
        if instruction.action == _Action.INTEGERS:
            add_word(work.key, work.request.items[row])
        elif instruction.action == _Action.TEXTS:
            item = work.request.items[row]
            add_bytes(work.key, work.text.data, start_of(item), end_of(item))
        elif pending < len(work.pending_objects):  # As many objects as this fill the key.
            table, queued = work.request.tables[instruction.table], work.pending_objects[pending]
            queued.first_word = table.first_word + row * table.row_words
            queued.program, pending = instruction.other, pending + 1
    return pending


@step
def _add_object(work: Workspace, first_word: int, program: Span, pending: int) -> int:
    """Add one object's fields to the key. Return how many objects are then queued."""
    words, at = work.request.words, start_of(program)
    while at < end_of(program):
        instruction, at = _INSTRUCTIONS[at], at + 1
        action, value = instruction.action, words[first_word + instruction.word]
        if action >= _Action.INTEGERS:
            pending = _add_list(work, instruction, value, pending)
        elif action == _Action.TEXT:
            add_bytes(work.key, work.text.data, start_of(value), end_of(value))
        elif action == _Action.PLAYER_SIZE:
            add_word(work.key, 0 if words[first_word + instruction.other] else value)
        else:
            add_word(work.key, value)
            at += instruction.other if action == _Action.PRESENCE and not value else 0
    return pending


@subroutine
def find_fitting_formats(work: Workspace, medium: int) -> int:
    """Return where the cache has the formats that fit one medium of the impression in hand."""
    table, queue = work.request.tables[IMPRESSION_TABLE], work.pending_objects
    queue[0].first_word = table.first_word + work.context[0].impression * table.row_words
    queue[0].program, done, pending = _PROGRAMS[medium], 0, 1
    start_key(work.key)
    add_word(work.key, work.lookups.settings[0].formats_digests[medium])
    while done < pending:
        pending = _add_object(work, queue[done].first_word, queue[done].program, pending)
        done += 1
    if is_full(
        work.key
    ):  # The shape is too large for a key, so it gets one that never comes again.
        start_key(work.key)
        add_word(work.key, new_mark(work))
    entry = recall(work.fitting_formats, work.key)
    if entry == NONE:
        call_python(work.callbacks.fit_formats, medium, 0)
        entry = recall(work.fitting_formats, work.key)
    return entry
