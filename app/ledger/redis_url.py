"""Reads the URL of a Redis ledger. No error quotes the URL, since any part may be a password."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote

from app.ledger.protocol import LedgerError

SCHEMES = ("redis://", "rediss://", "redis+sentinel://", "rediss+sentinel://", "unix://")

_REDIS_PORT, _SENTINEL_PORT = 6379, 26379
_URL = re.compile(
    r"(?P<scheme>[a-z]+)(?P<sentinel>\+sentinel)?://(?:(?P<login>[^/?#]*)@)?(?P<hosts>[^/?#]*)"
    r"(?P<path>[^?#]*)\??(?P<query>[^#]*)(?P<fragment>.*)",
    re.DOTALL,
)
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<host>[\w.%-]*))(?::(?P<port>[0-9]{0,5}))?")
_OPTION_THAT_MAY_HOLD_AT = re.compile(r"(\w*password|\w*username|client_name|ssl_\w+)=")
_ENCODING_ADVICE = "in a password, write / as %2F, ? as %3F, # as %23, & as %26 and @ as %40"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class RedisUrl:
    """A URL that names one server, several nodes of a cluster, or Sentinels and their service."""

    def __init__(self, text: str) -> None:
        """Raises LedgerError."""
        parts = _URL.fullmatch(text.strip())
        if parts is None or _has_stray_at_sign(parts):
            raise malformed_url("it has an @ after its host")
        self._scheme, self._path = parts["scheme"], parts["path"]
        self._login = f"{quote(parts['login'], safe=':%')}@" if parts["login"] else ""
        options = dict(pair.partition("=")[::2] for pair in parts["query"].split("&") if pair)
        self._sentinel_options = {n: v for n, v in options.items() if n.startswith("ssl_")} | {
            name: options.pop(f"sentinel_{name}", "") for name in ("username", "password")
        }
        self._options = options

        self.service = ""
        """The name under which the Sentinels know the primary. Empty without Sentinel."""
        if parts["sentinel"]:
            service, slash, database = self._path.removeprefix("/").partition("/")
            self.service, self._path = unquote(service), slash + database
            if not service:
                raise LedgerError(
                    "a Sentinel URL ends with the name of the service,"
                    " as in redis+sentinel://host-1:26379,host-2:26379/ledger"
                )
        is_socket = self._scheme == "unix"
        hosts = [""] if is_socket else parts["hosts"].split(",")
        port = _SENTINEL_PORT if self.service else _REDIS_PORT
        self.addresses = [_address(host, port) for host in hosts]
        self.name = "redis" if is_socket else ",".join(map(str, self.addresses))
        """How messages refer to the ledger."""

    def of_server(self, address: Address) -> str:
        """Return the client's URL for the data server at this address."""
        host = "" if self._scheme == "unix" else address
        return f"{self._scheme}://{self._login}{host}{self._path}?{_query(self._options)}"

    def of_sentinel(self, address: Address) -> str:
        """Return the client's URL for a Sentinel, which has a login of its own."""
        return f"{self._scheme}://{address}?{_query(self._sentinel_options)}"


def malformed_url(cause: str) -> LedgerError:
    return LedgerError(f"the ledger's URL cannot be read: {cause}; {_ENCODING_ADVICE}")


def _has_stray_at_sign(parts: re.Match[str]) -> bool:
    """Say whether a bare /, ? or # has cut the login short, so that it would pass for a host."""
    is_socket_path = parts["scheme"] == "unix" and not parts["hosts"]
    return (
        ("@/" if is_socket_path else "@") in parts["path"]
        or "@" in parts["fragment"]
        or any(
            "@" in pair and not _OPTION_THAT_MAY_HOLD_AT.match(pair)
            for pair in parts["query"].split("&")
        )
    )


def _address(text: str, default_port: int) -> Address:
    parts = _ADDRESS.fullmatch(text.strip())
    if parts is None or not 0 < (port := int(parts["port"] or default_port)) < 2**16:
        raise malformed_url("a host or port is not valid")
    return Address(parts["ipv6"] or parts["host"] or "localhost", port)


def _query(options: dict[str, str]) -> str:
    return "&".join(f"{name}={value}" for name, value in options.items())
