"""Runs a script of this folder in Node.js, with the packages that `make clients` installs."""

import json
import subprocess
from pathlib import Path


def run_node(script, given=None):
    """The script reads `given` as JSON from its input, and prints its result as JSON."""
    command = ["node", Path(__file__).parent / script]
    done = subprocess.run(
        command, input=json.dumps(given), capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
