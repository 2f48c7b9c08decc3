"""Obeys a request's block lists. Each blocked label of an ad gets a Block as its value."""

from app.engine.features.property_names import store_id_in
from app.engine.features.values import add_value
from app.engine.lookups import Block, Section
from app.engine.text.buffer import Conversion, converted
from app.engine.text.spans import Span, end_of, is_ascii, places, span_of, start_of
from app.engine.text.spelling import host_of, is_space, language_code, lowered, uppered
from app.engine.text.tables import look_up
from app.engine.workspace import Workspace, endpoint_of, new_mark
from bidder_core.jit.decorators import Record, step, subroutine
from bidder_core.jit.intrinsics import byte_at

_DSA_REQUIRED = 2
_PUBLISHER_CANNOT_RENDER, _PUBLISHER_WILL_RENDER = 0, 2
_COMMA, _SEMICOLON = b",;"


@subroutine
def split_entries(work: Workspace, listed: Span) -> int:
    """Put a list's entries in `work.entries`, and count them. Some senders join several in one."""
    text, count = work.text.data, 0
    for item in places(listed):
        span = work.request.items[item]
        if not is_ascii(text, span):
            span = converted(work.text, Conversion.SINGLE_SPACES.value, span)
        start = start_of(span)
        for at in range(start, end_of(span) + 1):
            byte = byte_at(text, at)
            if at == end_of(span) or byte in (_COMMA, _SEMICOLON) or is_space(byte):
                if at > start:
                    work.entries[count], count = span_of(start, at), count + 1
                start = at + 1
    return count


@step
def _find(work: Workspace, section: int, entry: Span) -> Span:
    """Return the values that the text table has for an entry."""
    return look_up(work.lookups.table, section, work.text.data, entry)


@subroutine
def _block_once(work: Workspace, label: int, rule: int, mark: int) -> None:
    """Block a label, unless it has this mark from an earlier entry."""
    if work.marks[label] != mark:
        work.marks[label] = mark
        add_value(work, label, float(rule))


@subroutine
def _block_advertisers(work: Workspace, domains: Span) -> None:
    """Block the advertisers at or under these domains."""
    mark = new_mark(work)
    for entry in range(split_entries(work, domains)):
        host = host_of(work.text, work.entries[entry])
        for at in places(_find(work, Section.ADVERTISERS_UNDER.value, host)):
            _block_once(work, work.lookups.table.values[at], Block.BADV.value, mark)


@step
def _block_apps(work: Workspace, bundles: Span) -> None:
    """Block the ads for these apps."""
    mark = new_mark(work)
    for entry in range(split_entries(work, bundles)):
        bundle = lowered(work.text, work.entries[entry])
        bundle = store_id_in(work.text.data, bundle) or bundle
        for at in places(_find(work, Section.BUNDLE.value, bundle)):
            _block_once(work, work.lookups.table.values[at], Block.BAPP.value, mark)


@subroutine
def _match_categories(work: Workspace, codes: Span, mark: int, blocks: bool) -> bool:
    """Mark the categories at or under these codes, and block them if it is a block list.

    Return whether the list has any entry.
    """
    count, taxonomy = split_entries(work, codes), work.context[0].taxonomy
    for entry in range(count):
        code = uppered(work.text, work.entries[entry])
        for at in places(_find(work, Section.CATEGORY.value, code)):
            category = work.lookups.categories[work.lookups.table.values[at]]
            if category.taxonomy == taxonomy and blocks:
                _block_once(work, category.label, Block.BCAT.value, mark)
            elif category.taxonomy == taxonomy:
                work.marks[category.label] = mark
    return count > 0


@step
def _block_unjudged(work: Workspace, rule: int, mark: int) -> None:
    """Block the ads that a list cannot judge: their codes are invalid, or of other taxonomies."""
    for row in work.lookups.taxonomy_labels:
        if row.taxonomy == work.context[0].taxonomy:
            work.marks[row.label] = mark
    for row in work.lookups.taxonomy_labels:
        _block_once(work, row.label, rule, mark)


@subroutine
def _block_categories(work: Workspace, blocked: Span, allowed: Span) -> None:
    """Obey `bcat` and `acat`, by an ad's codes in the request's taxonomy."""
    mark = new_mark(work)
    has_blocked = _match_categories(work, blocked, mark, True)
    has_allowed = _match_categories(work, allowed, mark, False)
    if has_blocked or has_allowed:
        _block_unjudged(work, Block.BCAT.value if has_blocked else Block.ACAT.value, mark)
    if has_allowed:
        add_value(work, work.lookups.settings[0].uncategorised, float(Block.ACAT.value))
        for category in work.lookups.categories:
            if category.taxonomy == work.context[0].taxonomy:
                _block_once(work, category.label, Block.ACAT.value, mark)


@step
def _block_for_dsa(work: Workspace, dsa: Record, other_dsa: Record) -> None:
    """Where a DSA notice is required, block each ad with which it would show twice or not at all.

    A request has two places for its DSA object, and both are obeyed.
    """
    settings, rule = work.lookups.settings[0], float(Block.DSA.value)
    work.context[0].needs_dsa = max(dsa.dsarequired, other_dsa.dsarequired) >= _DSA_REQUIRED
    if work.context[0].needs_dsa:
        add_value(work, settings.no_dsa, rule)
        if _PUBLISHER_CANNOT_RENDER in (dsa.pubrender, other_dsa.pubrender):
            add_value(work, settings.leaves_dsa_to_publisher, rule)
        if _PUBLISHER_WILL_RENDER in (dsa.pubrender, other_dsa.pubrender):
            add_value(work, settings.renders_dsa, rule)


@subroutine
def _block_languages(work: Workspace, allowed: Span, section: int, blocked_mark: int) -> None:
    """Block each language that a list of codes, or of ranges, does not allow."""
    count, mark, labels = split_entries(work, allowed), new_mark(work), work.lookups.table.values
    for entry in range(count):
        tag = lowered(work.text, work.entries[entry])
        tag = language_code(work.text, tag) if section == Section.LANGUAGE_CODE else tag
        for at in places(_find(work, section, tag)):
            if work.marks[labels[at]] != blocked_mark:
                work.marks[labels[at]] = mark
    for label in work.lookups.languages:
        if count and work.marks[label] != mark:
            _block_once(work, label, Block.WLANG.value, blocked_mark)


@subroutine
def block_for_request(work: Workspace, header: Record) -> None:
    """Block what the request as a whole does not take."""
    _block_advertisers(work, header.badv)
    work.context[0].taxonomy = header.cattax or endpoint_of(work).taxonomy
    _block_categories(work, header.bcat, header.acat)
    if header.wlang or header.wlangb:
        mark = new_mark(work)
        _block_languages(work, header.wlang, Section.LANGUAGE_CODE.value, mark)
        _block_languages(work, header.wlangb, Section.LANGUAGE_RANGE.value, mark)
    _block_apps(work, header.bapp)
    _block_for_dsa(work, header.regs.dsa, header.regs.ext.dsa)
    if header.device.js == 0:
        add_value(work, work.lookups.settings[0].needs_script, float(Block.JS.value))


@step
def needs_https(work: Workspace, imp: Record) -> bool:
    """Return whether the impression, or its exchange, takes only secure ads."""
    return bool(imp.secure != 0 or endpoint_of(work).is_secure)


@step
def block_for_impression(work: Workspace, imp: Record) -> None:
    """Block what one impression does not take."""
    if needs_https(work, imp):
        add_value(work, work.lookups.settings[0].insecure, float(Block.SECURE.value))
    if imp.badv or imp.bcat:
        _block_advertisers(work, imp.badv)
        _block_categories(work, imp.bcat, 0)
