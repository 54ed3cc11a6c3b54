"""Passing failures are ridden out, and lasting ones are reported."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sdmm
from harness import PATIENCE_SECONDS, eventually
from relay import Relay, answer, cut_reply_short, lose_reply, refuse, unharmed

A, B, PRODUCT = [[1, 2], [3, 4]], [[5, 6], [7, 8]], [[19, 22], [43, 50]]


def test_a_lost_reply_makes_no_second_job(coordinator):
    with Relay(coordinator.url, lose_reply) as relay:
        client = sdmm.Client(relay.url, coordinator.token)
        first, second = client.submit(A, B), client.submit(A, B)
    lost, repeated, fresh = (headers["Idempotency-Key"] for headers in relay.requests)
    assert lost == repeated != fresh
    assert [job["id"] for job in coordinator.jobs()] == [second.id, first.id]


def test_a_broken_download_is_repeated(client, coordinator, workers):
    job = client.submit(A, B)
    product = job.result()
    with Relay(coordinator.url, unharmed, cut_reply_short) as relay:
        np.testing.assert_array_equal(sdmm.Client(relay.url, coordinator.token).job(job.id).result(), product)
    assert len(relay.requests) == 3


def test_busy_answers_are_retried_no_sooner_than_they_ask(coordinator, pauses):
    faults = [answer(429, {"Retry-After": "17"}), answer(503, {"Retry-After": "soon"}), *map(answer, [408, 502, 504])]
    with Relay(coordinator.url, *faults) as relay:
        job = sdmm.Client(relay.url, coordinator.token).submit(A, B)
    assert [listed["id"] for listed in coordinator.jobs()] == [job.id]
    assert 17 < pauses[0] <= 1.5 * 17
    assert len(pauses) == len(faults)


def test_a_post_is_repeated_only_within_the_timeout(coordinator, pauses):
    with Relay(coordinator.url, otherwise=refuse(429, "queue_full", 5)) as relay, pytest.raises(sdmm.Error) as raised:
        sdmm.Client(relay.url, coordinator.token).matmul(A, B, timeout=20)
    assert raised.value.code == "queue_full"
    assert 15 <= sum(pauses) < 20


@pytest.mark.parametrize(("status", "headers"), [(500, {}), (404, {}), (200, {}), (503, {"Retry-After": "3600"})])
def test_hopeless_answers_are_not_retried(coordinator, status, headers):
    with Relay(coordinator.url, answer(status, headers)) as relay, pytest.raises(sdmm.Error) as raised:
        sdmm.Client(relay.url, coordinator.token).submit(A, B)
    assert (raised.value.code, raised.value.status, len(relay.requests)) == ("unexpected_response", status, 1)


def test_retries_end(coordinator, pauses):
    with Relay(coordinator.url, *[lose_reply] * 100) as relay, pytest.raises(sdmm.Error) as raised:
        sdmm.Client(relay.url, coordinator.token, retry_seconds=20).plan((2, 2, 2))
    assert (raised.value.code, raised.value.status) == ("unreachable", None)
    assert sum(pauses) == pytest.approx(20)


def test_a_timeout_cuts_retries_short(coordinator):
    with Relay(coordinator.url, unharmed, *[lose_reply] * 100) as relay:
        job = sdmm.Client(relay.url, coordinator.token).submit(A, B)
        with pytest.raises(TimeoutError, match="no answer"):
            job.result(timeout=0.1)


def test_waiting_survives_a_crash_of_the_coordinator(client, coordinator, caplog):
    job = client.submit(A, B)
    eventually(lambda: job.state == "running")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(job.result, PATIENCE_SECONDS)
        coordinator.kill()
        eventually(lambda: "retrying" in caplog.text)
        coordinator.start()
        coordinator.start_workers(3)
        np.testing.assert_allclose(waiting.result(), PRODUCT, rtol=1e-6)
