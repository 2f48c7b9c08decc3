import os
import subprocess
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest
import redis
from hypothesis import HealthCheck, settings

from tests.support.processes import eventually, free_port
from tests.support.rig import Rig
from tests.support.server import Server
from tests.support.valkey import Valkey

_SLOTS = 16_384

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("BIDDER_")]:
    del os.environ[name]


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the fuzz and fault tests in full")
    parser.addoption(
        "--require-programs",
        action="store_true",
        help="fail a test whose program is missing, instead of skipping it",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(command): runs only where this command succeeds")


def pytest_runtest_setup(item):
    for command in (mark.args[0] for mark in item.iter_markers("needs")):
        if subprocess.run(command, shell=True, capture_output=True).returncode:
            stop = pytest.fail if item.config.getoption("--require-programs") else pytest.skip
            stop(f"it needs `{command}` to work on this machine")


@pytest.fixture(scope="session")
def is_long(request):
    return request.config.getoption("--long")


@pytest.fixture(scope="session")
def samples():
    """The public sample requests, which are kept beside the project and not in it."""
    folder = Path(__file__).parents[2] / "shared" / "openrtb-samples"
    if not folder.is_dir():
        pytest.skip("../shared/openrtb-samples is not here")
    return sorted(folder.glob("*.json"))


def _maker(kind, tmp_path):
    numbers = count()
    with ExitStack() as stack:

        def make(*args, **options):
            folder = tmp_path / f"{kind.__name__.lower()}-{next(numbers)}"
            return stack.enter_context(kind(folder, *args, **options))

        yield make


@pytest.fixture
def rig(tmp_path):
    """`rig(catalog)` is a whole worker in this process, on a virtual clock."""
    yield from _maker(Rig, tmp_path)


@pytest.fixture
def serve(tmp_path):
    """`serve(catalog)` is a real `bidder serve` on loopback."""
    yield from _maker(Server, tmp_path)


@pytest.fixture
def valkey(tmp_path):
    """`valkey()` is a real Valkey server on loopback, with a durable append-only file."""
    yield from _maker(Valkey, tmp_path)


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Three servers that share the hash slots."""
    with ExitStack() as stack:
        nodes, buses = [], [free_port() for _ in range(3)]
        for bus in buses:
            flags = "--cluster-enabled", "yes", "--cluster-port", bus
            server = stack.enter_context(Valkey(tmp_path_factory.mktemp("cluster"), *flags))
            nodes.append((server, stack.enter_context(redis.Redis("127.0.0.1", server.port))))
        for n, (_, client) in enumerate(nodes):
            first, end = n * _SLOTS // 3, (n + 1) * _SLOTS // 3
            client.execute_command("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
            client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0][0].port, buses[0])
        for _, client in nodes:
            eventually(lambda c=client: b"cluster_state:ok" in c.execute_command("CLUSTER", "INFO"))
        yield nodes
