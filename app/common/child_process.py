"""Starts one of this package's modules as a process of its own."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

_LAUNCHER = Path(__file__).parents[2] / "bidder_launcher" / "__init__.py"


def module_command(module: str, arguments: Iterable[str]) -> list[str]:
    """Return the command that runs a module of `app`, even beside a user's own `app.py`."""
    return [sys.executable, "-P", str(_LAUNCHER), module, *arguments]


def start_module(
    module: str,
    arguments: Iterable[str],
    channel: socket.socket,
    descriptors: Sequence[int] = (),
    default_env: Mapping[str, str] | None = None,
) -> subprocess.Popen[bytes]:
    """Start the module with `channel` as its standard input and output.

    The process also inherits the `descriptors`, under the same numbers.
    """
    return subprocess.Popen(
        module_command(module, arguments),
        stdin=channel.fileno(),
        stdout=channel.fileno(),
        pass_fds=descriptors,
        env={**(default_env or {}), **os.environ},
    )
