"""Another party's web server on loopback: a publisher, an ad server or a shop."""

from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from mimetypes import guess_type
from threading import Thread
from urllib.parse import urlsplit


class ThirdParty:
    """Serves `files` by path, and an empty page for any other. It keeps each request's target.

    A file may be a function, which takes the query and returns where to redirect to.
    """

    def __init__(self):
        self.files, self.targets = {}, []
        party = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                party.targets.append(self.path)
                party._answer(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, handler):
        target = urlsplit(handler.path)
        body = self.files.get(target.path, "")
        if callable(body):
            handler.send_response(302)
            handler.send_header("location", body(target.query))
            body = ""
        else:
            handler.send_response(200)
        kind = guess_type(target.path)[0] or "text/html"
        handler.send_header("content-type", f"{kind}; charset=utf-8")
        handler.send_header("content-length", str(len(body.encode())))
        handler.end_headers()
        handler.wfile.write(body.encode())

    def calls(self, prefix):
        """The targets so far that start with this."""
        return [target for target in self.targets if target.startswith(prefix)]
