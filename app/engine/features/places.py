"""Where the user is: the country, the features of the place, and the offset from UTC."""

import math

from app.engine.features.values import add_text, add_value
from app.engine.lookups import Section
from app.engine.text.buffer import Conversion, TextBuffer, append_from, converted, joined
from app.engine.text.numbers import past_digits, read_number
from app.engine.text.spans import Span, end_of, is_ascii, length_of, start_of
from app.engine.text.spelling import stripped, uppered
from app.engine.text.tables import look_up_one
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import NONE, Record, step, subroutine

LEAST_UTC_OFFSET, MOST_UTC_OFFSET = -12 * 60, 14 * 60
_COLON = ord(":")
_MOST_DMA_DIGITS = 9


@step
def geo_of(device: Record, user: Record) -> Record:
    """Return the device's `geo`, or the user's if only that one has a country or is there."""
    is_home_better = user.geo.country != 0 or not device.geo.is_present
    return (
        user.geo
        if user.geo.is_present and is_home_better and not device.geo.country
        else device.geo
    )


@step
def find_country(work: Workspace, geo: Record) -> int:
    """Return the row of the country whose code has two or three letters, or NONE."""
    code = uppered(work.text, stripped(work.text, geo.country))
    return look_up_one(work.lookups.table, Section.COUNTRY.value, work.text.data, code)


@step
def utc_offset_minutes(work: Workspace, device: Record, geo: Record, country: int) -> float:
    """Return the user's offset, or NaN. Its sign is flipped if only that fits the country."""
    offset: float = geo.utcoffset if math.isnan(device.geo.utcoffset) else device.geo.utcoffset
    least, most = LEAST_UTC_OFFSET, MOST_UTC_OFFSET
    if country != NONE:
        least = work.lookups.countries[country].least_utc_offset
        most = work.lookups.countries[country].most_utc_offset
    if not least <= offset <= most and least <= -offset <= most:
        return 0.0 - offset
    return offset if LEAST_UTC_OFFSET <= offset <= MOST_UTC_OFFSET else math.nan


@step
def _dma(buffer: TextBuffer, metro: Span) -> float:
    """Return the number of a designated market area, or NaN."""
    metro = stripped(buffer, metro)
    if not is_ascii(buffer.data, metro):
        metro = converted(buffer, Conversion.DIGITS.value, metro)
    is_number = past_digits(buffer.data, start_of(metro), end_of(metro)) == end_of(metro)
    is_short = 0 < length_of(metro) <= _MOST_DMA_DIGITS
    return read_number(buffer, metro) if is_number and is_short else math.nan


@subroutine
def add_place_features(work: Workspace, geo: Record, country: int) -> None:
    """Add the features of the user's place. A region, city or postal code needs its country."""
    buffer, sources = work.text, work.lookups.sources[0]
    if country != NONE:
        code = append_from(buffer, work.lookups.table.text, work.lookups.countries[country].code)
        region = joined(buffer, code, _COLON, geo.region)
        add_text(work, sources.country, code)
        add_text(work, sources.region, region)
        if sources.city.is_read:
            add_text(work, sources.city, joined(buffer, region, _COLON, geo.city))
        if sources.postal_code.is_read:
            add_text(work, sources.postal_code, joined(buffer, code, _COLON, geo.zip))
    if sources.dma.is_read:
        add_value(work, sources.dma.feature, _dma(buffer, geo.metro))
