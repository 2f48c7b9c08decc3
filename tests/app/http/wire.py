"""HTTP over a bare socket, for what a client library would hide or refuse to send."""

import socket
from contextlib import suppress

from tests.support.builders import as_bytes, request

BODY = as_bytes(request())


def connect(server):
    return socket.create_connection(("127.0.0.1", server.port), timeout=30)


def head(*lines, path="/bid"):
    return "\r\n".join([f"POST {path} HTTP/1.1", "host: bidder", *lines, "", ""]).encode()


def post(body=BODY, *lines):
    return head(f"content-length: {len(body)}", *lines) + body


def read_response(stream):
    """The status, headers and body of the next response on a socket's file."""
    status, headers = int(stream.readline().split()[1]), {}
    while line := stream.readline().decode().strip():
        name, _, value = line.partition(":")
        headers[name.lower()] = value.strip()
    return status, headers, stream.read(int(headers.get("content-length", 0)))


def statuses(server, data, count=1):
    with connect(server) as connection, connection.makefile("rb") as stream:
        with suppress(ConnectionError):  # A refusal may come before all is sent.
            connection.sendall(data)
        return [read_response(stream)[0] for _ in range(count)]
