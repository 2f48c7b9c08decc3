"""A TCP relay on loopback, which stands for a network link or for a name that can be moved."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class _Listener(socketserver.ThreadingTCPServer):
    daemon_threads = True


class Relay:
    def __init__(self, target_port):
        self.target_port = target_port
        """Where new connections lead. Those that are open stay where they are."""
        self.fault = None
        """With "closed", every connection is cut. With "silent", what is sent is dropped."""
        self._listener = _Listener(("127.0.0.1", 0), self._relay)
        self.port = self._listener.server_address[1]
        threading.Thread(target=self._listener.serve_forever, args=[0.05]).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.fault = "closed"
        self._listener.shutdown()
        self._listener.server_close()

    def _relay(self, client, *_):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.target_port)) as server:
            peers = {client: server, server: client}
            for peer in peers:
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self.fault != "closed":
                for source in select.select(peers, [], [], 0.05)[0]:
                    if not (data := source.recv(2**16)):
                        return
                    if not self.fault:
                        peers[source].sendall(data)
