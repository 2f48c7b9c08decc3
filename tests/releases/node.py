"""Runs the `bidder` command in a folder of its own, with its clock set to a chosen time."""

import json
import os
import shutil
import subprocess
import time
from functools import partial
from pathlib import Path

from tests.support.forks import Fork
from tests.support.server import ADMIN_TOKEN, Server

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))

CATALOG = Path("/proc/self/cwd/catalog.yaml")
"""The ledger stores the catalog's absolute path. This one is the same on every machine."""


def _enter(folder, offset_seconds):
    """Move a new process to the node's folder and time. Its children inherit both."""
    os.chdir(folder)
    real_time = time.time
    time.time = lambda: real_time() + offset_seconds


class Node:
    """A working folder that holds a copy of a release's inputs, and the data folder `data`."""

    def __init__(self, folder, release, now, ledger_url=None):
        shutil.copytree(release / "inputs", folder)
        self.folder, self.data_dir = folder, folder / "data"
        self._env = {"BIDDER_LEDGER": ledger_url} if ledger_url else {}
        self.set_clock(now)

    def set_clock(self, now):
        """Make the clock of each process that starts from here on run from `now`."""
        self._enter = partial(_enter, self.folder, now - time.time())

    def serve(self, *flags):
        """Start a server. It takes its admin token from the data folder."""
        self.data_dir.mkdir(exist_ok=True)
        if not (token_file := self.data_dir / "admin_token").exists():
            token_file.write_text(ADMIN_TOKEN + "\n")
        env = self._env | {"BIDDER_ADMIN_TOKEN": "", "BIDDER_PUBLIC_URL": "https://bidder.example"}
        server = Server(
            self.folder, CATALOG, "--frequency-entries", 8192, *flags, env=env, before=self._enter
        )
        server.http.headers["authorization"] = f"Bearer {ADMIN_TOKEN}"
        return server

    def run(self, *arguments, env=None):
        """Run a command to its end, and return its status and output."""
        outputs = self.folder / "stdout", self.folder / "stderr"
        for output in outputs:
            output.write_text("")
        plain = {"COLUMNS": "200", "NO_COLOR": "1", "TERM": "dumb", "BIDDER_DATA_DIR": "data"}
        process = Fork(
            arguments, *outputs, os.environ | plain | self._env | (env or {}), self._enter
        )
        try:
            status = process.wait(300)
        finally:
            process.kill_all()
        return subprocess.CompletedProcess(arguments, status, *map(Path.read_text, outputs))

    def json(self, *arguments):
        """Run a command with `--json`, and return what it prints."""
        result = self.run(*arguments, "--json")
        assert result.returncode == 0, result
        return json.loads(result.stdout)


def api(server, method, path, body=None, **options):
    """Call the admin API, and return its answer."""
    response = server.http.request(method, f"/api/v1{path}", json=body, **options)
    assert response.is_success, (method, path, response.text)
    return response.json() if response.content else None


def bid_request(domain, user=None, **members):
    """Return a first-price request for one 300x250 banner, unless `members` say otherwise."""
    request = {"id": "r", "at": 1, "imp": [{"id": "1", "banner": {"w": 300, "h": 250}}]}
    user = {"id": user} if isinstance(user, str) else user
    return request | {"site": {"domain": domain}} | ({"user": user} if user else {}) | members


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))
