"""A reverse proxy that stands before a coordinator and misbehaves on cue."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import urllib3


class Relay(ThreadingHTTPServer):
    """Each request meets the next of `faults`. Once they run out, requests meet `otherwise`, or pass unharmed."""

    def __init__(self, target, *faults, otherwise=None):
        super().__init__(("127.0.0.1", 0), Exchange)
        self.target = target
        self.faults = list(faults)
        self.otherwise = otherwise or unharmed
        self.requests = []
        self.paths = []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01]).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Exchange(BaseHTTPRequestHandler):
    def relay(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self.headers)
        self.server.paths.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else self.server.otherwise
        fault(self)

    do_GET = do_POST = do_PUT = do_DELETE = do_CONNECT = relay

    def forward(self):
        return urllib3.request(self.command, self.server.target + self.path, body=self.body, headers=dict(self.headers))

    def reply(self, status, headers, body):
        self.send_response_only(status)
        for name, value in {**headers, "Connection": "close"}.items():
            # A forwarded body has been put together from its chunks, and ends with the connection.
            if name.lower() != "transfer-encoding":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def unharmed(exchange):
    response = exchange.forward()
    exchange.reply(response.status, response.headers, response.data)


def lose_reply(exchange):
    exchange.forward()


def cut_reply_short(exchange):
    response = exchange.forward()
    exchange.reply(response.status, response.headers, response.data[:-8])


def answer(status, headers=None):
    return lambda exchange: exchange.reply(status, headers or {}, b"<h1>Not a coordinator</h1>")


def refuse(status, code, retry_after):
    """Answers as a busy coordinator does."""
    headers = {"Content-Type": "application/problem+json", "Retry-After": str(retry_after)}
    return lambda exchange: exchange.reply(status, headers, json.dumps({"code": code, "detail": "busy"}).encode())
