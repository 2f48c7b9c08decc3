import select
import socket
import socketserver
import ssl
import threading
from contextlib import ExitStack, closing, suppress

import pytest
import redis

from app.ledger.connect import open_ledger
from tests.support.processes import eventually, free_port
from tests.support.valkey import Valkey

_SLOTS = 16_384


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


@pytest.fixture(params=["sqlite", "valkey", "cluster"])
def connect(request, tmp_path, valkey):
    """Opens another connection to one empty ledger, on each back end in turn."""
    url = valkey().url if request.param == "valkey" else None
    if request.param == "cluster":
        nodes = request.getfixturevalue("cluster")
        for _, client in nodes:
            client.flushall()
        url = nodes[0][0].url
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(open_ledger(url, tmp_path)))


@pytest.fixture
def ledger(connect):
    return connect()


@pytest.fixture
def tls_relay():
    """Puts TLS in front of a port, since the wheel's Valkey is built without it."""

    def start(port, certificate, key):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, key)

        def relay(connection, *_):
            with (
                suppress(OSError),
                context.wrap_socket(connection, server_side=True) as client,
                socket.create_connection(("127.0.0.1", port)) as server,
            ):
                peers = {client: server, server: client}
                while data := (source := select.select(peers, [], [])[0][0]).recv(2**16):
                    peers[source].sendall(data)

        listener = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), relay))
        threading.Thread(target=listener.serve_forever).start()
        stack.callback(listener.shutdown)
        return listener.server_address[1]

    with ExitStack() as stack:
        yield start
