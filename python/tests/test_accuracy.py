"""A product whose terms cancel is returned, with a warning."""

import logging
import warnings

import numpy as np
import pytest

import sdmm

# The terms are near 1, and their sum is 1e-9.
A, B, PRODUCT = [1.0, 1.0], [1.0, -1.0 + 1e-9], 1e-9


def test_matmul_and_result_warn_at_their_caller(client, workers, caplog):
    with pytest.warns(sdmm.AccuracyWarning) as from_matmul:
        client.matmul(A, B, max_error=1e-6)
    job = client.submit(A, B, max_error=1e-6)
    with pytest.warns(sdmm.AccuracyWarning) as from_result, caplog.at_level(logging.INFO, "sdmm"):
        product = job.result()
    caught = [(warning.message.code, warning.filename) for warning in (*from_matmul, *from_result)]
    assert caught == [("relative_error", __file__)] * 2
    assert job.measured_error < 1e-6 < job.relative_error
    assert abs(product - PRODUCT) < 1e-8
    # The coordinator's note came after the job was posted.
    assert [caplog.text.count(note) for note in job.status()["notes"]] == [1]


def test_an_ordinary_product_is_silent(client, coordinator):
    job = client.submit(np.eye(3) / 3, np.eye(3))
    assert job.relative_error is None
    coordinator.start_workers(3)
    with warnings.catch_warnings(action="error", category=sdmm.AccuracyWarning):
        job.result()
    assert 0 < job.relative_error < 1e-6


def test_each_entry_has_an_error_of_its_own_size(client, workers):
    rng = np.random.default_rng(0)
    a = rng.uniform(-1, 1, (30, 50)) * np.logspace(-9, 9, 30)[:, None]
    b = rng.uniform(-1, 1, (50, 20)) * np.logspace(6, -6, 20)
    job = client.submit(a, b)
    in_typical_errors = abs(job.result() - a @ b) / job.entry_errors()
    assert np.median(in_typical_errors) > 0.02
    assert in_typical_errors.max() < 10
