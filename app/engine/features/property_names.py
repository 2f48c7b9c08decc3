"""The names of a site or an app. A request can give each in two fields, and a rule sees both.

Models and logs get the value that is added last, which is the field that is meant for the purpose.
"""

from app.engine.features.values import add_bundle, add_domain, add_text
from app.engine.text.numbers import past_digits
from app.engine.text.spans import (
    Span,
    are_equal,
    end_of,
    find_any,
    places,
    span_of,
    start_of,
    starts_with,
)
from app.engine.text.spelling import host_of
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import Record, step, subroutine
from bidder_core.jit.intrinsics import Buffer, byte_at

_SLASH, _QUESTION_MARK, _AMPERSAND, _HASH = b"/?&#"


@step
def _before_path(text: Buffer, page: Span) -> Span:
    """Return a page's URL up to its third slash, so that nothing in its path is read."""
    end = start_of(page) - 1
    for _ in range(3):
        end = find_any(text, end + 1, end_of(page), b"/")
    return span_of(start_of(page), end)


@subroutine
def store_id_in(text: Buffer, given: Span) -> Span:
    """Return the app's id in a store's URL or in `id123`, as `normalise.store_id_in` does."""
    end = end_of(given)
    for at in places(given):
        if starts_with(text, span_of(at, end), b"id"):
            before, after = byte_at(text, at - 1) if at > start_of(given) else _SLASH, at + 2
            found = 0
            if before in (_QUESTION_MARK, _AMPERSAND):
                if starts_with(text, span_of(after, end), b"="):
                    found = span_of(after + 1, find_any(text, after + 1, end, b"&#"))
            elif before == _SLASH:
                stop = past_digits(text, after, end)
                if stop == end or byte_at(text, stop) in (_SLASH, _QUESTION_MARK, _HASH):
                    found = span_of(after, stop)
            if found:
                return found
    return 0


@step
def add_domains(work: Workspace, source: Record, seller: Record) -> None:
    """Add the seller's domain, and its page's host, which may be a subdomain or another site."""
    text = work.text.data
    if not seller.domain:
        add_domain(work, source, _before_path(text, seller.page))
        return
    if source.is_targeted and seller.page:
        page = _before_path(text, seller.page)
        if not are_equal(text, host_of(work.text, page), text, host_of(work.text, seller.domain)):
            add_domain(work, source, page)
    add_domain(work, source, seller.domain)


@step
def add_bundles(work: Workspace, source: Record, seller: Record) -> None:
    """Add an app's bundle, and the id in its store's URL. Apple's `id123` is also `123`."""
    if source.is_targeted or not seller.bundle:
        add_text(work, source, store_id_in(work.text.data, seller.storeurl))
        add_text(work, source, store_id_in(work.text.data, seller.bundle))
    add_text(work, source, seller.bundle)


@subroutine
def add_domains_and_bundles(work: Workspace, source: Record, seller: Record) -> None:
    """Add every name of a site or an app to one feature."""
    add_domains(work, source, seller)
    add_bundle(work, source, store_id_in(work.text.data, seller.storeurl))
    add_bundle(work, source, store_id_in(work.text.data, seller.bundle))
    add_bundle(work, source, seller.bundle)
