"""One job on the coordinator."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ._errors import Error, JobFailed
from ._report import Report
from ._transport import Transport, log, path_of
from ._upload import Upload

ENDED = ("completed", "failed", "cancelled")
POLL_SECONDS = 10.0


class CoordinatorJob:
    def __init__(self, transport: Transport, status: dict[str, Any]) -> None:
        self.id: str = status["id"]
        self._transport = transport
        self._path = path_of("jobs", self.id)
        self._notes_logged: set[str] = set()
        self._ended_status: dict[str, Any] | None = None
        self._record(status)

    @property
    def status(self) -> dict[str, Any]:
        """The latest known. Threads' answers arrive in any order, so a job that was seen to end stays ended."""
        return self._ended_status or self._latest_status

    def refresh(self) -> dict[str, Any]:
        self._record(self._transport.request("GET", self._path))
        return self.status

    def current(self) -> dict[str, Any]:
        return self.status if self.status["state"] in ENDED else self.refresh()

    def report(self) -> Report:
        return Report.of_job(self.current())

    def product(self) -> NDArray[Any]:
        product: NDArray[Any] = self._transport.request("GET", f"{self._path}/product?format=npy", read=npy.read_array)
        return product

    def entry_errors(self) -> NDArray[Any]:
        factors = self._transport.request("GET", f"{self._path}/errors")
        return np.outer(np.array(factors["rows"], float), factors["columns"])

    def cancel(self) -> None:
        self._record(self._transport.request("POST", f"{self._path}/cancel"))

    def delete(self, *, retry: bool = True) -> None:
        self._transport.delete(self._path, retry=retry)

    def wait_for_product(self, deadline: float) -> None:
        reported = None
        self._log_new_notes()
        while self.status["state"] not in ENDED:
            self._poll(deadline)
            self._log_new_notes()
            state = self.status["state"]
            obstacle = self.status["waiting_for"]
            if state not in ENDED and time.monotonic() >= deadline:
                waiting = f", waiting for {obstacle}" if obstacle else ""
                raise TimeoutError(f"job {self.id} is still {state}{waiting}")
            if obstacle and obstacle != reported:
                log.warning("job %s is waiting for %s", self.id, obstacle)
                reported = obstacle
        if self.status["state"] == "cancelled":
            raise JobFailed("cancelled", f"job {self.id} was cancelled")
        if failure := self.status["failure"]:
            raise JobFailed(failure["code"], failure["detail"])

    def _record(self, status: dict[str, Any]) -> None:
        self._latest_status = status
        if status["state"] in ENDED:
            self._ended_status = status

    def _log_new_notes(self) -> None:
        for note in self.status["notes"]:
            if note not in self._notes_logged:
                self._notes_logged.add(note)
                log.info("job %s: %s", self.id, note)

    def _poll(self, deadline: float) -> None:
        wait = min(max(deadline - time.monotonic(), 0.0), POLL_SECONDS)
        try:
            path = f"{self._path}?wait={wait:.3f}"
            self._record(self._transport.request("GET", path, answer_seconds=wait, retry_until=deadline))
        except Error as error:
            if error.code == "unreachable" and time.monotonic() >= deadline:
                raise TimeoutError(f"job {self.id} was not seen to end: {error}") from error
            raise


def post_all(
    transport: Transport, path: str, uploads: Iterable[Upload], retry_until: float = float("inf")
) -> list[CoordinatorJob]:
    """Posts every job, or leaves none behind."""
    posted: list[CoordinatorJob] = []
    try:
        for upload in uploads:
            posted.append(CoordinatorJob(transport, upload.send(transport, "POST", path, retry_until)))
    except BaseException:
        discard(posted)
        raise
    return posted


def discard(jobs: Sequence[CoordinatorJob]) -> None:
    """Tries once to delete the jobs. A failure to do so must not hide the product, or the error at hand."""
    for done, job in enumerate(jobs):
        try:
            job.delete(retry=False)
        except Error as error:
            log.warning("could not delete job %s: %s", ",".join(left.id for left in jobs[done:]), error)
            return
