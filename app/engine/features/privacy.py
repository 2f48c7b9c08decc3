"""Decides whether a request's user may be tracked."""

import math

from app.engine.features.consent import (
    TCF_SECTION,
    UNKNOWN_SECTION,
    gpp_section_opts_out,
    split_gpp,
    tcf_permits,
    us_privacy_opts_out,
)
from app.engine.text.buffer import TextBuffer
from app.engine.text.spans import Span, equals, places
from app.engine.text.spelling import lowered, stripped
from app.engine.workspace import PrivacySignal, Workspace
from bidder_core.jit.decorators import NONE, Record, step, subroutine
from bidder_core.jit.intrinsics import lowest_bit

_TCF = 1 << TCF_SECTION


@subroutine
def _is_gpc_set(buffer: TextBuffer, number: int, given: Span) -> bool:
    """Return whether Global Privacy Control is on, which senders give as a number or as text."""
    word = lowered(buffer, stripped(buffer, given))
    is_off = not word or equals(buffer.data, word, b"0") or equals(buffer.data, word, b"false")
    return number != 0 or not is_off


@step
def _flag_signal(buffer: TextBuffer, device: Record, regs: Record) -> int:
    """Return the first of the plain flags that forbids tracking."""
    ext = regs.ext
    if device.lmt or device.dnt:
        return PrivacySignal.LMT.value if device.lmt else PrivacySignal.DNT.value
    if regs.coppa or ext.coppa:
        return PrivacySignal.COPPA.value
    if _is_gpc_set(buffer, regs.gpc, regs.gpc_text) or _is_gpc_set(buffer, ext.gpc, ext.gpc_text):
        return PrivacySignal.GPC.value
    if us_privacy_opts_out(buffer, regs.us_privacy) or us_privacy_opts_out(buffer, ext.us_privacy):
        return PrivacySignal.US_PRIVACY.value
    return PrivacySignal.NONE.value


@step
def _sections_in_force(work: Workspace, section_ids: Span) -> int:
    """Return the GPP sections that `gpp_sid` names, as bits."""
    sections = 0
    for at in places(section_ids):
        if work.request.items[at] > 0:
            sections |= 1 << min(work.request.items[at], UNKNOWN_SECTION)
    return sections


@step
def _gpp_opts_out(work: Workspace, gpp: Span, in_force: int) -> bool:
    """Return whether a GPP string opts out. If no section is named as in force, all of them are."""
    present = split_gpp(work, gpp)
    if present == NONE:
        return True
    sections = (in_force or present) & ~_TCF
    while sections:
        if gpp_section_opts_out(work, lowest_bit(sections), work.entries[lowest_bit(sections)]):
            return True
        sections &= sections - 1
    return False


@step
def _gdpr_applies(regs: Record, is_implied: bool) -> bool:
    """Return whether a `gdpr` flag is set; or, if there is none, whether the rest implies it."""
    flag, old_flag = regs.gdpr, regs.ext.gdpr
    if math.isnan(flag) and math.isnan(old_flag):
        return is_implied
    return bool(abs(flag) > 0 or abs(old_flag) > 0)


@subroutine
def privacy_signal(work: Workspace, header: Record, user: Record, country: int) -> int:
    """Return the PrivacySignal that forbids tracking this user."""
    regs, tc_string = header.regs, user.consent or user.ext.consent
    signal = _flag_signal(work.text, header.device, regs)
    if signal != PrivacySignal.NONE:
        return signal
    gpp, section_ids = regs.gpp or regs.ext.gpp, regs.gpp_sid or regs.ext.gpp_sid
    in_force = _sections_in_force(work, section_ids)
    if gpp and (in_force or not section_ids):  # A `gpp_sid` of -1 says that no section applies.
        if _gpp_opts_out(work, gpp, in_force):
            return PrivacySignal.GPP.value
        tc_string = tc_string or work.entries[TCF_SECTION]
    is_in_europe = country != NONE and work.lookups.countries[country].has_gdpr
    if not _gdpr_applies(regs, is_in_europe or in_force & _TCF != 0):
        return PrivacySignal.NONE.value
    vendor = work.lookups.settings[0].tcf_vendor_id
    is_permitted = vendor != 0 and tcf_permits(work, tc_string, vendor)
    return PrivacySignal.NONE.value if is_permitted else PrivacySignal.GDPR.value
