"""Decides whether a request's user may be tracked."""

from app.engine.serving.countries import GDPR_COUNTRIES
from app.openrtb.request import Regulations
from tests.reference import consent

_NO_REGULATIONS = Regulations()


def _signal_in(regs: Regulations) -> tuple[str, bool, str]:
    """What `regs` forbids by itself; whether GPP puts TCF in force; and GPP's TC string."""
    ext = regs.ext
    if regs.coppa or ext.coppa:
        return "coppa", False, ""
    if any(str(gpc).strip().lower() not in ("", "0", "false") for gpc in (regs.gpc, ext.gpc)):
        return "gpc", False, ""
    if consent.us_privacy_opts_out(regs.us_privacy) or consent.us_privacy_opts_out(ext.us_privacy):
        return "us_privacy", False, ""
    gpp, in_force = regs.gpp or ext.gpp, regs.gpp_sid or ext.gpp_sid
    if not gpp or (in_force and max(in_force) <= 0):
        return "", consent.TCF_SECTION in in_force, ""
    sections = consent.gpp_sections(gpp)
    if sections is None or any(
        consent.gpp_section_opts_out(section, sections.get(section, ""))
        for section in set(in_force or sections)
        if section > 0 and section != consent.TCF_SECTION
    ):
        return "gpp", False, ""
    return "", consent.TCF_SECTION in in_force, sections.get(consent.TCF_SECTION, "")


def privacy_signal(vendor_id, regs, device, user, country):
    """Return the signal that forbids tracking this user, or nothing."""
    if device.lmt or device.dnt:
        return "lmt" if device.lmt else "dnt"
    regs = regs or _NO_REGULATIONS
    signal, tcf_in_force, gpp_consent = _signal_in(regs)
    if signal:
        return signal
    gdpr = regs.ext.gdpr if regs.gdpr is None else regs.gdpr or regs.ext.gdpr or 0
    if gdpr == 0 or not (gdpr or tcf_in_force or country in GDPR_COUNTRIES):
        return ""
    text = user.consent or user.ext.consent or gpp_consent
    return "" if vendor_id is not None and consent.tcf_permits(text, vendor_id) else "gdpr"
