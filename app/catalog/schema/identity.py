"""The schema of the bidder's own cookie and pixels, and of an exchange's user sync."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from app.catalog.schema.fields import Id, Number, Section, Url, Whole
from app.common.normalise import has_insecure_url

USER_ID_MACRO = "${USER_ID}"
_MACROS = "USER_ID", "GDPR", "GDPR_CONSENT", "US_PRIVACY", "GPP_STRING", "GPP_SID"


def _sync_url(url: str) -> str:
    """Return a URL that a user's id may be sent to, or raise ValueError."""
    parts = urlsplit(url)
    if has_insecure_url(url):
        raise ValueError("expected an https: URL, since it is given the user's id")
    if not (parts.hostname and url.isascii()) or parts.fragment or set(parts.netloc) & set("@${}"):
        raise ValueError("expected a URL in ASCII with a plain host, and no login or fragment")
    for macro in url.split("${")[1:]:
        if macro.partition("}")[0].rstrip("0123456789").removesuffix("_") not in _MACROS:
            known = ", ".join(f"${{{name}}}" for name in _MACROS)
            raise ValueError(f"the macro ${{{macro.partition('}')[0][:40]}}} is not one of {known}")
    return url


SyncUrl = Annotated[Url, AfterValidator(_sync_url)]
Parameter = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]
Lifetime = Annotated[Number, Field(gt=0, le=400)]
"""It is in days. Browsers keep no cookie for longer."""


class Sync(Section):
    """How the bidder gives its id for a user to an exchange that keeps the match table."""

    url: SyncUrl | None = None
    """Where the browser goes with the id, unless the call names another URL."""
    redirect_urls: tuple[SyncUrl, ...] = ()
    """The URLs that a call may name. It may add parameters to theirs."""
    redirect_parameter: Parameter = "redirect"
    user_macro: Annotated[str, Field(max_length=64)] = "$UID"
    """What stands for the id in a URL that a call names. If it is empty, the id is appended."""
    echo_parameters: tuple[Parameter, ...] = ("google_push",)
    """A call's parameters that go back to the exchange as they came."""
    decline_url: SyncUrl | None = None
    """Where a call that has one of those goes if the user is not synced."""
    end_parameters: tuple[Parameter, ...] = ("google_error", "google_gid", "google_hm")
    """A call that has one of these, and nothing to echo, is the exchange's answer to a sync."""
    refresh_days: Lifetime = 7

    @model_validator(mode="after")
    def _can_send_the_id(self) -> Self:
        if not (self.url or self.redirect_urls):
            raise ValueError("give url, redirect_urls or both")
        if self.url and USER_ID_MACRO not in self.url:
            raise ValueError(f"url needs {USER_ID_MACRO} where the user's id goes")
        if self.decline_url and USER_ID_MACRO in self.decline_url:
            raise ValueError(f"decline_url cannot have {USER_ID_MACRO}")
        return self


class Identity(Section):
    """The bidder's cookie, its pixels, and the limits on what they store."""

    assume_gdpr: bool = False
    """Whether the GDPR applies to a browser's call that does not say. It has no country."""
    cookie_days: Lifetime = 390
    membership_days: Lifetime = 30
    days_by_segment: dict[Id, Lifetime] = {}
    pixel_segments: tuple[Id, ...] | None = None
    """The segments that a pixel may change. Without it, a pixel may change any."""
    max_memberships: Annotated[Whole, Field(ge=0, le=10**8)] = 1_000_000
    max_segments_per_user: Annotated[Whole, Field(ge=1, le=1000)] = 100
    max_opt_outs: Annotated[Whole, Field(ge=1, le=10**8)] = 1_000_000
    max_calls_per_second: Annotated[Number, Field(gt=0, le=100_000)] = 500
    """The browsers' calls that each worker takes."""
