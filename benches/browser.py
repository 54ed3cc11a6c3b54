"""The speed of one thread of the volunteer's page, in Chromium. Needs playwright, and chromium on PATH.

It counts the CPU time of the tab's whole process, so cutting, copying and messages count, and other load does not.
"""

import contextlib
import functools
import os
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from playwright.sync_api import sync_playwright

PAGE = Path(__file__).resolve().parents[1] / "src/server/page/volunteer"
# The clock ticks every 10 ms.
LEAST_CPU_SECONDS = 0.7
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    # On a busy machine the optimising compiler's own thread waits for seconds, and the first cases would show that.
    "--js-flags=--no-concurrent-recompilation",
]
CASES = [
    ("float64", 1, [768, 768, 768]),
    ("float32", 1, [768, 768, 768]),
    ("complex128", 1, [480, 480, 480]),
    ("complex64", 1, [480, 480, 480]),
    ("uint8", 16, [400, 400, 400]),
    ("float64", 1, [4096, 4096, 64]),
    ("float64", 1, [4096, 4096, 1]),
    ("uint8", 16, [2048, 2048, 1]),
]
# One thread serves every case, as it would for a volunteer who gets work of every type.
PREPARE = """async ([dtype, planes, [rows, inner, columns]]) => {
    const [{ Pool }, { TYPES }] = await Promise.all([import("/compute/pool.js"), import("/work/npy.js")]);
    const pool = (window.pool ??= new Pool(1, console.error));
    const [type, moduli] = [TYPES.get(dtype), dtype === "uint8" ? Array(planes).fill(251) : undefined];
    const task = { type, moduli, planes, rows, inner, columns };
    const bands = pool.allocateBands(task);
    const [b, result] = [inner, rows].map((height) => new type.Scalars(planes * height * columns * type.parts));
    for (const entries of [b, ...bands.map((band) => band.entries)]) {
        for (let at = 0; at < entries.length; at++) entries[at] = 251 * Math.random();
    }
    window.multiply = () => pool.multiply(task, { bands, b, result }, new AbortController().signal, () => {});
    await multiply().then(multiply);
    return 2 * planes * rows * inner * columns * type.parts ** 2;
}"""


class Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextlib.contextmanager
def served(directory):
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Files, directory=directory)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def cpu_seconds_for_each(page, session):
    def clock():
        processes = session.send("SystemInfo.getProcessInfo")["processInfo"]
        return sum(process["cpuTime"] for process in processes if process["type"] == "renderer")

    started = clock()
    runs = 0
    while (spent := clock() - started) < LEAST_CPU_SECONDS:
        page.evaluate("multiply().then(multiply)")
        runs += 2
    return spent / runs


def main():
    with served(PAGE) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=FLAGS,
            # Chromium's sandbox does not start as root.
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
        )
        page = browser.new_page()
        session = browser.new_browser_cdp_session()
        page.goto(f"{url}/compute/")
        print(f"Chromium {browser.version}, one thread\n")
        print("| type | planes | rows, inner, columns | CPU ms | GFLOP/s |\n| --- | --- | --- | --- | --- |")
        for dtype, planes, shape in CASES:
            operations = page.evaluate(PREPARE, [dtype, planes, shape])
            ms = 1000 * cpu_seconds_for_each(page, session)
            print(f"| {dtype} | {planes} | {str(shape)[1:-1]} | {ms:.0f} | {operations / ms / 1e6:.1f} |", flush=True)


if __name__ == "__main__":
    main()
