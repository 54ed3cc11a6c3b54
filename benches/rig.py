"""A coordinator and workers to measure, and a client light enough not to get in their way."""

import asyncio
import contextlib
import json
import os
import re
import secrets
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import urllib3

import sdmm

ROOT = Path(__file__).resolve().parents[1]
BINARY = os.environ.get("SDMM_BINARY", ROOT / "target/release/sdmm")
TOKEN = secrets.token_hex(24)


class Coordinator(contextlib.AbstractContextManager):
    def __init__(self, *flags):
        self.scratch = tempfile.TemporaryDirectory(dir=ROOT / "target")
        log = Path(self.scratch.name, "log")
        command = [BINARY, "serve", "--listen=127.0.0.1:0", f"--data-dir={self.scratch.name}/data", *flags]
        with log.open("w") as stderr:
            self.process = psutil.Popen(command, env=os.environ | {"SDMM_TOKEN": TOKEN}, stderr=stderr)
        while not (found := re.search(r"listening on (\S+):(\d+)\n", log.read_text())):
            assert self.process.poll() is None, log.read_text()
            time.sleep(0.01)
        self.url = f"{found[1]}:{found[2]}"
        self.port = int(found[2])
        self.workers = []
        self.client = sdmm.Client(self.url, TOKEN)

    def __exit__(self, *_):
        for process in [*self.workers, self.process]:
            process.kill()
            process.wait()
        self.scratch.cleanup()

    async def enrol(self, count):
        async with Connection(self, TOKEN) as owner:
            return [(await owner.call("POST", "/v1/workers", {"name": "bench"}))["token"] for _ in range(count)]

    def start_workers(self, count, url=None):
        for token in asyncio.run(self.enrol(count)):
            command = [BINARY, "worker", "--server", url or self.url, "--threads=1"]
            variables = os.environ | {"SDMM_WORKER_TOKEN": token}
            self.workers.append(psutil.Popen(command, env=variables, stderr=subprocess.DEVNULL))
        time.sleep(1)

    def peak_mib(self):
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024

    def forget_peak(self):
        Path(f"/proc/{self.process.pid}/clear_refs").write_text("5")

    def traffic(self):
        """The bytes of shares and results so far, without HTTP's own."""
        metrics = urllib3.request("GET", f"{self.url}/metrics", headers={"Authorization": f"Bearer {TOKEN}"})
        return sum(map(float, re.findall(rb'sdmm_bytes_total\{kind="(?:shares|results)"\} (\S+)', metrics.data)))


def cpu_seconds(*processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


class Connection(contextlib.AbstractAsyncContextManager):
    """One keep-alive connection, for requests and answers of known length."""

    def __init__(self, coordinator, token):
        self.port = coordinator.port
        self.token = token

    async def __aenter__(self):
        self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self.port)
        return self

    async def __aexit__(self, *_):
        self.writer.close()

    async def exchange(self, method, path, body, content_type):
        """The answer's status, its head and its body."""
        headers = f"Host: bench\r\nAuthorization: Bearer {self.token}\r\nContent-Type: {content_type}"
        request = f"{method} {path} HTTP/1.1\r\n{headers}\r\nContent-Length: {len(body)}\r\n\r\n"
        self.writer.write(request.encode() + body)
        head = (await self.reader.readuntil(b"\r\n\r\n")).decode()
        length = re.search(r"content-length: (\d+)", head)
        return int(head.split()[1]), head, await self.reader.readexactly(int(length[1])) if length else b""

    async def call(self, method, path, body=None):
        text = "" if body is None else json.dumps(body)
        status, _, answer = await self.exchange(method, path, text.encode(), "application/json")
        assert status // 100 == 2, answer
        return json.loads(answer) if answer else None
