"""The server's settings. Each is a flag, and an environment variable such as `BIDDER_PORT`."""

import os
import re
import secrets
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

ADMIN_TOKEN_FILE = "admin_token"

_BASE_URL = r"https?://([\w.-]+|\[[\w:.]+\])(:\d{1,5})?(/[\w./~-]*)?"


def _base_url(text: str) -> str:
    if not re.fullmatch(_BASE_URL, text := text.strip(), re.ASCII):
        raise ValueError("expected a URL such as https://bidder.example, without a query")
    return urlsplit(text).geturl().rstrip("/")  # Splitting checks an IPv6 address.


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BIDDER_", env_ignore_empty=True)

    config: Path | None = None
    host: str = "127.0.0.1"
    port: int = Field(8080, ge=0, le=65_535)
    workers: int = Field(1, ge=1, le=256)
    data_dir: Path = Path("bidder-data")
    ledger: str | None = Field(None, repr=False)
    public_url: Annotated[str, AfterValidator(_base_url)] | None = None
    admin_token: SecretStr | None = None
    frequency_entries: int = Field(2**20, ge=8, le=2**31)
    learning: bool = True
    logs: bool = True
    log_days: float = Field(30, ge=0.01, le=3650)
    log_file_seconds: float = Field(60, ge=1, le=3600)
    fast_lane: bool = True
    journal_days: float = Field(7, ge=0.01, le=3650)

    def listening_url(self, port: int) -> str:
        return f"http://[{self.host}]:{port}" if ":" in self.host else f"http://{self.host}:{port}"

    def make_data_dir(self) -> None:
        try:
            self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise OSError(f"cannot make the data folder {self.data_dir}: {cause}") from None

    def resolve_admin_token(self) -> str:
        """The given token, else the one in the data folder, which is made on first use."""
        if self.admin_token and (given := self.admin_token.get_secret_value().strip()):
            return given
        path = self.data_dir / ADMIN_TOKEN_FILE
        if not (path.exists() and path.read_text().strip()):
            with os.fdopen(
                os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w"
            ) as file:
                file.write(secrets.token_urlsafe(32) + "\n")
        return path.read_text().strip()
