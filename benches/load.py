"""Stored matrices under load: too many clients, a large job in the way, and ten times the size."""

import asyncio
import io
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rig import TOKEN, Connection, Coordinator, cpu_seconds

rng = np.random.default_rng()
SMALL_SHAPE = (400, 300)
WORKERS = 3


def store_small(coordinator):
    """A stored matrix whose shares the workers have, a vector, and their product."""
    a = rng.uniform(-1, 1, SMALL_SHAPE)
    b = rng.uniform(-1, 1, (a.shape[1], 1))
    coordinator.start_workers(WORKERS)
    matrix = coordinator.client.store(a)
    matrix @ b
    return matrix, b, a @ b


async def keep_asking(coordinator, path, body, until, answers):
    """One client, which asks at least once and heeds `Retry-After`. It notes each answer's status, body and time."""
    while True:
        async with Connection(coordinator, TOKEN) as connection:
            head = ""
            while "connection: close" not in head:
                started = time.perf_counter()
                status, head, answer = await connection.exchange("POST", path, body, "application/octet-stream")
                answers.append((status, answer, time.perf_counter() - started))
                asked = re.search(r"retry-after: (\d+)", head)
                pause = int(asked[1]) * rng.uniform(1, 1.5) if asked else 0
                if time.perf_counter() + pause >= until:
                    return
                await asyncio.sleep(pause)


async def crowd_answers(coordinator, matrix, b, clients, seconds):
    np.save(file := io.BytesIO(), b)
    path = f"/v1/matrices/{matrix.id}/multiply?format=npy&timeout=10"
    until = time.perf_counter() + seconds
    answers = []
    await asyncio.gather(*(keep_asking(coordinator, path, file.getvalue(), until, answers) for _ in range(clients)))
    return answers


def overload(crowds=(1, 4, 16, 64, 256, 1024, 2048), seconds=5):
    """Clients multiply a 400x300 matrix by a vector, on three workers. The times are those of products served."""
    print("clients  a second  of the best so far  refused  failed  median ms  99% ms")
    best = 0
    with Coordinator() as coordinator:
        matrix, b, wanted = store_small(coordinator)
        for clients in crowds:
            started = time.perf_counter()
            answers = asyncio.run(crowd_answers(coordinator, matrix, b, clients, seconds))
            elapsed = time.perf_counter() - started
            served = [(answer, taken) for status, answer, taken in answers if status == 200]
            assert all(np.allclose(np.load(io.BytesIO(answer)), wanted, atol=1e-5) for answer, _ in served)
            refused = sum(status == 429 or (status == 503 and b'"overloaded"' in body) for status, body, _ in answers)
            failed = len(answers) - len(served) - refused
            rate = len(served) / elapsed
            best = max(best, rate)
            median, slow = 1e3 * np.percentile([taken for _, taken in served] or [np.nan], [50, 99])
            print(f"{clients:<8} {rate:<9.0f} {rate / best:<19.2f} {refused:<8} {failed:<7} ", end="")
            print(f"{median:<10.1f} {slow:.1f}", flush=True)


def timed(work, *arguments):
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def waits_beside_job(coordinator, matrix, b, wanted, n):
    """The job's time from its post to its product, and that of each small product meanwhile."""
    waits = []
    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(timed, coordinator.client.matmul, *rng.uniform(-1, 1, (2, n, n)))
        while not job.done():
            product, seconds = timed(matrix.matmat, b)
            assert np.allclose(product, wanted, atol=1e-5)
            waits.append(seconds)
    return job.result()[1], waits


def passing(n=3000, rounds=3):
    """One small product after another while a 3000x3000 job runs, on three single-threaded workers."""
    print("job s   small products  median wait over the job's time  longest wait over the job's time")
    with Coordinator() as coordinator:
        small = store_small(coordinator)
        for _ in range(rounds):
            job, waits = waits_beside_job(coordinator, *small, n)
            print(f"{job:<7.1f} {len(waits):<15} {np.median(waits) / job:<32.4f} {max(waits) / job:.4f}", flush=True)


def costs_of_stored(shape, products):
    """Elapsed time, the coordinator's CPU time and its peak memory: to store and multiply once, and after that."""
    a = rng.uniform(-1, 1, shape)
    b = rng.uniform(-1, 1, (shape[1], 1))
    wanted = a @ b
    costs = []

    def measure(work):
        coordinator.forget_peak()
        idle = cpu_seconds(coordinator.process)
        outcome, elapsed = timed(work)
        costs.append((elapsed, cpu_seconds(coordinator.process) - idle, coordinator.peak_mib()))
        return outcome

    def store():
        matrix = coordinator.client.store(a)
        matrix @ b
        return matrix

    with Coordinator() as coordinator:
        coordinator.start_workers(WORKERS)
        matrix = measure(store)
        assert np.allclose(measure(lambda: [matrix @ b for _ in range(products)]), wanted, atol=1e-4)
    return np.array(costs)


def tenfold(shape=(2000, 2000), products=100):
    """A stored matrix with ten times the rows, or the columns, over one of 2000x2000. Memory is the coordinator's."""
    rows, columns = shape
    usual = costs_of_stored(shape, products)
    print("shape        step                      elapsed  coordinator CPU  peak memory")
    for larger in [(10 * rows, columns), (rows, 10 * columns)]:
        ratios = costs_of_stored(larger, products) / usual
        for step, (elapsed, own, peak) in zip(["store and multiply once", f"{products} products"], ratios, strict=True):
            print(f"{'x'.join(map(str, larger)):<12} {step:<25} {elapsed:<8.1f} {own:<16.1f} {peak:.1f}", flush=True)
