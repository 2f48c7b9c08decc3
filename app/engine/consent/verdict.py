"""Decides what a request's privacy strings allow, taken together.

Every string that is there is obeyed, unless a flag says that it does not apply. Where two
disagree, the stricter one counts.
"""

from app.engine.consent.gpp import (
    NO_SECTION_APPLIES,
    TCF_SECTION,
    section_permissions,
    split_gpp,
)
from app.engine.consent.records import (
    ATTRIBUTE,
    EVERYTHING,
    LOCATE,
    NOTHING,
    TRACK,
    ConsentState,
    PrivacySignal,
)
from app.engine.consent.tcf import european_permissions
from app.engine.consent.us_sections import us_privacy_opts_out
from app.engine.text.buffer import TextBuffer
from app.engine.text.placeholders import is_placeholder
from app.engine.text.spans import Span, are_equal, starts_with
from app.engine.text.spelling import lowered, stripped
from bidder_core.jit.decorators import NONE, Record, step, subroutine

_TCF = 1 << TCF_SECTION


@step
def _has_us_privacy_opt_out(buffer: TextBuffer, signals: Record) -> bool:
    """Return whether any US Privacy string opts out."""
    for given in signals.us_privacy_strings:
        if given and us_privacy_opts_out(buffer.data, stripped(buffer, given)):
            return True
    return False


@step
def _gpp_permissions(buffer: TextBuffer, state: ConsentState, vendors: Record) -> int:
    """Return what the GPP strings allow, and keep their TCF sections for later.

    If `gpp_sid` names no section, all are in force. One that is in force must be there.
    """
    signals, allowed = state.signals[0], EVERYTHING
    in_force, has_string = signals.section_ids & ~NO_SECTION_APPLIES, False
    for at in range(len(signals.gpp_strings)):
        gpp, signals.gpp_tc_strings[at] = stripped(buffer, signals.gpp_strings[at]), 0
        if gpp and signals.section_ids != NO_SECTION_APPLIES:
            present, has_string = split_gpp(buffer.data, state, gpp), True
            if present == NONE:
                allowed = NOTHING
            else:
                signals.gpp_tc_strings[at] = stripped(buffer, state.sections[TCF_SECTION])
                allowed &= section_permissions(buffer, state, in_force or present, vendors)
    if in_force and not has_string:
        for section in range(len(state.sections)):
            state.sections[section] = 0
        return section_permissions(buffer, state, in_force, vendors)
    return allowed


@step
def _tc_string(buffer: TextBuffer, given: Span) -> Span:
    """Return the text of a `consent` field, or nothing if it is a placeholder."""
    span = stripped(buffer, given)
    is_real = starts_with(buffer.data, span, b"C")
    return span if is_real or not is_placeholder(buffer.data, lowered(buffer, span)) else 0


@step
def _gdpr_applies(signals: Record) -> bool:
    """Return the `gdpr` flag; or, if there is none, whether the rest implies it."""
    if signals.gdpr != NONE:
        return bool(signals.gdpr != 0)
    is_implied = signals.is_in_europe or signals.section_ids & _TCF != 0
    for tc_string in signals.tc_strings:
        is_implied |= tc_string != 0
    for tc_string in signals.gpp_tc_strings:
        is_implied |= tc_string != 0 and signals.section_ids == 0
    return bool(is_implied)


@step
def _gdpr_permissions(buffer: TextBuffer, state: ConsentState, vendor: Record) -> int:
    """Return what all the TC strings allow.

    If there is none, or we are in no vendor list, only consent outside TCF allows anything.
    """
    text, signals, allowed, last = buffer.data, state.signals[0], EVERYTHING, 0
    own = len(signals.tc_strings)
    for at in range(own + len(signals.gpp_tc_strings)):
        span = signals.tc_strings[at] if at < own else signals.gpp_tc_strings[at - own]
        if span and not are_equal(text, span, text, last):
            allowed &= european_permissions(text, state.reader[0], span, vendor)
            last = span
    if last and vendor.id:
        return allowed
    return TRACK | ATTRIBUTE if signals.has_provider_consent else NOTHING


@subroutine
def judge_signals(
    buffer: TextBuffer, state: ConsentState, vendors: Record, flag: int, verdict: Record
) -> None:
    """Write the VERDICT_FIELDS that follow from `state.signals`.

    `flag` is the PrivacySignal of a plain flag that forbids tracking, if any does.
    """
    signals, signal = state.signals[0], flag
    for at in range(len(signals.tc_strings)):
        if signals.tc_strings[at]:
            signals.tc_strings[at] = _tc_string(buffer, signals.tc_strings[at])
    if not signal and _has_us_privacy_opt_out(buffer, signals):
        signal = PrivacySignal.US_PRIVACY.value
    allowed = _gpp_permissions(buffer, state, vendors)
    if not signal and not allowed:
        signal = PrivacySignal.GPP.value
    verdict.gdpr_applies = _gdpr_applies(signals)
    if not signal and verdict.gdpr_applies:
        allowed &= _gdpr_permissions(buffer, state, vendors.europe)
        signal = PrivacySignal.NONE.value if allowed else PrivacySignal.GDPR.value
    verdict.privacy_signal = signal
    verdict.may_attribute = not signal and allowed & ATTRIBUTE != 0
    verdict.may_locate = not signal and allowed & LOCATE != 0
