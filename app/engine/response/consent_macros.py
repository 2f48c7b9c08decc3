"""Writes the request's privacy signals as the values of a creative's consent macros.

A value is written with only letters, digits and `-._~,%`. None of those means anything in a URL's
parameter, HTML, a script's string, XML, CDATA or JSON, so one spelling is safe in every place. A
valid consent string has no other character, and passes unchanged.
"""

import string

import numpy as np

from app.engine.text.buffer import append_byte, cut_back, text_end
from app.engine.text.numbers import append_integer
from app.engine.text.spans import Span, length_of, places
from app.engine.workspace import Workspace
from bidder_core.jit.decorators import Record, step, subroutine
from bidder_core.jit.intrinsics import byte_at

MOST_VALUE_BYTES = 8192
"""A longer value is left out. No server would take the URL, and it would swell every bid."""

_UNRESERVED = string.ascii_letters + string.digits + "-._~"
_IS_UNRESERVED = np.array([chr(byte) in _UNRESERVED for byte in range(256)])
_HEX = b"0123456789ABCDEF"
_PERCENT, _COMMA, _ZERO = b"%,0"


@step
def _drop_if_too_long(work: Workspace, start: int) -> None:
    """Take back the value that starts at this place of the output, if it is too long."""
    if text_end(work.output.text) - start > MOST_VALUE_BYTES:
        cut_back(work.output.text, start)


@subroutine
def _write_encoded(work: Workspace, span: Span) -> None:
    """Write a text of the request, percent-encoded."""
    out, start = work.output.text, text_end(work.output.text)
    if length_of(span) > MOST_VALUE_BYTES:
        return
    for at in places(span):
        byte = byte_at(work.text.data, at)
        if _IS_UNRESERVED[byte]:
            append_byte(out, byte)
        else:
            append_byte(out, _PERCENT)
            append_byte(out, byte_at(_HEX, byte >> 4))
            append_byte(out, byte_at(_HEX, byte & 15))
    _drop_if_too_long(work, start)


@step
def _user_of(header: Record) -> Record:
    """Return the request's user, wherever it stands."""
    return header.user if header.user.is_present else header.device.user


@subroutine
def write_gdpr(work: Workspace) -> None:
    """Write 1 if the GDPR applies, or else 0."""
    append_byte(work.output.text, _ZERO + work.context[0].gdpr_applies)


@subroutine
def write_gdpr_consent(work: Workspace) -> None:
    """Write the TC string."""
    user = _user_of(work.request.header[0])
    _write_encoded(work, user.consent or user.ext.consent)


@subroutine
def write_gpp_string(work: Workspace) -> None:
    """Write the GPP string."""
    regs = work.request.header[0].regs
    _write_encoded(work, regs.gpp or regs.ext.gpp)


@subroutine
def write_gpp_sid(work: Workspace) -> None:
    """Write the ids of the GPP sections in force, with commas between them."""
    out, regs = work.output.text, work.request.header[0].regs
    start, section_ids = text_end(out), regs.gpp_sid or regs.ext.gpp_sid
    if length_of(section_ids) > MOST_VALUE_BYTES:
        return
    for at in places(section_ids):
        if text_end(out) > start:
            append_byte(out, _COMMA)
        append_integer(out, work.request.items[at])
    _drop_if_too_long(work, start)


@subroutine
def write_us_privacy(work: Workspace) -> None:
    """Write the US privacy string."""
    regs = work.request.header[0].regs
    _write_encoded(work, regs.us_privacy or regs.ext.us_privacy)
