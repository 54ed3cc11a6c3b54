"""The handle of a matrix that is encoded once, and multiplied by many."""

import time
from itertools import chain, count
from typing import Any, NoReturn, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from urllib3 import BaseHTTPResponse

from ._coordinator_job import discard, post_all
from ._errors import Error
from ._job import Job
from ._labels import aligned
from ._operands import Layout, Outline, operand
from ._process import Process, this_process
from ._report import Report
from ._transport import Transient, Transport, log, path_of
from ._upload import PIECE_BYTES, NpyFile, Upload
from ._warnings import ProductWarning, distinct, warn_caller

USUAL_SECONDS = 30.0
LEAST_SECONDS = 0.1
LONGEST_SECONDS = 3600.0
SLOW_LINK_BYTES_A_SECOND = 1e6


class StoredMatrix:
    """A matrix whose shares the workers keep, for `stored @ b`. Threads and processes may share one.

    `Client.store`, `Client.matrix` and `Client.matrices` make these. Leaving a `with` block deletes the matrix.
    A copy, whether made by a fork, by pickling or by `copy`, multiplies but never deletes.

    Attributes:
        id: What `Client.matrix` takes to find this matrix again.
        name: Its name, which does as well, or None.
        shape: Its rows and columns.
        dtype: float64 or complex128.
        timeout: How many seconds the workers have for a product, up to 3600. At first it is 30, and one more for each
            megabyte of a share, which they may have to download.
        measured_error: That of the latest product through this handle, as for a job. None until there is one.
        relative_error: Likewise, but also None if the coordinator does not report it.
        notes: Those of the latest product. The notes about the matrix itself are in `status()`.
        warnings: Those of the latest product, each with a `code` and a `detail`.
    """

    # Makes `array @ stored` ask `__rmatmul__`.
    __array_ufunc__ = None

    def __init__(self, transport: Transport, status: dict[str, Any], outline: Outline | None = None) -> None:
        is_complex = status["plan"]["product_field"] == "complex"
        self.id: str = status["id"]
        self.name: str | None = status["name"]
        self.shape: tuple[int, int] = (status["shape"][0], status["shape"][1])
        self.dtype = np.dtype(complex if is_complex else float)
        self.timeout: float = min(USUAL_SECONDS + status["share_bytes"] // SLOW_LINK_BYTES_A_SECOND, LONGEST_SECONDS)
        self.measured_error: float | None = None
        self.relative_error: float | None = None
        self.notes: list[str] = []
        self.warnings: list[ProductWarning] = []
        self._transport = transport
        self._path = path_of("matrices", self.id)
        self._outline = outline or Outline(self.shape, is_complex)
        self._knows_labels = outline is not None
        self._final_leakage_bits: float | None = None
        self._made_in: Process | None = this_process()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made_in": None}

    def __repr__(self) -> str:
        name = "" if self.name is None else f" {self.name!r}"
        return f"<sdmm.StoredMatrix {self.id}{name}, {self.shape[0]}x{self.shape[1]} {self.dtype}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, raised: BaseException | None, traceback: object) -> None:
        if self._is_copy():
            return
        try:
            self.delete()
        except Error as error:
            if raised is None:
                raise
            log.warning("could not delete matrix %s: %s", self.id, error)

    def __matmul__(self, b: Any) -> Any:
        """The product, as from `Client.matmul`. Raises `Error` with the code `unfinished` after `timeout` seconds.

        A busy coordinator is asked again within that time. If it stays busy, its refusal is raised.
        """
        layout, matrices = self._fit(b)
        if layout.is_empty:
            return layout.assemble([])
        (matrix,) = matrices
        product, report = self._multiply(matrix)
        # Another thread may replace the attributes at any moment, so the caller is not warned from them.
        warnings = distinct([*layout.warnings, *report.warnings])
        self.measured_error = report.measured_error
        self.relative_error = report.relative_error
        self.notes = list(report.notes)
        self.warnings = warnings
        warn_caller(warnings)
        return layout.assemble([product])

    def __rmatmul__(self, b: object) -> NoReturn:
        raise TypeError("a stored matrix goes on the left of @; for b @ a, store a.T and take (stored @ b.T).T")

    def matvec(self, x: Any) -> NDArray[Any]:
        """`self @ x` as a plain array, for SciPy's solvers."""
        return np.asarray(self @ x)

    matmat = matvec

    def submit(self, b: Any, **options: Any) -> Job:
        """Posts `self @ b` as a job. It takes the options that leave the code alone, such as `max_error`."""
        layout, matrices = self._fit(b, transpose=options.pop("transpose_b", False))
        uploads = (Upload(options, b=matrix) for matrix in matrices)
        return Job(post_all(self._transport, f"{self._path}/jobs", uploads), layout)

    @property
    def leakage_bits(self) -> float:
        """The most that the colluding workers have learnt about this matrix and every B so far."""
        final = self._final_leakage_bits
        return float(self.status()["leakage_bits"]) if final is None else final

    def status(self) -> dict[str, Any]:
        """The matrix as the HTTP API gives it now, with its plan, its shares' holders, `products` and `waiting_for`."""
        return dict(self._transport.request("GET", self._path))

    def delete(self) -> None:
        """Cancels its unfinished jobs and erases it. `leakage_bits` stays readable. Deleting it again does nothing.

        On a copy, this raises `Error` with the code `copied_handle`.
        """
        if self._is_copy():
            remedy = f"use the original, or client.matrix({self.id!r}).delete()"
            raise Error("copied_handle", f"a forked, unpickled or copied handle never deletes its matrix; {remedy}")
        try:
            leakage_bits = self.leakage_bits
        except Error as error:
            if error.code == "not_found":
                return
            raise
        self._transport.delete(self._path)
        self._final_leakage_bits = leakage_bits

    def _is_copy(self) -> bool:
        return self._made_in != this_process()

    def _fit(self, value: Any, *, transpose: bool = False) -> tuple[Layout, list[Any]]:
        b, outline = operand("b", value, transpose=transpose)
        if not self._knows_labels and outline.rows is not None and list(outline.rows) != list(range(len(b))):
            raise ValueError(
                "b has labels, but those of a stored matrix are known only to the handle that stored it; "
                "put b's rows in the order of the matrix's columns, and pass b.to_numpy()"
            )
        b = aligned(b, outline.rows, self._outline.columns)
        layout = Layout(self._outline, outline)
        return layout, list(layout.matrices_of_b(b))

    def _multiply(self, b: Any) -> tuple[NDArray[Any], Report]:
        deadline = time.monotonic() + self.timeout
        # The coordinator gets the timeout as it was set, and with each repeat what is left of it.
        timeouts = chain([self.timeout], (max(deadline - time.monotonic(), LEAST_SECONDS) for _ in count()))
        try:
            return self._transport.repeat(
                lambda: self._multiply_synchronously(b, next(timeouts)), deadline, Transient.is_overload
            )
        except Transient as failure:
            self._transport.pause_after(failure, deadline)
        # That request may have leaked B, as might the next, but a job is made once, however often it has to be posted.
        return self._multiply_as_job(b)

    def _multiply_synchronously(self, b: Any, timeout: float) -> tuple[NDArray[Any], Report]:
        file = NpyFile(b)
        product, report = self._transport.attempt(
            "POST",
            f"{self._path}/multiply?format=npy&timeout={timeout:g}",
            body=bytes(file) if file.size <= PIECE_BYTES else file,
            headers={"Content-Type": "application/octet-stream", "Content-Length": str(file.size)},
            read=read_product,
            answer_seconds=max(timeout, 0),
        )
        for note in report.notes:
            log.info("product with matrix %s: %s", self.id, note)
        return product, report

    def _multiply_as_job(self, b: Any) -> tuple[NDArray[Any], Report]:
        (job,) = post_all(self._transport, f"{self._path}/jobs", [Upload({}, b=b)], time.monotonic() + self.timeout)
        try:
            job.wait_for_product(time.monotonic() + self.timeout)
            return job.product(), job.report()
        except TimeoutError as error:
            raise Error("unfinished", str(error)) from error
        finally:
            discard([job])


def read_product(response: BaseHTTPResponse) -> tuple[NDArray[Any], Report]:
    return npy.read_array(response), Report.of_headers(response.headers)
