"""Products with a stored matrix: what they cost beside NumPy's, and how soon they come."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from rig import Coordinator, cpu_seconds

rng = np.random.default_rng()
PARTITIONS = 2
SHARES = 4
# Each is n, the columns of B, and options.
CASES = [(16_384, 1, {}), (8192, 64, {}), (8192, 1, {"leakage": 0})]


def numpy_seconds(a, b, repeats=10):
    started = time.process_time()
    for _ in range(repeats):
        a @ b
    return (time.process_time() - started) / repeats


def one_round(coordinator, matrix, a, b, products):
    """For each product: NumPy's CPU time, the coordinator's over that, the workers' over that for their part, and
    the elapsed time. NumPy runs before and after, to even out the machine's moods."""
    before = numpy_seconds(a, b)
    time.sleep(0.5)  # NumPy's threads spin for a while.
    idle = (cpu_seconds(coordinator.process), cpu_seconds(*coordinator.workers))
    started = time.perf_counter()
    for _ in range(products):
        product = matrix @ b
    elapsed = (time.perf_counter() - started) / products
    own, workers = np.subtract((cpu_seconds(coordinator.process), cpu_seconds(*coordinator.workers)), idle) / products
    local = (before + numpy_seconds(a, b)) / 2
    assert np.linalg.norm(product - a @ b) < 1e-7 * np.linalg.norm(product)
    return local, own / local, workers / (local * SHARES / PARTITIONS), elapsed


def report_case(n, columns, options, rounds, products):
    a = rng.uniform(-1, 1, (n, n))
    b = rng.uniform(-1, 1, (n, columns))
    with Coordinator() as coordinator:
        coordinator.start_workers(SHARES)
        matrix = coordinator.client.store(a, scheme="dft", partitions=PARTITIONS, columns=columns, **options)
        matrix @ b
        setup = cpu_seconds(coordinator.process)
        setup_peak = coordinator.peak_mib()
        sent = coordinator.traffic()
        coordinator.forget_peak()
        runs = np.array([one_round(coordinator, matrix, a, b, products) for _ in range(rounds)])
        peak = coordinator.peak_mib()
        each = (coordinator.traffic() - sent) / (rounds * products)
    local, own, workers, elapsed = np.median(runs, axis=0)
    least = runs.min(axis=0)
    most = runs.max(axis=0)
    print(f"{n}x{n} by {n}x{columns}, leakage {options.get('leakage', 'as by default')}")
    print(f"  NumPy        {1e3 * local:.1f} CPU-ms")
    print(f"  coordinator  {own:.3f} of that ({least[1]:.3f}-{most[1]:.3f}), peak {peak:.0f} MiB")
    print(f"  workers      {workers:.2f} of that for their part ({least[2]:.2f}-{most[2]:.2f})")
    print(f"  a product    {1e3 * elapsed:.1f} ms, {each / 1e6:.2f} MB to and from the workers")
    print(
        f"  to store it and multiply once: {setup:.1f} CPU-s, peak {setup_peak:.0f} MiB, {sent / 1e6:.0f} MB",
        flush=True,
    )


def stored(cases=CASES, rounds=3, products=30):
    """Each product with a stored matrix, by real DFT with M = 2 on four workers. Medians of three rounds of 30."""
    for n, columns, options in cases:
        report_case(n, columns, options, rounds, products)


def seconds_a_product(shape, products, options):
    """The CPU time of the coordinator and of three workers together, and NumPy's, for one product with a vector."""
    a = rng.standard_normal(shape, np.float32)
    vector = rng.standard_normal(shape[1], np.float32)
    with Coordinator() as coordinator:
        coordinator.start_workers(3)
        matrix = coordinator.client.store(a, leakage=0, **options)
        matrix @ vector
        idle = (cpu_seconds(coordinator.process), cpu_seconds(*coordinator.workers))
        for _ in range(products):
            product = matrix @ vector
        busy = (cpu_seconds(coordinator.process), cpu_seconds(*coordinator.workers))
    assert np.linalg.norm(product - a @ vector) < options.get("accuracy", 1e-5) * np.linalg.norm(product)
    with threadpool_limits(1):
        return (*np.subtract(busy, idle) / products, numpy_seconds(a, vector))


def seconds_a_job(shape):
    """The CPU time of the coordinator and three workers together."""
    with Coordinator() as coordinator:
        coordinator.start_workers(3)
        idle = cpu_seconds(coordinator.process, *coordinator.workers)
        coordinator.client.matmul(rng.uniform(-1, 1, shape), rng.uniform(-1, 1, (shape[1], 1)), leakage=0)
        return cpu_seconds(coordinator.process, *coordinator.workers) - idle


def tall(products=20):
    """A stored matrix times a vector at leakage 0, on three workers, in CPU-ms. NumPy has float32 and one thread."""
    print("matrix       accuracy  coordinator  workers  NumPy")
    totals = []
    for shape, options in [((2828, 2828), {}), ((2_000_000, 4), {}), ((500_000, 384), {"accuracy": 1e-2})]:
        own, workers, local = 1e3 * np.array(seconds_a_product(shape, products, options))
        name = "x".join(map(str, shape))
        print(f"{name:<12} {options.get('accuracy', 'full'):<9} {own:<12.1f} {workers:<8.1f} {local:.1f}", flush=True)
        totals.append(own + workers)
    print(f"The second costs {totals[1] / totals[0]:.1f} times the first, which has as many entries.")
    square, thin = np.median([[seconds_a_job((2828, 2828)), seconds_a_job((2_000_000, 4))] for _ in range(3)], axis=0)
    print(f"As a job, it costs {thin / square:.1f} times the first's {square:.2f} CPU-s.")


def report_latency(coordinator, name, multiply, a, count, in_flight):
    def timed(b):
        started = time.perf_counter()
        product = multiply(b)
        return time.perf_counter() - started, product

    vectors = rng.uniform(-1, 1, (count, a.shape[1]))
    with ThreadPoolExecutor(in_flight) as threads:
        list(threads.map(timed, vectors[: 2 * in_flight]))  # Opens the connections, and hands out the shares.
        idle = cpu_seconds(coordinator.process)
        started = time.perf_counter()
        seconds, products = zip(*threads.map(timed, vectors), strict=True)
        rate = count / (time.perf_counter() - started)
        own = (cpu_seconds(coordinator.process) - idle) / count
    assert np.allclose(products, vectors @ a.T, atol=1e-5)
    median, slow = 1e3 * np.percentile(seconds, [50, 99])
    print(
        f"{name:<18} {count:<9} {in_flight:<10} {median:<10.1f} {slow:<8.1f} {rate:<9.0f} {1e3 * own:.2f}", flush=True
    )


def latency(n=64, products=2000, jobs=200):
    """A 64x64 matrix times a vector, from the Python client, with three idle workers waiting."""
    a = rng.uniform(-1, 1, (n, n))
    print("as                 products  in flight  median ms  99% ms   a second  coordinator CPU-ms")
    with Coordinator() as coordinator:
        coordinator.start_workers(3)
        client = coordinator.client
        for name, options in [("stored", {}), ("stored, leakage 0", {"leakage": 0})]:
            with client.store(a, **options) as matrix:
                for in_flight in (1, 8):
                    report_latency(coordinator, name, matrix.matvec, a, products, in_flight)
        for in_flight in (1, 8):
            report_latency(coordinator, "a job", lambda b: client.submit(a, b).result(), a, jobs, in_flight)
