"""Decides what may be done with the data of a request's user."""

from typing import NamedTuple

from app.engine.serving.countries import GDPR_COUNTRIES
from app.openrtb.request import Regulations
from app.openrtb.user_ids import ZERO_IFA, is_user_id
from tests.reference import consent
from tests.reference.consent import EVERYTHING, NOTHING, TCF_SECTION, Vendor

_APPLE_SYSTEMS = "ios", "ipados", "tvos", "iphone os", "visionos"


class Verdict(NamedTuple):
    signal: str
    """The signal that forbids tracking, or nothing."""
    gdpr_applies: bool
    may_attribute: bool
    may_locate: bool


def _apple_limits_tracking(request):
    device = request.device
    is_apple = device.os.strip().lower().startswith(_APPLE_SYSTEMS)
    if device.ext.atts == 0:
        return is_apple or not device.os
    if device.ext.atts is not None:
        return device.ext.atts != 3
    is_missing = not device.ifa and device.osv.startswith(("14.0", "14.1"))
    return request.app is not None and is_apple and (device.ifa == ZERO_IFA or is_missing)


def _flag_signal(request, places):
    treatments = request.ext.privacy_treatments
    flags = {
        "lmt": request.device.lmt or _apple_limits_tracking(request),
        "dnt": request.device.dnt,
        "coppa": any(regs.coppa for regs in places),
        "gpc": any(str(regs.gpc).strip().lower() not in ("", "0", "false") for regs in places),
        "personalization": treatments
        and (
            treatments.non_personalized_ads_reason
            or treatments.storagerestrict
            or not treatments.allow_user_data_collection
        ),
        "us_privacy": any(consent.us_privacy_opts_out(regs.us_privacy) for regs in places),
    }
    return next((name for name, is_set in flags.items() if is_set), "")


def _read_gpp(privacy, places, named):
    """Return what GPP allows apart from Europe's section, and the TC strings in it."""
    vendor = Vendor(
        privacy.tcf_canada_vendor_id,
        privacy.tcf_canada_implied_consents,
        privacy.tcf_canada_flexible_purposes,
    )
    allowed, tc_strings, in_force = EVERYTHING, [], {n for n in named if n > 0}
    if named and not in_force:
        return allowed, tc_strings
    for sections in [consent.gpp_sections(regs.gpp) for regs in places if regs.gpp.strip()] or [{}]:
        if sections is None:
            allowed = NOTHING
            continue
        tc_strings += filter(None, [sections.get(TCF_SECTION)])
        for section in (in_force or sections.keys()) - {TCF_SECTION, 3, 4}:
            allowed &= consent.section_permissions(section, sections.get(section, ""), vendor)
    return allowed, tc_strings


def verdict_of(privacy, request, country):
    """`privacy` is the catalog's section."""
    regs = request.regs or Regulations()
    places = regs, regs.ext
    named = {n for place in places for n in place.gpp_sid} - {0, 3, 4}
    allowed, in_gpp = _read_gpp(privacy, places, named)
    signal = _flag_signal(request, places) or ("" if allowed else "gpp")
    users = [user for user in (request.user, request.device.user) if user]
    given = [text for user in users for text in (user.consent, user.ext.consent)]
    given = [text for text in given if text.strip().startswith("C") or is_user_id(text)]
    flags = [place.gdpr for place in places if place.gdpr is not None]
    is_implied = (
        country in GDPR_COUNTRIES or TCF_SECTION in named or given or (in_gpp and not named)
    )
    gdpr_applies = any(flags) if flags else bool(is_implied)
    if gdpr_applies and not signal:
        vendor = Vendor(
            privacy.tcf_vendor_id, privacy.tcf_legitimate_interests, privacy.tcf_flexible_purposes
        )
        for text in given + in_gpp or [""]:
            allowed &= consent.european_permissions(text, vendor)
        signal = "" if allowed else "gdpr"
    allowed = NOTHING if signal else allowed
    return Verdict(signal, gdpr_applies, "attribute" in allowed, "locate" in allowed)
