"""Every encoding of a B leaks, so failures never make more than two."""

import numpy as np
import pytest

import sdmm
from relay import Relay, answer, cut_reply_short, lose_reply, refuse, unharmed

A, B = np.random.default_rng(0).uniform(-1, 1, (2, 4, 4))


def test_an_unfinished_product_is_explained_and_not_repeated(client, caplog):
    stored = client.store(A)
    assert "would wait for" in caplog.text
    stored.timeout = 0.05
    with pytest.raises(sdmm.Error, match="0 of 3 results") as raised:
        stored @ B
    assert (raised.value.code, raised.value.status, stored.status()["products"]) == ("unfinished", 503, 1)


def test_a_lost_reply_stores_no_second_matrix(client, coordinator):
    with Relay(coordinator.url, lose_reply) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A, name="once")
    assert [found.id for found in client.matrices()] == [stored.id]


@pytest.mark.parametrize("fault", [lose_reply, cut_reply_short])
def test_a_product_outlasts_lost_replies(client, coordinator, workers, fault):
    with Relay(coordinator.url, unharmed, fault, fault, fault) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A)
        np.testing.assert_allclose(stored @ B, A @ B, atol=1e-6)
        assert stored.status()["products"] == 2
    assert 0 < stored.measured_error < 1e-6
    assert client.jobs() == []


def test_a_repeated_product_keeps_its_timeout(client, coordinator):
    with Relay(coordinator.url, unharmed, answer(502)) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A)
        stored.timeout = 0.05
        with pytest.raises(sdmm.Error, match="unfinished"):
            stored @ B
    assert client.jobs() == []


def test_a_client_that_never_retries_asks_once(coordinator):
    with Relay(coordinator.url, unharmed, answer(502)) as relay:
        stored = sdmm.Client(relay.url, coordinator.token, retry_seconds=0).store(A)
        with pytest.raises(sdmm.Error, match="502"):
            stored @ B
    assert len(relay.requests) == 2


def test_a_refused_product_is_asked_for_again_with_jitter_and_leaks_once(coordinator, workers, pauses):
    refusals = [refuse(503, "overloaded", 4), refuse(429, "queue_full", 4), answer(429, {"Retry-After": "4"})]
    with Relay(coordinator.url, unharmed, *refusals) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A)
        stored.timeout = 50
        np.testing.assert_allclose(stored @ B, A @ B, atol=1e-6)
        timeouts = [float(path.partition("/multiply?format=npy&timeout=")[2]) for path in relay.paths[1:]]
        assert stored.status()["products"] == 1
    assert len(set(pauses)) == 3
    assert all(4 <= pause <= 6 for pause in pauses)
    np.testing.assert_allclose(timeouts, 50 - np.cumsum([0, *pauses]), atol=1e-3)


@pytest.mark.parametrize(("timeout", "retry_seconds"), [(10, 60), (60, 10)])
def test_a_lasting_refusal_is_raised_in_time(coordinator, pauses, timeout, retry_seconds):
    with Relay(coordinator.url, unharmed, otherwise=refuse(503, "overloaded", 2)) as relay:
        stored = sdmm.Client(relay.url, coordinator.token, retry_seconds=retry_seconds).store(A)
        stored.timeout = timeout
        with pytest.raises(sdmm.Error, match="overloaded"):
            stored @ B
    assert 8 <= sum(pauses) <= 10
    assert all("/multiply" in path for path in relay.paths[1:])


def test_after_a_proxys_503_the_product_is_a_job(coordinator, workers, pauses):
    with Relay(coordinator.url, unharmed, answer(503, {"Retry-After": "3"})) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A)
        np.testing.assert_allclose(stored @ B, A @ B, atol=1e-6)
    assert 3 <= pauses[0] <= 4.5
    assert relay.paths[2].endswith("/jobs")


def test_a_wait_that_would_outlast_the_timeout_is_not_begun(coordinator, pauses):
    with Relay(coordinator.url, unharmed, answer(503, {"Retry-After": "45"})) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A)
        with pytest.raises(sdmm.Error, match="503"):
            stored @ B
    assert pauses == []
