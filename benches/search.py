"""A private search, beside NumPy's and FAISS's on one thread in the same run."""

import time
from pathlib import Path

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

from rig import Coordinator, cpu_seconds

rng = np.random.default_rng()
TOP = 10
WORKERS = 3
# Each is the rows, their width, and the numbers of queries in one search.
CASES = [(20_000, 384, [1]), (100_000, 384, [1]), (500_000, 384, [1, 64]), (500_000, 768, [1, 64])]


def unit_vectors(rows, width):
    vectors = rng.standard_normal((rows, width), dtype=np.float32)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def search_with_numpy(a, queries):
    scores = (a @ queries[0])[None] if len(queries) == 1 else queries @ a.T
    return np.argpartition(scores, -TOP)[:, -TOP:]


def local_seconds(search, batches):
    """The CPU time of one search, and the rows that each found."""
    with threadpool_limits(1):
        started = time.process_time()
        found = [search(queries) for queries in batches]
        return (time.process_time() - started) / len(batches), found


def one_round(coordinator, matrix, a, flat_index, batches):
    """For each search: the CPU time of NumPy, FAISS, the coordinator and one worker, and the elapsed time."""
    numpy_seconds, wanted = local_seconds(lambda queries: search_with_numpy(a, queries), batches)
    faiss_seconds, _ = local_seconds(lambda queries: flat_index.search(queries, TOP), batches)
    idle = (cpu_seconds(coordinator.process), cpu_seconds(*coordinator.workers))
    started = time.perf_counter()
    found = [matrix.search(queries, top=TOP).rows for queries in batches]
    elapsed = time.perf_counter() - started
    own, workers = np.subtract((cpu_seconds(coordinator.process), cpu_seconds(*coordinator.workers)), idle)
    # NumPy's single precision can swap a near tie.
    assert np.mean(np.sort(found) == np.sort(wanted)) > 0.98
    return numpy_seconds, faiss_seconds, *np.divide([own, workers / WORKERS, elapsed], len(batches))


def report_case(rows, width, batch_sizes, rounds):
    a = unit_vectors(rows, width)
    flat_index = faiss.IndexFlatIP(width)
    flat_index.add(a)
    with Coordinator() as coordinator:
        coordinator.start_workers(WORKERS)
        matrix = coordinator.client.store(a, leakage=0, accuracy=1e-2)
        matrix.search(a[:1])
        setup = cpu_seconds(coordinator.process)
        disk = sum(file.stat().st_size for file in Path(coordinator.scratch.name).rglob("*") if file.is_file())
        print(
            f"{rows}x{width}: {setup:.1f} CPU-s to store and search once, disk {disk / a.nbytes:.2f} times the matrix"
        )
        for size in batch_sizes:
            count = max(2, 10**7 // rows // size)
            batches = unit_vectors(count * size, width).reshape(count, size, width)
            sent = coordinator.traffic()
            runs = [one_round(coordinator, matrix, a, flat_index, batches) for _ in range(rounds)]
            each = (coordinator.traffic() - sent) / (rounds * count)
            local, flat, own, worker, elapsed = np.median(runs, axis=0)
            print(
                f"  {size:>2} at once: NumPy {1e3 * local:.1f} CPU-ms; over that, FAISS {flat / local:.2f}, "
                f"the coordinator {own / local:.2f}, a worker {worker / local:.2f}; {1e3 * elapsed:.1f} ms, "
                f"{each / 1e6:.2f} MB, peak {coordinator.peak_mib():.0f} MiB",
                flush=True,
            )


def search(cases=CASES, rounds=3):
    """The best 10 of random float32 unit vectors, with leakage 0, accuracy 1e-2 and three workers. Medians of three."""
    faiss.omp_set_num_threads(1)
    for rows, width, batch_sizes in cases:
        report_case(rows, width, batch_sizes, rounds)
