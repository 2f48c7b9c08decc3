"""Decides whether a request's user may be tracked."""

from app.common.bounded_cache import BoundedCache
from app.openrtb import consent
from app.openrtb.request import Device, Regulations, User

GDPR_COUNTRIES = frozenset(
    # The EU, its territories with codes of their own, the rest of the EEA, and the UK.
    "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK "  # noqa: SIM905
    "AX GF GP MF MQ RE YT IS LI NO GB GI".split()
)
_NO_REGULATIONS = Regulations()


def _flag_objection(regs: Regulations) -> tuple[str, bool, str]:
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


class PrivacyRules:
    def __init__(self, tcf_vendor_id: int | None) -> None:
        self._flags = BoundedCache(_flag_objection)
        self._permits: BoundedCache[str, bool] = BoundedCache(
            lambda text: tcf_vendor_id is not None and consent.tcf_permits(text, tcf_vendor_id)
        )

    def objection(
        self, regs: Regulations | None, device: Device, user: User, country: str | None
    ) -> str:
        """The signal that forbids tracking this user, or nothing."""
        if device.lmt or device.dnt:
            return "lmt" if device.lmt else "dnt"
        if regs is None:
            if country not in GDPR_COUNTRIES:
                return ""
            regs = _NO_REGULATIONS
        objection, tcf_in_force, gpp_consent = self._flags[regs]
        if objection:
            return objection
        gdpr = regs.ext.gdpr if regs.gdpr is None else regs.gdpr or regs.ext.gdpr or 0
        if gdpr == 0 or not (gdpr or tcf_in_force or country in GDPR_COUNTRIES):
            return ""
        text = user.consent or user.ext.consent or gpp_consent
        return "" if self._permits[text] else "gdpr"
