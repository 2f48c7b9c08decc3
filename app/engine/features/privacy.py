"""Finds a request's privacy signals, and decides what may be done with its user's data."""

import math

from app.engine.consent.gpp import compiled_section_bit
from app.engine.consent.records import PrivacySignal
from app.engine.consent.verdict import judge_signals
from app.engine.text.buffer import TextBuffer
from app.engine.text.spans import Span, equals, places, starts_with
from app.engine.text.spelling import lowered, stripped
from app.engine.workspace import Workspace
from app.openrtb.user_ids import ZERO_IFA
from bidder_core.jit.decorators import NONE, Record, step, subroutine

_NOT_ASKED, _AUTHORIZED = 0, 3
"""Values of `device.ext.atts`, an app's status under Apple's App Tracking Transparency."""
_APPLE_SYSTEMS = b"ios", b"ipados", b"tvos", b"iphone os", b"visionos"
_ZERO_IFA = ZERO_IFA.encode()


@subroutine
def _is_gpc_set(buffer: TextBuffer, number: int, given: Span) -> bool:
    """Return whether Global Privacy Control is on, which senders give as a number or as text."""
    word = lowered(buffer, stripped(buffer, given))
    is_off = not word or equals(buffer.data, word, b"0") or equals(buffer.data, word, b"false")
    return number != 0 or not is_off


@subroutine
def _is_apple(buffer: TextBuffer, device: Record) -> bool:
    """Return whether the device's operating system is one of Apple's that runs apps."""
    name, is_apple = lowered(buffer, stripped(buffer, device.os)), False
    for system in _APPLE_SYSTEMS:
        is_apple |= starts_with(buffer.data, name, system)
    return is_apple


@step
def _apple_limits_tracking(buffer: TextBuffer, header: Record) -> bool:
    """Return whether an app lacks the permission to track that Apple's systems require.

    Without a status, an IFA of zeros says so. In iOS 14.0 and 14.1, so does a missing IFA. Other
    systems never ask for the permission, so there a status of "not asked" says nothing.
    """
    text, device, status = buffer.data, header.device, header.device.ext.atts
    if status == _NOT_ASKED:
        return not device.os or _is_apple(buffer, device)
    if not math.isnan(status):
        return bool(status != _AUTHORIZED)
    if not header.app.is_present:
        return False
    is_early_14 = starts_with(text, device.osv, b"14.0") or starts_with(text, device.osv, b"14.1")
    is_withheld = equals(text, device.ifa, _ZERO_IFA) or (is_early_14 and not device.ifa)
    return is_withheld and _is_apple(buffer, device)


@step
def _flag_signal(work: Workspace, header: Record) -> int:
    """Return the first of the plain flags that forbids tracking."""
    buffer, device, regs, ext = work.text, header.device, header.regs, header.regs.ext
    if device.lmt or _apple_limits_tracking(buffer, header):
        return PrivacySignal.LMT.value
    if device.dnt:
        return PrivacySignal.DNT.value
    if regs.coppa or ext.coppa:
        return PrivacySignal.COPPA.value
    if (
        work.batch[0].has_gpc_header
        or _is_gpc_set(buffer, regs.gpc, regs.gpc_text)
        or _is_gpc_set(buffer, ext.gpc, ext.gpc_text)
    ):
        return PrivacySignal.GPC.value
    treatments = header.ext.privacy_treatments
    is_restricted = treatments.storagerestrict or not treatments.allow_user_data_collection
    if treatments.non_personalized_ads_reason or is_restricted:
        return PrivacySignal.PERSONALIZATION.value
    return int(work.context[0].exchange_signal)


@step
def _gdpr_flag(regs: Record) -> int:
    """Return 1 if either `gdpr` flag is set, else 0, or NONE if there is no flag."""
    if math.isnan(regs.gdpr) and math.isnan(regs.ext.gdpr):
        return NONE
    return 1 if abs(regs.gdpr) > 0 or abs(regs.ext.gdpr) > 0 else 0


@step
def _collect_strings(work: Workspace, header: Record, signals: Record) -> None:
    """Note each privacy string and section id, from every place where a request may have one."""
    regs, user, misplaced_user = header.regs, header.user, header.device.user
    signals.tc_strings[0], signals.tc_strings[1] = user.consent, user.ext.consent
    signals.tc_strings[2] = misplaced_user.consent
    signals.tc_strings[3] = misplaced_user.ext.consent
    signals.gpp_strings[0], signals.gpp_strings[1] = regs.gpp, regs.ext.gpp
    signals.us_privacy_strings[0] = regs.us_privacy
    signals.us_privacy_strings[1] = regs.ext.us_privacy
    signals.section_ids = 0
    for section_ids in (regs.gpp_sid, regs.ext.gpp_sid):
        for at in places(section_ids):
            signals.section_ids |= compiled_section_bit(work.request.items[at])


@subroutine
def decide_privacy(work: Workspace, header: Record, country: int) -> None:
    """Write in the request's context which signal forbids tracking, and what else is allowed."""
    signals, vendors = work.consent.signals[0], work.lookups.settings[0].tcf_vendors
    signals.gdpr = _gdpr_flag(header.regs)
    signals.is_in_europe = country != NONE and work.lookups.countries[country].has_gdpr
    signals.has_provider_consent = work.context[0].has_provider_consent
    _collect_strings(work, header, signals)
    judge_signals(work.text, work.consent, vendors, _flag_signal(work, header), work.context[0])
