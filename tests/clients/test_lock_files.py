"""The lock files pin every package, and leave the choice of a registry to whoever installs."""

import json
from pathlib import Path


def test_each_package_is_pinned_by_its_digest_and_has_no_address():
    locks = list(Path(__file__).parents[1].glob("*/package-lock.json"))
    assert locks
    for lock in locks:
        assert "://" not in lock.read_text()
        packages = json.loads(lock.read_text())["packages"]
        assert all("integrity" in package for name, package in packages.items() if name)
