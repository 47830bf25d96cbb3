"""A reverse proxy that serves the dashboard under a path prefix, and nothing outside it."""

import http.client
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PREFIX = "/tools/co2"
_PASSED_ON = ("accept", "accept-encoding", "authorization", "content-type")


@contextmanager
def behind_a_prefix(port):
    """Yield the address under which the server on this loopback port is to be had."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(f"{PREFIX}/"):
                return self.send_error(404, "outside the prefix")
            headers = {name: self.headers[name] for name in _PASSED_ON if name in self.headers}
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            server = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
            with suppress(ConnectionError):  # the browser has gone on to another page
                server.request(self.command, self.path.removeprefix(PREFIX), body, headers)
                answer = server.getresponse()
                self.send_response_only(answer.status)
                for name, value in answer.getheaders():
                    if name.lower() != "transfer-encoding":
                        self.send_header(name, value)
                self.end_headers()
                self.wfile.write(answer.read())
            return server.close()

        def do_POST(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}{PREFIX}"
        finally:
            proxy.shutdown()
