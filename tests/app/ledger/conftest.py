import select
import socket
import socketserver
import ssl
import threading
from contextlib import ExitStack, closing, suppress

import pytest

from app.ledger.connect import open_ledger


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
