"""The values of the consent macros, which are spelled alike in every place."""

from urllib.parse import quote

from app.openrtb.request import Regulations, User

_ALIASES = {"GDPR_APPLIES": "GDPR", "GDPR_CONSENT_STRING": "GDPR_CONSENT"}


def consent_values(request, verdict):
    regs, user = request.regs or Regulations(), request.user or request.device.user or User()
    tc_string, sections = user.consent or user.ext.consent, regs.gpp_sid or regs.ext.gpp_sid
    values = {
        "GDPR": str(int(verdict.gdpr_applies)),
        "GDPR_CONSENT": quote(tc_string, safe=""),
        "GPP_STRING": quote(regs.gpp or regs.ext.gpp, safe=""),
        "GPP_SID": ",".join(map(str, sections)),
        "US_PRIVACY": quote(regs.us_privacy or regs.ext.us_privacy, safe=""),
    }
    return {name: value if len(value) <= 8192 else "" for name, value in values.items()}


def value_of(macro, values):
    """None if it is no consent macro. Every vendor gets the same string."""
    return values.get(_ALIASES.get(macro, macro.rstrip("0123456789").removesuffix("_")))
