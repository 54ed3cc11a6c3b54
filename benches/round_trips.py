"""Small products with workers that are far away. Run this file itself to measure tabs, with playwright and chromium."""

import asyncio
import contextlib
import shutil
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rig import Coordinator

ROUND_TRIP_SECONDS = 0.1
SIDE = 384
IN_FLIGHT = 16

rng = np.random.default_rng()


async def carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    """Passes bytes on, each half a round trip after it came."""
    loop = asyncio.get_running_loop()
    with contextlib.suppress(OSError):
        while piece := await source.read(1 << 20):
            loop.call_later(ROUND_TRIP_SECONDS / 2, sink.write, piece)
    loop.call_later(ROUND_TRIP_SECONDS / 2, sink.close)


@contextlib.contextmanager
def long_link(port: int) -> Iterator[str]:
    """A URL that leads to this port, with the delay of a long way. Opening a connection takes a round trip too."""

    async def connect(from_worker: asyncio.StreamReader, to_worker: asyncio.StreamWriter) -> None:
        await asyncio.sleep(ROUND_TRIP_SECONDS)
        from_coordinator, to_coordinator = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(carry(from_worker, to_coordinator), carry(from_coordinator, to_worker))

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    server = asyncio.run_coroutine_threadsafe(asyncio.start_server(connect, "127.0.0.1", 0), loop).result()
    try:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        loop.call_soon_threadsafe(server.close)


def report_case(coordinator: Coordinator, name: str, **options: float) -> None:
    a = rng.uniform(-1, 1, (SIDE, SIDE))
    with coordinator.client.store(a, **options) as matrix, ThreadPoolExecutor(IN_FLIGHT) as threads:

        def round_trips_for(vector: np.ndarray) -> float:
            started = time.perf_counter()
            product = matrix @ vector
            seconds = time.perf_counter() - started
            assert np.allclose(product, a @ vector, atol=1e-4)
            return seconds / ROUND_TRIP_SECONDS

        vectors = rng.uniform(-1, 1, (20 * IN_FLIGHT, SIDE))
        list(threads.map(round_trips_for, vectors[: 2 * IN_FLIGHT]))  # Opens the connections, and hands out the shares.
        alone = np.median([round_trips_for(vector) for vector in vectors[:30]])
        started = time.perf_counter()
        list(threads.map(round_trips_for, vectors))
        together = len(vectors) * ROUND_TRIP_SECONDS / (time.perf_counter() - started)
    print(f"{name:<10} {alone:<22.2f} {together:.1f}", flush=True)


def report(coordinator: Coordinator) -> None:
    print(f"engine     round trips a product  products a round trip, with {IN_FLIGHT} in flight")
    report_case(coordinator, "analog")
    report_case(coordinator, "leakage 0", leakage=0)


def round_trips() -> None:
    """A 384x384 stored matrix times a vector, with three workers that are 100 ms away."""
    with Coordinator() as coordinator, long_link(coordinator.port) as url:
        coordinator.start_workers(3, url)
        report(coordinator)


def round_trips_to_tabs() -> None:
    from playwright.sync_api import sync_playwright

    with Coordinator() as coordinator, long_link(coordinator.port) as url, contextlib.ExitStack() as stack:
        tokens = asyncio.run(coordinator.enrol(3))
        playwright = stack.enter_context(sync_playwright())
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for token in tokens:
            # Each page has a profile of its own, and so its own six connections.
            tab = browser.new_page()
            tab.goto(f"{url}/volunteer#{token}")
            tab.get_by_role("button", name="Start").click()
            tab.get_by_text("Waiting for work").wait_for()
        report(coordinator)


if __name__ == "__main__":
    round_trips_to_tabs()
