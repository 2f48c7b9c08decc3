"""A reader who types the tutorial's commands sees what the tutorial says that they will see."""

import os
import re
import shlex
import signal
import subprocess
from functools import partial
from itertools import pairwise

from tests.support.doc_pages import ROOT, code_blocks
from tests.support.forks import Fork
from tests.support.processes import BIDDER, eventually

ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("BIDDER_")}
ENVIRONMENT |= {"PYTHONPATH": str(ROOT), "no_proxy": "*"}


def steps():
    """Yield each `sh` block of the tutorial, with the output that the next block shows, if any."""
    blocks = [*code_blocks("tutorial/first-campaign.md"), ("", "")]
    for (language, script), (next_language, next_text) in pairwise(blocks):
        if language == "sh":
            yield script, next_text if next_language == "text" else ""


def lines_not_printed(shown, printed):
    """Return the lines that the page shows but that were not printed. `...` stands for any text."""
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    return [
        line
        for line in shown.splitlines()
        if (pattern := ".*".join(map(re.escape, " ".join(line.split()).split("..."))))
        and not any(re.fullmatch(pattern, candidate) for candidate in lines)
    ]


class Reader:
    """Types commands in one folder. The server takes a free port, in place of the page's 8080."""

    def __init__(self, folder):
        self.folder, self.server, self.port = folder, None, "8080"

    def start_server(self, command):
        (log := self.folder / "server.log").touch()
        arguments, folder = command.split()[1:], self.folder
        environment = ENVIRONMENT | {"BIDDER_PORT": "0"}
        self.server = Fork(arguments, log, log, environment, partial(os.chdir, folder))

        def announced_port():
            assert self.server.poll() is None, log.read_text()
            return re.search(r"ready on http://127.0.0.1:(\d+)", log.read_text())

        self.port = eventually(announced_port, 120)[1]

    def call_api(self, method, path, body=""):
        token = "Authorization: Bearer $(cat bidder-data/admin_token)"
        self.run(f"""curl -sf -X {method} localhost:8080/api/v1{path} -H "{token}" -d '{body}'""")

    # These two make the console's calls. tests/browser/test_tutorial.py clicks through it.
    def add_mexico(self):
        self.call_api("PATCH", "/line-items/7", '{"targeting":{"country":{"include":["US","MX"]}}}')

    def undo(self):
        self.call_api("POST", "/catalog/versions/2/undo")

    def press_ctrl_c(self):
        self.server.send_signal(signal.SIGINT)
        assert self.server.wait(60) == 0

    def run(self, script):
        script = script.replace(":8080", f":{self.port}")
        done = subprocess.run(
            ["sh", "-ec", f'bidder() {{ {shlex.join(BIDDER)} "$@"; }}\n{script}'],
            cwd=self.folder,
            env=ENVIRONMENT,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, script + done.stdout + done.stderr
        return done.stdout.replace(f":{self.port}", ":8080")


def follow_the_tutorial(reader):
    outputs_compared = 0
    try:
        for script, shown in steps():
            if script.startswith("bidder serve"):
                reader.start_server(script)
                continue
            if script.startswith("bidder report"):
                reader.press_ctrl_c()
            if script.startswith("curl -s localhost:8080/bid -d @mexico.json"):
                reader.add_mexico()
            if script.startswith("curl -si localhost:8080/bid -d @mexico.json"):
                reader.undo()
            printed = reader.run(script)
            assert lines_not_printed(shown, printed) == [], script + printed
            outputs_compared += bool(shown)
    finally:
        if reader.server:
            reader.server.kill_all()
    assert outputs_compared >= 10


def test_the_tutorial_works_as_written(tmp_path):
    follow_the_tutorial(Reader(tmp_path))
    quoted = [text for kind, text in code_blocks("tutorial/first-campaign.md") if kind == "yaml"]
    assert [text in (tmp_path / "catalog.yaml").read_text() for text in quoted] == [True, True]


def test_output_that_differs_is_noticed():
    shown = "price  0.8 ...\nEV 4\nclicks 1\n"
    assert lines_not_printed(shown, "  price 0.8 after max_bid\nEV 40\n") == ["EV 4", "clicks 1"]
