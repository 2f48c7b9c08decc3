"""Reads the privacy signals of a browser's call, and has them judged as a bid request's are."""

import re
from collections.abc import Mapping
from functools import cache

from app.catalog.schema.sections import Header, Privacy
from app.engine.consent.checker import Consent, ConsentChecker
from app.openrtb.user_ids import is_user_id

PARAMETERS = {
    "GDPR": "gdpr",
    "GDPR_CONSENT": "gdpr_consent",
    "US_PRIVACY": "us_privacy",
    "GPP_STRING": "gpp",
    "GPP_SID": "gpp_sid",
}
"""The parameter that carries the value of each consent macro."""
_NUMBER = re.compile(r"-?[0-9]{1,9}")
_FLAGS = {"0": "0", "false": "0", "1": "1", "true": "1"}


@cache
def _checker() -> ConsentChecker:
    return ConsentChecker()


def warm_up() -> None:
    """Make one check, which loads its kernel from the cache or compiles it."""
    _checker().check(Privacy())


def signals_in(query: Mapping[str, str]) -> dict[str, str]:
    """Return each signal by its parameter. One that is missing or an unfilled macro is empty.

    A `gdpr` flag that cannot be read counts as 1.
    """
    given = {name: query.get(name, "").strip() for name in PARAMETERS.values()}
    signals = {name: text if is_user_id(text) else "" for name, text in given.items()}
    signals["gdpr"] = _FLAGS.get(given["gdpr"].lower(), "1" if signals["gdpr"] else "")
    if _NUMBER.fullmatch(given["gpp_sid"]):
        signals["gpp_sid"] = given["gpp_sid"]
    return signals


def consent_of(catalog: Header, query: Mapping[str, str], headers: Mapping[str, str]) -> Consent:
    """Return what a call's parameters and headers allow."""
    signals = signals_in(query)
    unsaid = True if catalog.identity.assume_gdpr else None
    return _checker().check(
        catalog.privacy,
        gdpr=signals["gdpr"] == "1" if signals["gdpr"] else unsaid,
        gdpr_consent=signals["gdpr_consent"],
        gpp=signals["gpp"],
        gpp_sid=map(int, _NUMBER.findall(signals["gpp_sid"])),
        us_privacy=signals["us_privacy"],
        # The check has one flag, which stands here for every plain refusal.
        has_gpc="1" in (headers.get("sec-gpc"), headers.get("dnt"), query.get("coppa"))
        or query.get("consent") == "0",
    )
