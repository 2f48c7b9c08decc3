"""Every public name of a release is still offered. New names may join them.

The no-bid reasons are among the labels of the metrics. `test_stored.py` has the logs' columns.
"""

import pytest

from tests.releases import names, readings
from tests.releases.node import RELEASES, read_json


@pytest.fixture
def node(release, tmp_path):
    with readings.restored(tmp_path, release, "sqlite") as node:
        yield node


@pytest.fixture
def frozen(release):
    return {kind: set(listed) for kind, listed in read_json(release / "names.json").items()}


def test_commands_and_flags(node, frozen):
    assert frozen["commands and flags"] - names.commands_and_flags(node) == set()


def test_environment_variables(node, frozen):
    assert names.variables(node, frozen["variables"] | {"BIDDER_MADE_UP"}) == frozen["variables"]


def test_keys_that_commands_print(node, frozen):
    assert frozen["command keys"] - names.command_keys(node) == set()


def test_catalog_keys_and_features(node, frozen):
    assert names.catalog_keys(node) == frozen["catalog keys"]
    assert names.features(node, frozen["features"] | {"made_up"}) == frozen["features"]


def test_python_functions_and_arguments(frozen):
    assert frozen["python"] - names.python_api() == set()


def test_routes_schemas_keys_and_metrics(node, frozen, release):
    with node.serve() as server:
        assert frozen["routes"] - names.routes(server) == set()
        assert frozen["schemas"] - names.schemas(server) == set()
        assert frozen["route keys"] - names.route_keys(server) == set()
        names.cause_rare_metrics(server, read_json(release / "sqlite" / "calls.json"))
        assert frozen["metrics"] - names.metrics(server) == set()


def test_the_first_release_is_among_those_tested():
    assert "f3736af" in [folder.name for folder in RELEASES]
