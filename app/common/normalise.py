"""One form for hosts, addresses, countries and languages, from a request or from a file."""

import ipaddress
import re
from contextlib import suppress
from functools import lru_cache

import iso3166
import mmh3

_AUTHORITY = re.compile(r"(?:[^/?#:]*:(?=//))?/*(?:[^/?#@]*@)?(\[[^\]]*\]|[^/?#:]*)")
ENCODED_URL = re.compile(r"[^/?#:@\[%]*%3[Aa]%2[Ff]%2[Ff]([^/?#:%]*)")
"""Finds the host of a percent-encoded URL, which is how an ad tag's macro often gives the page."""
_PLAIN_URL = re.compile(r"http:(?:\\?/){2}(\[[^\]]*\]|[^\s/\\?#:\"'<>]*)", re.IGNORECASE)
_STORES = ("play.google.com", "apps.apple.com", "itunes.apple.com")
COUNTRY_CODES = {"UK": "GB"} | {
    code: country.alpha2
    for country in iso3166.countries
    for code in (country.alpha2, country.alpha3)
}
_MAX_HOST = 253
_STORE_ID = re.compile(r"[?&]id=([^&#]+)|(?:\A|/)id([0-9]+)(?=[/?#]|\Z)")


def host_of(text: str) -> str:
    """Return the host of a URL or a domain: lower case, in ASCII, without `www.` or a port."""
    text = text.strip().lower()
    match = ENCODED_URL.match(text) or _AUTHORITY.match(text)
    host = (match[1] if match else "").removeprefix("*.").strip(".").removeprefix("www.")
    if not host.isascii() and len(host) <= _MAX_HOST:
        with suppress(UnicodeError):
            host = host.encode("idna").decode()
    return host[-_MAX_HOST:]


def host_and_parents(host: str) -> list[str]:
    """Return a host and its parent domains: `a.b.example`, `b.example` and `example`."""
    labels = host.split(".")
    return [".".join(labels[at:]) for at in range(len(labels))]


def store_id_in(text: str) -> str:
    """Return the app's id in a URL of Google's or Apple's store, or in `id123`; else nothing."""
    match = _STORE_ID.search(text)
    return match[1] or match[2] if match else ""


def domain_or_bundle(text: str) -> str:
    """Return a domain, or an app's bundle id, which may be given as its page in a store."""
    host = host_of(text)
    return host_of(store_id_in(text.strip() if host in _STORES else host)) or host


def address_number(given: str | int) -> int | None:
    """Return an IP address as a number, or None. An IPv6 address is beyond every IPv4 block."""
    try:
        address = ipaddress.ip_address(given.strip() if isinstance(given, str) else given)
    except ValueError:
        return None
    if isinstance(address, ipaddress.IPv4Address):
        return int(address)
    mapped = address.ipv4_mapped
    return 2**32 + mmh3.mmh3_32_uintdigest(address.packed) if mapped is None else int(mapped)


def country_code(text: str) -> str | None:
    """Return the two-letter code for a code of two or three letters, or None."""
    return COUNTRY_CODES.get(text) or COUNTRY_CODES.get(text.strip().upper())


def language_code(text: str) -> str:
    """Return the bare language, such as `en` for `EN`, `en-US` and `en_GB,en;q=0.9`."""
    return re.split(r"[-_,;]", text.strip().lower(), maxsplit=1)[0]


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    """Return whether a host is this machine, by its loopback address or as `localhost`."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def has_insecure_url(text: str) -> bool:
    """Return whether the text has an `http:` URL to anywhere but loopback."""
    return any(not is_loopback(host) for host in _PLAIN_URL.findall(text))
