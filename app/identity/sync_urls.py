"""Works out where a sync sends the browser. That is only ever a URL that the catalog lists."""

import re
from collections.abc import Mapping
from urllib.parse import parse_qsl, quote, unquote, urlencode

from app.catalog.schema.identity import Sync
from app.identity.call_consent import PARAMETERS, signals_in
from app.openrtb.macros import Template, consent_macro, macros_in

DONE = "done"
"""A call with this parameter ends a sync, whatever else it has."""
_KEPT_IN_A_QUERY = ":/%?=@[]!$&'()*+,;"


class UnlistedRedirectError(Exception):
    """A call names a URL that the catalog does not list for its exchange."""


def is_answer(sync: Sync, query: Mapping[str, str]) -> bool:
    """Return whether the exchange has sent the browser back after a sync, which must end there."""
    has_echo = any(name in query for name in sync.echo_parameters)
    return DONE in query or (any(name in query for name in sync.end_parameters) and not has_echo)


def _filled(url: str, query: Mapping[str, str], user_id: str) -> str:
    """Fill the macros of one of the catalog's URLs."""
    signals, values = signals_in(query), {"USER_ID": user_id}
    for name in macros_in(url):
        if macro := consent_macro(name):
            values[name] = quote(signals[PARAMETERS[macro]], safe=",")
    return Template(url, values).fill(values)


def _with_echo(url: str, sync: Sync, query: Mapping[str, str]) -> str:
    """Return the URL with the call's parameters that the exchange wants back."""
    echoed = urlencode({name: query[name] for name in sync.echo_parameters if name in query})
    return f"{url}{'&' if '?' in url else '?'}{echoed}" if echoed else url


def _listed_form(given: str, listed: str) -> str | None:
    """Return a URL if it only adds parameters to a listed one.

    Only its query is taken from the caller, so no browser can read another host in it.
    """
    base, _, required = listed.partition("?")
    given_base, _, query = given.partition("#")[0].partition("?")
    pairs = parse_qsl(query.replace(";", "&"), keep_blank_values=True)
    is_listed = given_base == base and all(
        {text for key, text in pairs if key == name} == {value}
        for name, value in parse_qsl(required)
    )
    return f"{base}?{quote(query, _KEPT_IN_A_QUERY, errors='replace')}" if is_listed else None


def named_redirect(sync: Sync, query: Mapping[str, str]) -> str | None:
    """Return the URL that a call names, if it may name one. Raises UnlistedRedirectError."""
    given = query.get(sync.redirect_parameter, "").strip()
    if not sync.redirect_urls or (not given and sync.url):
        return None
    for url in (given, unquote(given)):  # Some callers encode it twice.
        for listed in sync.redirect_urls:
            if found := _listed_form(url, listed):
                return found
    cause = "must be one of this exchange's sync.redirect_urls, with any further parameters"
    raise UnlistedRedirectError(f"the parameter '{sync.redirect_parameter}' {cause}")


def _with_id(url: str, macro: str, user_id: str) -> str:
    """Put the id in a named URL's query: in place of the macro, however encoded, or at its end."""
    base, _, query = url.partition("?")
    spellings = (
        f"(?:{re.escape(each)}|(?i:{''.join(f'%{byte:02x}' for byte in each.encode())}))"
        for each in macro
    )
    query, count = re.subn("".join(spellings), user_id, query) if macro else (query, 0)
    return f"{base}?{query}{user_id if not count and query.endswith('=') else ''}"


def destination(sync: Sync, query: Mapping[str, str], user_id: str) -> str:
    """Return the URL that gives the exchange the id. Raises UnlistedRedirectError."""
    if named := named_redirect(sync, query):
        return _with_id(named, sync.user_macro, user_id)
    assert sync.url
    return _with_echo(_filled(sync.url, query, user_id), sync, query)


def refusal_destination(sync: Sync, query: Mapping[str, str]) -> str | None:
    """Return where a call goes without an id, if the exchange wants its parameters back anyway."""
    if sync.decline_url and any(name in query for name in sync.echo_parameters):
        return _with_echo(_filled(sync.decline_url, query, ""), sync, query)
    return None
