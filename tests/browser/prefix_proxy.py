"""A reverse proxy that serves a coordinator under /sdmm, notes each request, and misbehaves on cue."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import urllib3

PREFIX = "/sdmm"


class Proxy(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), Exchange)
        self.target = target
        self.requests = []
        self.faults = []
        self.lock = threading.Lock()
        self.url = f"http://127.0.0.1:{self.server_port}{PREFIX}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01]).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def on(self, pattern, *faults):
        """The next requests whose method and path match meet these faults, one each."""
        self.faults += [(pattern, fault) for fault in faults]

    def seen(self, pattern):
        """The headers of each request so far whose method and path match."""
        return [headers for line, headers in self.requests if re.search(pattern, line)]


class Exchange(BaseHTTPRequestHandler):
    def relay(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        line = f"{self.command} {self.path}"
        faults = self.server.faults
        with self.server.lock:
            self.server.requests.append((line, self.headers))
            due = [at for at, (pattern, _) in enumerate(faults) if re.search(pattern, line)]
            fault = faults.pop(due[0])[1] if due else unharmed
        # Either end may go away, and the other then finds its connection closed.
        with contextlib.suppress(OSError, urllib3.exceptions.HTTPError):
            (fault if self.path.startswith(PREFIX) else answer(404))(self)

    do_GET = do_POST = do_PUT = do_DELETE = relay

    def forward(self):
        url = f"{self.server.target}/{self.path.removeprefix(PREFIX).removeprefix('/')}"
        headers = dict(self.headers)
        return urllib3.request(self.command, url, body=self.body, headers=headers, retries=False, timeout=None)

    def reply(self, status, headers, body):
        self.send_response_only(status)
        for name, value in {**headers, "Connection": "close"}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def altered(change):
    def fault(exchange):
        response = exchange.forward()
        exchange.reply(response.status, response.headers, change(response.data))

    return fault


unharmed = altered(lambda body: body)
cut_short = altered(lambda body: body[: len(body) // 2])
one_bit_flipped = altered(lambda body: body[:-1] + bytes([body[-1] ^ 1]))


def answer(status):
    return lambda exchange: exchange.reply(status, {"Content-Type": "text/html"}, b"<h1>Not a coordinator</h1>")


class Gate(threading.Event):
    """A fault that holds a request back until the gate is set."""

    def __call__(self, exchange):
        self.wait()
        unharmed(exchange)
