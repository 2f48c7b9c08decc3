"""Adds a feature's value to the impression: a number as it is, and a text as its code."""

import math

from app.engine.lookups import Section, Spelling
from app.engine.text.buffer import (
    Conversion,
    TextBuffer,
    added_since,
    append,
    append_byte,
    converted,
    cut_back,
    text_end,
)
from app.engine.text.numbers import append_integer, past_digits
from app.engine.text.spans import (
    Span,
    end_of,
    find_any,
    has_at,
    is_ascii,
    length_of,
    places,
    span_of,
    start_of,
    starts_with,
)
from app.engine.text.spelling import (
    host_of,
    language_code,
    lowered,
    single_spaced,
    stripped,
    uppered,
)
from app.engine.text.tables import look_up, look_up_one
from app.engine.workspace import Workspace
from bidder_core.hashing import murmur32
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at, call_python

_SPACE, _DASH, _DOT, _COLON = b" -.:"
_COUNTRY_BYTES = 2
_ZIP_BYTES, _ZIP_PLUS_4_BYTES = len("97201"), len("97201-1234")


@subroutine
def add_value(work: Workspace, feature: int, value: float) -> None:
    """Add one value, unless it is missing or the catalog has no such feature.

    A value for which there is no room is only counted, which puts the impression over the limit.
    """
    values, impression = work.scratch.feature_values, work.scratch.impression[0]
    if feature != NONE and not math.isnan(value):
        if impression.feature_count < len(values):
            values[impression.feature_count].feature = feature
            values[impression.feature_count].value = value
        impression.feature_count += 1


@subroutine
def add_to_each(work: Workspace, features: Span, value: float) -> None:
    """Give one value to each feature in a span of the text table's values."""
    for at in places(features):
        add_value(work, work.lookups.table.values[at], value)


@step
def hash_of(text: Buffer, span: Span, seed: int) -> int:
    """Return the MurmurHash3 of a span, as 32 bits without a sign."""
    return murmur32(text, start_of(span), end_of(span), seed)


@subroutine
def _add_code(work: Workspace, source: Record, span: Span) -> None:
    """Add the code of a normalised text: its documented or mapped id, or else its hash."""
    table, text, code = work.lookups.table, work.text.data, NONE
    if source.id_section != NONE:
        code = look_up_one(table, source.id_section, text, span)
    if code == NONE:
        code = (hash_of(text, span, 1) >> 12 | 1) << 32 | hash_of(text, span, 0)
    add_value(work, source.feature, float(code))
    work.logged_texts[source.column] = span
    if source.is_listed:
        number = append_integer(work.text, code)
        add_to_each(work, look_up(table, Section.POSTAL_CODE.value, text, number), 1.0)


@step
def _is_zip_plus_4(text: Buffer, start: int, end: int) -> bool:
    """Return whether the text is a US postal code with its four extra digits."""
    dash = start + _ZIP_BYTES
    if end - start != _ZIP_PLUS_4_BYTES or byte_at(text, dash) != _DASH:
        return False
    return past_digits(text, start, end) == dash and past_digits(text, dash + 1, end) == end


@step
def _spell_place(buffer: TextBuffer, given: Span, has_city: bool) -> Span:
    """Normalise `US:OR` or `US:OR:Portland`, whose country is right already. NONE if it is cut."""
    text, start, end = buffer.data, start_of(given), end_of(given)
    country, area_start = span_of(start, start + _COUNTRY_BYTES), start + _COUNTRY_BYTES + 1
    area_end = find_any(text, area_start, end, b":") if has_city else end
    area = uppered(buffer, stripped(buffer, span_of(area_start, area_end)))
    city = lowered(buffer, single_spaced(buffer, span_of(area_end + 1, end)))
    if not (city if has_city else area):
        return NONE
    dash = start_of(area) + _COUNTRY_BYTES
    is_prefixed = length_of(area) > _COUNTRY_BYTES and byte_at(text, dash) == _DASH
    if is_prefixed and has_at(text, start_of(area), text, country):
        area = span_of(dash + 1, end_of(area))
    spelled = start_of(append(buffer, span_of(start, area_start)))
    area_start = text_end(buffer)
    for at in places(area):
        if byte_at(text, at) != _SPACE:
            append_byte(buffer, byte_at(text, at))
    if starts_with(text, country, b"US") and _is_zip_plus_4(text, area_start, text_end(buffer)):
        cut_back(buffer, area_start + _ZIP_BYTES)
    if has_city:
        append_byte(buffer, _COLON)
        append(buffer, city)
    return added_since(buffer, spelled)


@step
def _spell(buffer: TextBuffer, source: Record, given: Span) -> Span:
    """Return a value's one spelling, or NONE if the feature cannot have that value."""
    spelling = source.spelling
    # A version without a system may name one, by a synonym that only Python knows.
    lacks_system = spelling == Spelling.OS_VERSION and starts_with(buffer.data, given, b" ")
    if spelling == Spelling.STRIPPED:
        return stripped(buffer, given)
    if lacks_system or not is_ascii(buffer.data, given):
        return converted(buffer, Conversion.NORMALISE.value + source.number, given)
    if spelling == Spelling.LANGUAGE:
        return language_code(buffer, given)
    if spelling in (Spelling.AREA.value, Spelling.CITY.value):
        return _spell_place(buffer, given, spelling == Spelling.CITY)
    return lowered(buffer, single_spaced(buffer, given))


@step
def _note(work: Workspace, source: Record, given: Span) -> None:
    """Tell a dry run what the request gave, so that `explain` can quote it."""
    if work.batch[0].is_dry_run:
        call_python(work.callbacks.note_value, source.number, given)


@subroutine
def add_text(work: Workspace, source: Record, given: Span) -> None:
    """Add the value of a feature that the request gives as text, unless that text is blank.

    If a feature gets several, targeting sees them all, and models see the last.
    """
    if source.is_read and given:
        _note(work, source, given)
        span = _spell(work.text, source, given) if stripped(work.text, given) else NONE
        if span != NONE:
            _add_code(work, source, span)


@subroutine
def _add_host(work: Workspace, source: Record, given: Span) -> None:
    """Add a value that is spelled as hosts are, unless it is blank."""
    if stripped(work.text, given):
        _add_code(work, source, host_of(work.text, given))


@subroutine
def add_bundle(work: Workspace, source: Record, bundle: Span) -> None:
    """Add an app's bundle id to a feature of domains. It has no parents."""
    _note(work, source, bundle)
    _add_host(work, source, bundle)


@subroutine
def add_domain(work: Workspace, source: Record, given: Span) -> None:
    """Add a domain after each of its parents, since a rule on a domain covers its subdomains."""
    _note(work, source, given)
    host = host_of(work.text, given)
    for at in range(end_of(host) - 1, start_of(host) - 1, -1):
        if at == start_of(host) or byte_at(work.text.data, at - 1) == _DOT:
            _add_host(work, source, span_of(at, end_of(host)))
