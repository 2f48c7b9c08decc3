"""What the page, the app or the video is about, in IAB's content taxonomies."""

from app.catalog.taxonomies import CONTENT_TAXONOMIES
from app.engine.features.block_lists import split_entries
from app.engine.features.values import add_text, add_value
from app.engine.lookups import Section
from app.engine.text.spans import Span, end_of, find_any, places, span_of, start_of
from app.engine.text.spelling import stripped, uppered
from app.engine.text.tables import look_up
from app.engine.workspace import Workspace, new_mark
from bidder_core.jit.decorators import Record, step, subroutine


@subroutine
def _add_targeted(work: Workspace, code: Span, mark: int) -> None:
    """Add the feature of each targeted category that a code is at or under, once."""
    table = work.lookups.table
    for at in places(look_up(table, Section.CONTENT_CATEGORY.value, work.text.data, code)):
        if work.marks[table.values[at]] != mark:
            work.marks[table.values[at]] = mark
            add_value(work, table.values[at], 1.0)


@subroutine
def _add_code(work: Workspace, given: Span, mark: int) -> None:
    """Add what targeting needs of one code."""
    if work.lookups.settings[0].targets_content:
        code = uppered(work.text, given)
        dash = find_any(work.text.data, start_of(code), end_of(code), b"-")
        _add_targeted(work, code, mark)
        if dash < end_of(code):  # `IAB7-3` is under `IAB7`.
            _add_targeted(work, span_of(start_of(code), dash), mark)


@subroutine
def _add_codes(work: Workspace, codes: Span, mark: int) -> Span:
    """Add a list of codes, and return the first."""
    count = split_entries(work, codes)
    for entry in range(count):
        _add_code(work, work.entries[entry], mark)
    return int(work.entries[0]) if count else 0


@step
def _add_segments(work: Workspace, providers: Span, mark: int) -> Span:
    """Add the codes that `content.data` gives as segments, and return the first."""
    first = 0
    for provider_row in places(providers):
        provider = work.request.providers[provider_row]
        for row in places(provider.segment if provider.ext.segtax in CONTENT_TAXONOMIES else 0):
            code = stripped(work.text, work.request.segments[row].id)
            first = first or code
            _add_code(work, code, mark)
    return first


@step
def add_content_categories(work: Workspace, seller: Record) -> None:
    """Add every category for targeting. Models and logs get the first of the narrowest list."""
    content, mark, first = seller.content, new_mark(work), 0
    for codes, taxonomy in (
        (content.cat, content.cattax),
        (seller.pagecat, seller.cattax),
        (seller.sectioncat, seller.cattax),
        (seller.cat, seller.cattax),
    ):
        if codes and (not taxonomy or taxonomy in CONTENT_TAXONOMIES):
            code = _add_codes(work, codes, mark)
            first = first or code
    code = _add_segments(work, content.data, mark)
    add_text(work, work.lookups.sources[0].content_category, uppered(work.text, first or code))
