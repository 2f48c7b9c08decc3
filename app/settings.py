"""The server's settings. Each is a flag, and an environment variable such as `BIDDER_PORT`."""

import difflib
import os
import re
import secrets
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, SecretStr, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.common.program_log import LogFormat

ADMIN_TOKEN_FILE = "admin_token"
UNNAMED = ADMIN_NAME, READER_NAME = "admin", "reader"
"""What the admin token and the read-only token are called."""

_TOKEN_NAME, _NAMED_TOKEN = r"[\w.@' -]{1,64}", r"[!-~]{8,}"
_BASE_URL = r"https?://([\w.-]+|\[[\w:.]+\])(:\d{1,5})?(/[\w./~-]*)?"
_OUR_VARIABLE = re.compile(r"(?:RTB_?)?BIDD?ER_(\w+)", re.IGNORECASE)
_OTHERS_VARIABLE = re.compile(r"SECRET|KEY|PASSWORD|SERVICE_(HOST|PORT)|PORT_\d+_", re.IGNORECASE)
"""A catalog's secrets may have such names, and so have the variables that Kubernetes sets."""
_OTHER_NAMES = {"catalog": "config", "token": "admin_token", "url": "public_url"}


def _base_url(text: str) -> str:
    if not re.fullmatch(_BASE_URL, text := text.strip(), re.ASCII):
        raise ValueError("expected a URL such as https://bidder.example, without a query")
    return urlsplit(text).geturl().rstrip("/")  # Splitting checks an IPv6 address.


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _trimmed(token: SecretStr | None) -> str:
    return token.get_secret_value().strip() if token else ""


def _by_name(tokens: SecretStr | None) -> dict[str, str]:
    """Parse a list such as `ana=TOKEN,ben=TOKEN`. Raises ValueError, which quotes no token."""
    named: dict[str, str] = {}
    for number, entry in enumerate(filter(str.strip, re.split("[,\n]", _trimmed(tokens))), 1):
        name, _, token = map(str.strip, entry.partition("="))
        if not (re.fullmatch(_TOKEN_NAME, name) and re.fullmatch(_NAMED_TOKEN, token)):
            raise ValueError(
                f"entry {number} is not NAME=TOKEN. A name has up to 64 letters, digits, spaces"
                " and .@'-_, and a token has at least 8 ASCII characters and no space"
            )
        if name in (*named, *UNNAMED) or token in named.values():
            raise ValueError(f"the name or the token of entry {number} is already in use")
        named[name] = token
    return named


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BIDDER_", env_ignore_empty=True)

    config: Path | None = None
    host: str = "127.0.0.1"
    port: int = Field(8080, ge=0, le=65_535)
    workers: int = Field(1, ge=1, le=256)
    data_dir: Path = Path("bidder-data")
    ledger: str | None = Field(None, repr=False)
    public_url: Annotated[str, AfterValidator(_base_url)] | None = None
    admin_port: int | None = Field(None, ge=0, le=65_535)
    admin_host: str | None = None
    empty: bool = False
    admin_token: SecretStr | None = None
    read_token: SecretStr | None = None
    admin_tokens: SecretStr | None = None
    log_format: LogFormat = "text"
    frequency_entries: int = Field(2**20, ge=8, le=2**31)
    learning: bool = True
    logs: bool = True
    log_days: float = Field(30, ge=0.01, le=3650)
    log_file_seconds: float = Field(60, ge=1, le=3600)
    fast_lane: bool = True
    journal_days: float = Field(7, ge=0.01, le=3650)

    @field_validator("admin_port")
    @classmethod
    def _is_another_port(cls, port: int | None, info: ValidationInfo) -> int | None:
        if port and port == info.data.get("port"):
            raise ValueError("it must differ from --port")
        return port

    @field_validator("admin_host")
    @classmethod
    def _has_a_port(cls, host: str | None, info: ValidationInfo) -> str | None:
        if host and info.data.get("admin_port") is None:
            raise ValueError("it needs --admin-port")
        return host

    @field_validator("read_token")
    @classmethod
    def _is_another_token(cls, token: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if _trimmed(token) and _trimmed(token) == _trimmed(info.data.get("admin_token")):
            raise ValueError("it must differ from the admin token")
        return token

    @field_validator("admin_tokens")
    @classmethod
    def _are_other_tokens(cls, tokens: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        unnamed = {_trimmed(info.data.get(name)) for name in ("admin_token", "read_token")}
        if not unnamed.isdisjoint(_by_name(tokens).values()):
            raise ValueError("each must differ from the admin token and the read-only token")
        return tokens

    @field_validator("empty")
    @classmethod
    def _has_no_file(cls, is_empty: bool, info: ValidationInfo) -> bool:
        if is_empty and info.data.get("config"):
            raise ValueError("give either it or --config")
        return is_empty

    @property
    def named_tokens(self) -> dict[str, str]:
        """Return the further admin tokens, by the name of whoever holds each."""
        return _by_name(self.admin_tokens)

    @property
    def ledger_passwords(self) -> list[str]:
        """Return the passwords in the ledger's URL, both as written and decoded."""
        login = (self.ledger or "").partition("://")[2].rpartition("@")[0]
        written = [login.partition(":")[2], *re.findall(r"password=([^&]*)", self.ledger or "")]
        return [*written, *map(unquote, written)]

    def warnings(self) -> list[str]:
        """Return a warning for each variable that is not a setting, and each idle setting."""
        found, known = [], list(type(self).model_fields)
        for variable in sorted(os.environ):
            match = _OUR_VARIABLE.fullmatch(variable)
            if not match or _OTHERS_VARIABLE.search(variable):
                continue
            if variable.lower().removeprefix("bidder_") not in known:
                near = difflib.get_close_matches(match[1].lower(), [*known, *_OTHER_NAMES], 1)
                name = near and _OTHER_NAMES.get(near[0], near[0])
                hint = f"; did you mean BIDDER_{name.upper()}?" if name else ""
                found.append(f"the environment variable {variable} is not a setting{hint}")
        for name in sorted(self.model_fields_set & {"log_days", "log_file_seconds"}):
            if not self.logs:
                found.append(f"--{name.replace('_', '-')} has no effect with --no-logs")
        return found

    def listening_url(self, port: int) -> str:
        return _url(self.host, port)

    def admin_url(self, port: int) -> str:
        return _url(self.admin_host or self.host, port)

    def make_data_dir(self) -> None:
        try:
            self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise OSError(f"cannot make the data folder {self.data_dir}: {cause}") from None

    def resolve_read_token(self) -> str | None:
        return _trimmed(self.read_token) or None

    def resolve_admin_token(self) -> str:
        """Return the given token, or else the data folder's, which is made on first use."""
        if given := _trimmed(self.admin_token):
            return given
        path = self.data_dir / ADMIN_TOKEN_FILE
        if not (path.exists() and path.read_text().strip()):
            with os.fdopen(
                os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w"
            ) as file:
                file.write(secrets.token_urlsafe(32) + "\n")
        return path.read_text().strip()
