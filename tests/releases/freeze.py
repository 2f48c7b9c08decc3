"""Writes the sample of the commit that is checked out. Run it once for each release.

    python -m tests.releases.freeze

It starts from the inputs of the release before. To cover new catalog keys, first copy those inputs
to `tests/releases/COMMIT/inputs` and add the keys there. It takes about four minutes, most of them
spent waiting for the journal to be pruned.
"""

import json
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import redis

from tests.releases import names, readings, storing
from tests.releases.node import RELEASES, Node, read_json
from tests.support.valkey import Valkey

_CENTURY_MILLISECONDS = 100 * 365 * 86_400_000
_DOCS = Path(__file__).parents[2] / "docs"


def _write_json(path, document):
    text = json.dumps(document, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def _keep(node, calls, target, left_out=()):
    for database in node.data_dir.glob("*.sqlite"):
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("VACUUM")
    kept = node.folder / "kept"
    shutil.copytree(node.data_dir, kept, ignore=shutil.ignore_patterns("*.lock", *left_out))
    _refuse_traces_of_this_machine(node.folder.parent, kept)
    target.mkdir()
    with tarfile.open(target / "data.tar.xz", "w:xz") as archive:
        archive.add(
            kept, "data", filter=lambda member: member.replace(uname="", gname="", deep=False)
        )
    _write_json(target / "calls.json", calls)


def _freeze_sqlite(scratch, release):
    node = Node(scratch / "sqlite", release, storing.FIRST_START)
    _keep(node, storing.store_everything(node), release / "sqlite")


def _freeze_valkey(scratch, release):
    """Keep a dump, and of the data folder only the files that belong to one ledger."""
    with Valkey(scratch / "valkey") as server, redis.Redis(port=server.port) as client:
        node = Node(scratch / "fleet", release, storing.FIRST_START, server.url)
        _keep(node, storing.store_everything(node), release / "valkey", ("logs", "console.*"))
        shutil.copy(node.folder / "catalog.yaml", release / "valkey")
        # Valkey expires keys by the real clock, and the dump must load whole in any year.
        for key in client.scan_iter():
            if (milliseconds := client.pttl(key)) > 0:
                client.pexpire(key, milliseconds + _CENTURY_MILLISECONDS)
        client.config_set("rdbcompression", "no")  # So that it can be searched for paths.
        client.save()
        shutil.copy(server.folder / "dump.rdb", release / "valkey")


def _documented(pattern):
    pages = (page.read_text(encoding="utf-8") for page in _DOCS.rglob("*.md"))
    return sorted({name for page in pages for name in re.findall(pattern, page)})


def _public_names(scratch, release):
    with readings.restored(scratch, release, "sqlite") as node:
        spelled = _documented(r"`([a-z_]+(?:\[ID\])?(?:\.[a-z_]+)?)`")
        found = {
            "commands and flags": names.commands_and_flags(node),
            "variables": names.variables(node, _documented(r"BIDDER_[A-Z_]+")),
            "command keys": names.command_keys(node),
            "catalog keys": names.catalog_keys(node),
            "features": names.features(node, [name.replace("ID", "1") for name in spelled]),
            "python": names.python_api(),
        }
        with node.serve() as server:
            found |= {"routes": names.routes(server), "schemas": names.schemas(server)}
            found["route keys"] = names.route_keys(server)
            names.cause_rare_metrics(server, read_json(release / "sqlite" / "calls.json"))
            # The pacing state is written every ten seconds, which a test does not wait for.
            found["metrics"] = {n for n in names.metrics(server) if not n.endswith("= write")}
    return {kind: sorted(listed) for kind, listed in found.items()}


def _refuse_traces_of_this_machine(scratch, folder):
    traces = str(scratch), str(Path.cwd()), sys.prefix, f'"{socket.gethostname()}"'
    for file in filter(Path.is_file, folder.rglob("*")):
        assert not [trace for trace in traces if trace.encode() in file.read_bytes()], file


def _new_release_folder():
    """Return the folder of the present commit, with the last release's inputs if it has none."""
    here = Path(__file__).parent
    history = subprocess.check_output(["git", "rev-list", "HEAD"], cwd=here, text=True).split()
    folders = [here / commit[:7] for commit in history]
    if folders[0] in RELEASES:
        sys.exit(f"{folders[0].name} is frozen already")
    if not (folders[0] / "inputs").exists():
        last = next(folder for folder in folders if folder in RELEASES)
        shutil.copytree(last / "inputs", folders[0] / "inputs")
    return folders[0]


def freeze(release):
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for ledger, store in (("sqlite", _freeze_sqlite), ("valkey", _freeze_valkey)):
            if not (release / ledger).exists():
                store(scratch, release)
            with readings.restored(scratch / f"{ledger}-again", release, ledger) as node:
                found = readings.read_stored(node, read_json(release / ledger / "calls.json"))
            _write_json(release / ledger / "readings.json", found)
        node = Node(scratch / "answers", release, storing.REOPENING)
        _write_json(release / "answers.json", readings.read_answers(node))
        _write_json(release / "names.json", _public_names(scratch / "names", release))
        _refuse_traces_of_this_machine(scratch, release)


if __name__ == "__main__":
    freeze(_new_release_folder())
