"""A web server on the loopback interface that has no ranges, counts requests, and fails on demand."""

import threading
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class _Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        path = unquote(urlsplit(self.path).path).lstrip("/")
        self.server.requests[path] += 1
        faults = self.server.faults.get(path)
        fault = faults.pop(0) if faults else None
        if fault == "cut":
            with self.send_head() as file:
                self.wfile.write(file.read(1000))
        elif fault:
            self.send_error(fault)
        else:
            with suppress(ConnectionError):  # the client wanted only the start
                super().do_GET()

    def do_HEAD(self):
        self.send_error(405)

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    """Yield a server with its ``url``, the count of ``requests`` by path, and ``faults``: statuses or "cut" by path."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Handler, directory=str(folder))) as server:
        server.url, server.requests, server.faults = f"http://127.0.0.1:{server.server_port}", Counter(), {}
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
