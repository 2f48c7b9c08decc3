"""How the program's own log is written: as text or as JSON lines, and never with a secret."""

import logging
import re
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal

import orjson

from app.common.text_files import printable

LogFormat = Literal["text", "json"]

_HIDDEN = "(hidden)"
_SHORTEST_SECRET = 4
"""Hiding a shorter one would garble the log, and the gaps would give it away."""
_URL_PASSWORD = re.compile(r"(?<=://)([^\s:/@]*:)\S+(?=@)|([?&](?:\w*password|secret)=)[^\s&]+")
_STANDARD_FIELDS = frozenset((*vars(logging.makeLogRecord({})), "message", "color_message"))

_secrets: set[str] = set()


def hide_secrets(secrets: Iterable[str | None]) -> None:
    """Keep these secrets out of the log, where a library's error might otherwise quote them."""
    global _secrets  # Replaced whole, as another thread may be logging.
    given = (secret.strip() for secret in secrets if secret)
    _secrets = _secrets | {secret for secret in given if len(secret) >= _SHORTEST_SECRET}


def scrubbed(text: str) -> str:
    """Return the text with every known secret, and any password in a URL, hidden."""
    for secret in sorted((s for s in _secrets if s in text), key=len, reverse=True):
        text = text.replace(secret, _HIDDEN)
    return _URL_PASSWORD.sub(rf"\1\2{_HIDDEN}", text)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        """Format an entry. Further lines are indented, so users' text cannot pass for an entry."""
        return "\n  ".join(map(printable, scrubbed(super().format(record)).split("\n")))


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {
            "time": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **{name: v for name, v in vars(record).items() if name not in _STANDARD_FIELDS},
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return orjson.dumps({name: _plain(value) for name, value in entry.items()}).decode()


def _plain(value: object) -> object:
    if isinstance(value, int | float | None):
        return value
    return scrubbed(str(value)).encode(errors="replace").decode()


def is_text_on_terminal() -> bool:
    """Return whether the log is plain text on a terminal, where a live display can go with it."""
    is_text = any(isinstance(handler.formatter, _Text) for handler in logging.root.handlers)
    return is_text and sys.stderr.isatty()


def start_logging(form: LogFormat = "text") -> None:
    """Send the log to standard error. Only the first call has an effect."""
    handler = logging.StreamHandler()
    handler.setFormatter(
        _JsonLines() if form == "json" else _Text("%(asctime)s %(levelname)s %(message)s")
    )
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    if form == "json":
        logging.captureWarnings(True)
