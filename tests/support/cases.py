"""Cases that are kept as YAML lists, each with a `name`."""

import pytest
from ruamel.yaml import YAML


def read_cases(*paths):
    return [case for path in paths for case in YAML(typ="safe").load(path)]


def each_case(cases):
    """Runs a test once for each case, which it takes as `case`."""
    return pytest.mark.parametrize("case", cases, ids=[case["name"] for case in cases])
