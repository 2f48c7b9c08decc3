"""A real HAProxy on loopback, with the project's own configuration."""

import re
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

from tests.support.processes import eventually, free_port

CONFIG = Path(__file__).parents[2] / "config/haproxy.cfg"


class HaProxy:
    def __init__(self, folder, port_a, port_b):
        """Only the addresses differ from the project's file, and no name is looked up."""
        self.port = free_port()
        text = CONFIG.read_text().replace("bind :8081", f"bind 127.0.0.1:{self.port}")
        for name, port in (("a", port_a), ("b", port_b)):
            text = text.replace(f"bidder-{name}:8080", f"127.0.0.1:{port}")
        text = re.sub(r"(?m)^ *(default-server resolvers|resolvers|parse-resolv-conf).*", "", text)
        (folder / "haproxy.cfg").write_text(text)
        self.process = subprocess.Popen(["haproxy", "-db", "-f", folder / "haproxy.cfg"])
        eventually(self._is_listening)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def _is_listening(self):
        assert self.process.poll() is None
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
