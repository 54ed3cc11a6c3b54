"""Fixtures for the client's tests alone."""

import pytest


class Clock:
    """Stands in for the `time` module, and notes each pause without taking it."""

    def __init__(self):
        self.pauses = []
        self.sleep = self.pauses.append

    def monotonic(self):
        return sum(self.pauses)


@pytest.fixture
def pauses(monkeypatch):
    clock = Clock()
    for module in ("_client", "_coordinator_job", "_coordinator_matrix", "_products", "_transport"):
        monkeypatch.setattr(f"sdmm.{module}.time", clock)
    return clock.pauses
