"""The worst case for memory: every worker stops halfway through each transfer until all the others have got as far."""

import asyncio
import http.client
import io
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

ROWS_AT_ONCE = 16
# OpenBLAS can crash when hundreds of threads call it at once.
BLAS = threading.Lock()


def work_in_step(coordinator, count, fortran_order=False):
    barrier = threading.Barrier(count, timeout=600)

    def work(token):
        headers = {"Authorization": f"Bearer {token}"}

        def connect():
            return closing(http.client.HTTPConnection("127.0.0.1", coordinator.port))

        def call(connection, method, url, body=None):
            connection.request(method, url, body, headers)
            response = connection.getresponse()
            assert response.status < 300, response.read()
            return response

        with connect() as first, connect() as second:
            lease = json.load(call(first, "POST", "/v1/leases?wait=55"))
            downloads = [call(first, "GET", lease["a"]["url"]), call(second, "GET", lease["b"]["url"])]
            barrier.wait()
            a, b = (np.load(io.BytesIO(download.read())) for download in downloads)
        barrier.wait()
        with connect() as third:
            call(third, "PUT", lease["result"]["url"], result_file(a, b, fortran_order, barrier)).read()

    with ThreadPoolExecutor(count) as threads:
        list(threads.map(work, asyncio.run(coordinator.enrol(count))))


def result_file(a, b, fortran_order, barrier):
    """Computed as it is sent, since all the results together need not fit in memory."""
    header = io.BytesIO()
    fields = {"descr": a.dtype.str, "fortran_order": fortran_order, "shape": (len(a), b.shape[1])}
    np.lib.format.write_array_header_1_0(header, fields)
    yield header.getvalue()
    left, right = (b.T, a.T) if fortran_order else (a, b)
    starts = range(0, len(left), ROWS_AT_ONCE)
    for start in starts:
        if start == starts[len(starts) // 2]:
            barrier.wait()
        with BLAS:
            rows = left[start : start + ROWS_AT_ONCE] @ right
        yield rows.tobytes()
