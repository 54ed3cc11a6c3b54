"""Measures sdmm against NumPy in one run. Usage: benches/run [PART ...]. Linux only."""

import asyncio
import os
import secrets
import subprocess
import sys
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_info

import baseline
from in_step import work_in_step
from living import living
from load import overload, passing, tenfold
from rig import ROOT, TOKEN, Connection, Coordinator, cpu_seconds
from round_trips import round_trips
from search import search
from stored import latency, stored, tall

rng = np.random.default_rng()
TINY_JOB = {"a": [[1]], "b": [[1]], "options": {"scheme": "dft", "partitions": [1]}}


def local_product(a, b):
    started = time.process_time()
    return a @ b, time.process_time() - started


def one_job(n, partitions, max_error=1e-8, **options):
    """Real DFT with X = 1, on a new coordinator. NumPy runs before and after, to even out the machine's moods."""
    a, b = rng.uniform(-1, 1, (2, n, n))
    wanted, before = local_product(a, b)
    with Coordinator() as coordinator:
        coordinator.start_workers(partitions + 2)
        spent = [lambda: cpu_seconds(coordinator.process), lambda: cpu_seconds(*coordinator.workers)]
        idle = [probe() for probe in spent]
        started = time.perf_counter()
        product = coordinator.client.submit(a, b, scheme="dft", partitions=[partitions], **options).result()
        elapsed = time.perf_counter() - started
        peak = coordinator.peak_mib()
        own, workers = (probe() - start for probe, start in zip(spent, idle, strict=True))
    error = np.linalg.norm(product - wanted) / np.linalg.norm(wanted)
    assert error < max_error
    local = (before + local_product(a, b)[1]) / 2
    return local, own, own / local, workers / (local * (partitions + 2) / partitions), peak, elapsed, error


def report_jobs(cases):
    print("n      N   NumPy CPU-s  coordinator CPU-s  ratio (range)     workers' ratio  peak MiB  elapsed s")
    for n, partitions, repeats in cases:
        runs = np.array([one_job(n, partitions) for _ in range(repeats)])
        local, own, ratio, workers, peak, elapsed, _ = np.median(runs, axis=0)
        spread = f"({runs[:, 2].min():.2f}-{runs[:, 2].max():.2f})"
        print(f"{n:<6} {partitions + 2:<3} {local:<12.2f} {own:<18.2f} {ratio:.2f} {spread}  ", end="")
        print(f"{workers:<15.2f} {peak:<9.0f} {elapsed:.1f}", flush=True)


def jobs():
    """The coordinator's and the workers' CPU time over NumPy's, and the coordinator's memory."""
    report_jobs([(4096, 4, 5), (8192, 4, 1)])


def growth():
    """The same, for other sizes and numbers of shares."""
    report_jobs([(1024, 4, 3), (2048, 4, 3), (12_960, 4, 1), (2048, 16, 1), (2048, 58, 1)])


def modular(n=4096, partitions=4, repeats=3):
    """Leakage 0 beside the analog f64 job, at n = 4096 with M = 4. The three kinds of job take turns."""
    kinds = {
        "analog f64": {},
        "modular f64": {"leakage": 0, "max_error": 1e-14},
        "modular f32": {"leakage": 0, "max_error": 1e-7, "precision": "f32"},
    }
    runs = np.array([[one_job(n, partitions, **options) for options in kinds.values()] for _ in range(repeats)])
    medians = np.median(runs, axis=0)
    print("job          relative error  coordinator CPU-s  over analog  workers over NumPy  peak MiB")
    for kind, (_, own, _, workers, peak, _, error) in zip(kinds, medians, strict=True):
        print(f"{kind:<12} {error:<15.1e} {own:<18.2f} {own / medians[0, 1]:<12.2f} {workers:<19.2f} {peak:.0f}")


def report_memory(shape, shares, work, **options):
    rows, inner, cols = shape
    a = rng.uniform(-1, 1, (rows, inner))
    b = rng.uniform(-1, 1, (inner, cols))
    options = {"scheme": "dft", "partitions": [shares - 2], "max_error": 1e-2, "lease_seconds": 600} | options
    with Coordinator() as coordinator:
        job = coordinator.client.submit(a, b, **options)
        work(coordinator, shares)
        job.result()
        peak = coordinator.peak_mib()
        bound = 1.5 * (a.nbytes + b.nbytes) / 2**20 + 128
    print(f"{rows}x{inner} by {inner}x{cols}, N = {shares}: {peak:.0f} MiB of {bound:.0f}", flush=True)


def memory():
    """The coordinator's peak memory for awkward jobs, beside the bound of 1.5 x (bytes of A + B) + 128 MiB."""
    long = 1 << 20
    thin = [(long, 16, 16), (16, long, 16), (16, 16, long), (16 * long, 1, 1), (1, 16 * long, 1), (1, 1, 16 * long)]
    for shape, shares in [*((shape, 6) for shape in [*thin, (8192, 1, 8192)]), ((1024,) * 3, 256)]:
        report_memory(shape, shares, Coordinator.start_workers)
    print("With all the transfers under way at once:")
    for shape in [(1024,) * 3, (2048, 4, 2048), (128, 4, 16_384)]:
        report_memory(shape, 256, work_in_step)
    print("And with results in Fortran order:")
    report_memory((2048, 4, 2048), 256, partial(work_in_step, fortran_order=True))
    print("And with shares as large as the inputs:")
    report_memory((1024,) * 3, 256, work_in_step, scheme="matdot", partitions=[1], stragglers=251)


def library():
    """Elapsed time of encoding plus decoding at n = 2048."""
    command = ["cargo", "bench", "-q", "--bench", "library"]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as bench:
        for field, scheme, seconds in map(str.split, bench.stdout):
            ours = float(seconds)
            theirs = baseline.seconds_to_encode_and_decode(scheme, field, 2048)
            print(f"{field:8}{scheme:7}sdmm {ours:.3f} s, NumPy {theirs:.3f} s: {theirs / ours:.1f} times", flush=True)
            print(file=bench.stdin, flush=True)
    assert bench.returncode == 0


async def start_polling(coordinator, count):
    """The long polls, and a queue of the times at which they got leases."""
    leases = asyncio.Queue()

    async def poll(token):
        async with Connection(coordinator, token) as worker:
            wait = rng.uniform(0, 55)  # Real workers' polls are staggered.
            while True:
                if await worker.call("POST", f"/v1/leases?wait={wait}"):
                    leases.put_nowait(time.perf_counter())
                wait = 55

    return [asyncio.create_task(poll(token)) for token in await coordinator.enrol(count)], leases


async def seconds_to_first_lease(coordinator, leases):
    async with Connection(coordinator, TOKEN) as owner:
        started = time.perf_counter()
        job = await owner.call("POST", "/v1/jobs", TINY_JOB)
        seconds = min([await leases.get() for _ in range(3)]) - started
        await asyncio.sleep(0.05)
        await owner.call("DELETE", f"/v1/jobs/{job['id']}")
        await asyncio.sleep(0.05)
    return seconds


async def idle_and_latency(coordinators, pollers):
    """For each coordinator, its idle CPU as a fraction of a core, and its median latency. They take turns."""
    polling = [await start_polling(*pair) for pair in zip(coordinators, pollers, strict=True)]
    await asyncio.sleep(3)
    before = np.array([cpu_seconds(coordinator.process) for coordinator in coordinators])
    await asyncio.sleep(20)
    idle = (np.array([cpu_seconds(coordinator.process) for coordinator in coordinators]) - before) / 20
    turns = [(coordinator, leases) for coordinator, (_, leases) in zip(coordinators, polling, strict=True)]
    seconds = [[await seconds_to_first_lease(*turn) for turn in turns] for _ in range(60)]
    return zip(idle, np.median(seconds, axis=0), strict=True)


async def store_jobs(coordinator, count, at_once=8):
    async def store():
        async with Connection(coordinator, TOKEN) as owner:
            for _ in range(count // at_once):
                job = await owner.call("POST", "/v1/jobs", TINY_JOB)
                await owner.call("POST", f"/v1/jobs/{job['id']}/cancel")

    await asyncio.gather(*(store() for _ in range(at_once)))


def crowd():
    """An empty service beside one with 1,000 long-polling workers and 10,000 stored jobs."""
    with Coordinator() as empty, Coordinator() as crowded:
        asyncio.run(store_jobs(crowded, 10_000))
        figures = asyncio.run(idle_and_latency([empty, crowded], [3, 1000]))
        for name, (idle, seconds) in zip(["empty", "crowded"], figures, strict=True):
            print(f"{name}: idle {idle:.2%} of a core, first lease in {1e3 * seconds:.1f} ms")
        print(f"crowded: peak {crowded.peak_mib():.0f} MiB")


async def leases_a_second(coordinators, jobs=16, shares=128):
    async with Connection(coordinators[0], TOKEN) as owner:
        for _ in range(jobs):
            options = {"scheme": "dft", "partitions": [shares - 2], "lease_seconds": 600}
            job = await owner.call("POST", "/v1/jobs", TINY_JOB | {"options": options})
            while (await owner.call("GET", f"/v1/jobs/{job['id']}?wait=0.05"))["state"] == "encoding":
                pass
    at_once = asyncio.Semaphore(16)

    async def take(index, token):
        async with at_once, Connection(coordinators[index % len(coordinators)], token) as worker:
            return sum([bool(await worker.call("POST", "/v1/leases")) for _ in range(4)])

    tokens = await coordinators[0].enrol(jobs * shares // 4)
    started = time.perf_counter()
    return sum(await asyncio.gather(*map(take, range(len(tokens)), tokens))) / (time.perf_counter() - started)


def shared_store():
    name = f"bench_{secrets.token_hex(4)}"
    server = os.environ["SDMM_TEST_POSTGRES"]
    subprocess.run(["psql", "-q", f"{server}/postgres", "-c", f"CREATE DATABASE {name}"], check=True)
    return f"--database-url={server}/{name}", f"--blob-url={os.environ['SDMM_TEST_BUCKET']}/{name}"


def leasing():
    """Leases granted a second. Under .ci/with-services, on PostgreSQL too."""
    with Coordinator() as alone:
        print(f"SQLite: {asyncio.run(leases_a_second([alone])):.0f}")
    for count in (1, 2) if "SDMM_TEST_POSTGRES" in os.environ else ():
        flags = shared_store()
        with Coordinator(*flags) as first, Coordinator(*flags) as second:
            print(f"PostgreSQL, {count} coordinators: {asyncio.run(leases_a_second([first, second][:count])):.0f}")


if __name__ == "__main__":
    usual = (
        jobs,
        modular,
        stored,
        tall,
        search,
        living,
        memory,
        library,
        latency,
        round_trips,
        crowd,
        overload,
        passing,
        tenfold,
    )
    parts = {part.__name__: part for part in (*usual, growth, leasing)}
    chosen = sys.argv[1:] or [part.__name__ for part in usual]
    if not set(chosen) <= set(parts):
        sys.exit(f"the parts are: {', '.join(parts)}")
    for blas in threadpool_info():
        print(f"NumPy {np.__version__} on {blas['internal_api']}, kernel {blas.get('architecture', 'unknown')}")
    for name in chosen:
        print(f"\n{parts[name].__doc__}", flush=True)
        parts[name]()
