"""What it costs to change a stored matrix, and to renew it."""

import time

import numpy as np

from rig import Coordinator, cpu_seconds

rng = np.random.default_rng()
WIDTH = 128


def measured(coordinator, action, repeats=1):
    """The elapsed time and the coordinator's CPU time, for each repeat."""
    idle = cpu_seconds(coordinator.process)
    started = time.perf_counter()
    for _ in range(repeats):
        action()
    return (time.perf_counter() - started) / repeats, (cpu_seconds(coordinator.process) - idle) / repeats


def report_size(rows):
    a = rng.standard_normal((rows, WIDTH), dtype=np.float32)
    with Coordinator() as coordinator:
        coordinator.start_workers(3)
        options = {"name": "bench", "leakage": 0, "accuracy": 1e-2}
        _, storing = measured(coordinator, lambda: coordinator.client.store(a, **options))
        matrix = coordinator.client.matrix("bench")
        matrix.search(a[0])
        sent = coordinator.traffic()
        append_elapsed, appending = measured(coordinator, lambda: matrix.append(a[:10]), repeats=100)
        assert coordinator.traffic() == sent
        assert matrix.pending_rows == 1000

        coordinator.forget_peak()
        renewal_elapsed, renewing = measured(coordinator, matrix.renew)
        assert matrix.pending_rows == 0
        print(
            f"{rows:<10} {1e3 * append_elapsed:<10.1f} {1e3 * appending:<14.1f} {renewal_elapsed:<11.2f} "
            f"{renewing / storing:<22.2f} {coordinator.peak_mib():.0f}",
            flush=True,
        )


def living(sizes=(10_000, 100_000, 1_000_000)):
    """Appending ten float32 rows of 128, a hundred times, and then renewing. Leakage 0 and accuracy 1e-2."""
    print("rows       append ms  append CPU-ms  renewal s   its CPU over storing's  its peak MiB")
    for rows in sizes:
        report_size(rows)
