"""Field types that the catalog's sections share."""

import os
import re
import zoneinfo
from collections.abc import Iterable
from datetime import datetime
from enum import Enum
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
)

from app.common.normalise import host_of
from bidder_core.decision.pricing import MAX_CPM
from bidder_core.features import suggestion

ID_LIMIT = 2**53

_HOST = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)+")
_URL = re.compile(r"https?://[^\s/?#<>\"\\]+[^\s<>\"\\]*", re.IGNORECASE)
_ORIGIN = re.compile(r"https?://([a-z0-9_.-]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?")
_DAYS = ("sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday")
DAY_NUMBERS = {name[:length]: n for n, name in enumerate(_DAYS) for length in (3, 9)}


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


def _not_boolean(value: Any) -> Any:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _lower(value: Any) -> Any:
    """Trim a text and put it in lower case."""
    return value.strip().lower() if isinstance(value, str) else value


def _weekday(value: Any) -> Any:
    """Turn a day's name into its number."""
    if isinstance(value, str) and not value.strip().isdecimal():
        if _lower(value) not in DAY_NUMBERS:
            raise ValueError("expected a day such as mon, or a number from 0 for Sunday")
        return DAY_NUMBERS[_lower(value)]
    return value


def is_domain(host: str) -> bool:
    """Return whether a host name has at least two valid labels."""
    return bool(_HOST.fullmatch(host))


def _domain(text: str) -> str:
    """Return the domain of a text, or raise ValueError."""
    if not is_domain(host := host_of(text)):
        raise ValueError("expected a domain such as shoes.example")
    return host


def _url(text: str) -> str:
    """Return a trimmed HTTP or HTTPS URL, or raise ValueError."""
    if not (_URL.fullmatch(text := text.strip()) and text.isprintable()):
        raise ValueError("expected an http: or https: URL, without spaces or quotes")
    return text


def _origin(text: str) -> str:
    """Return an origin as a browser spells it, or `*`, or raise ValueError."""
    text = text.strip().lower().removesuffix("/")
    if text != "*" and not _ORIGIN.fullmatch(text):
        raise ValueError("expected an origin such as https://news.example, with no path, or *")
    return text.removesuffix(":443" if text.startswith("https:") else ":80")


def _currency(text: str) -> str:
    """Return a currency code in upper case, or raise ValueError."""
    if not re.fullmatch("[A-Z]{3}", text := text.strip().upper()):
        raise ValueError("expected a three-letter currency code")
    return text


@cache
def _zones_by_lower_name() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def _time_zone(text: str) -> str:
    """Return the IANA name of a time zone that is written in any case, or raise ValueError."""
    try:
        return zoneinfo.ZoneInfo(text).key
    except (KeyError, ValueError, OSError):
        zones = _zones_by_lower_name()
    if text.strip().lower() not in zones:
        raise ValueError(f"expected a time zone such as Europe/Berlin{suggestion(text, zones)}")
    return zones[text.strip().lower()]


def _instant(value: Any) -> datetime:
    """Parse an ISO 8601 date and time, or raise ValueError."""
    try:
        instant = value if isinstance(value, datetime) else datetime.fromisoformat(value.strip())
    except (ValueError, AttributeError):
        raise ValueError("expected an ISO 8601 date and time, like 2027-01-31T09:00:00Z") from None
    if not 1970 < instant.year < 9999:
        raise ValueError("expected a year from 1971 to 9998")
    return instant


def _secret(value: Any) -> Any:
    """Replace `{env: NAME}` with the value of that environment variable."""
    if isinstance(value, dict) and list(value) == ["env"]:
        if not os.environ.get(str(value["env"])):
            raise ValueError(f"the environment variable {value['env']} is not set")
        return os.environ[str(value["env"])]
    return value


def name_in(members: Iterable[Enum]) -> GetPydanticSchema:
    """Return an annotation that allows only the names of these members, in lower case."""
    names: Any = Literal[tuple(member.name.lower() for member in members)]
    return GetPydanticSchema(lambda _, handler: handler(names))


Lower = BeforeValidator(_lower)
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Id = Annotated[Whole, Field(ge=0, lt=ID_LIMIT)]
Weekday = Annotated[Whole, Field(ge=0, le=6), BeforeValidator(_weekday)]
Pixels = Annotated[Whole, Field(gt=0, le=100_000)]
Share = Annotated[Number, Field(ge=0, le=1)]
Cpm = Annotated[Number, Field(ge=0, le=MAX_CPM)]
Price = Annotated[Number, Field(gt=0, le=MAX_CPM)]
Text = Annotated[str, Field(min_length=1, max_length=1000)]
Domain = Annotated[str, AfterValidator(_domain)]
Url = Annotated[str, Field(max_length=4000), AfterValidator(_url)]
Origin = Annotated[str, AfterValidator(_origin)]
Currency = Annotated[str, AfterValidator(_currency)]
TimeZone = Annotated[str, AfterValidator(_time_zone)]
Instant = Annotated[datetime, BeforeValidator(_instant)]
Secret = Annotated[str, Field(min_length=1), BeforeValidator(_secret)]
"""The text itself, or `{env: NAME}`."""
