"""A stored matrix says how it stands, is renewed on request, and says when the workers did not multiply."""

import json

import numpy as np
import pytest

import sdmm
from harness import eventually
from relay import Relay

A = np.arange(120.0).reshape(40, 3)
X = np.array([1.0, 10.0, 100.0])


def holders(shares):
    return sorted(holder["name"] for share in shares for holder in share["named_holders"])


def test_warming_gives_the_workers_their_shares(client, coordinator):
    stored = client.store(A, leakage=0)
    assert stored.margin == -3
    assert stored.waiting_for
    with pytest.raises(sdmm.Error, match="unfinished"):
        stored.warm(timeout=0.1)

    coordinator.start_workers(3)
    stored.warm()
    stored.T.warm()
    status = stored.status()
    assert holders(status["shares"]) == holders(status["transpose_shares"]) == ["node-01", "node-02", "node-03"]
    assert (stored.margin, stored.waiting_for) == (0, None)


def test_a_renewal_takes_in_the_pending_rows_and_counts_its_leakage(client, workers):
    stored = client.store(A)
    stored.append(X)
    leaked = stored.leakage_bits
    assert (stored.pending_rows, stored.encodings, stored.renewing) == (1, 1, False)
    stored.renew()
    assert (stored.pending_rows, stored.encodings, stored.renewing) == (0, 2, False)
    assert stored.leakage_bits > 1.9 * leaked
    np.testing.assert_allclose(stored @ X, np.vstack([A, X]) @ X, rtol=1e-5)


def test_a_renewal_without_room_raises_and_the_matrix_goes_on(start_coordinator):
    coordinator = start_coordinator("--max-stored", "2MiB")
    coordinator.start_workers(3)
    a = np.random.default_rng(0).uniform(-1, 1, (250, 200))
    stored = sdmm.Client(coordinator.url, coordinator.token).store(a, workers=3)
    with pytest.raises(sdmm.Error, match="max-stored"):
        stored.renew()
    assert stored.encodings == 1
    np.testing.assert_allclose(stored @ a[0], a @ a[0], atol=1e-4)


def test_a_slow_renewal_times_out(client, coordinator):
    status = client.store(A).status() | {"renewing": True}
    with Relay(coordinator.url) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).matrices()[0]
        relay.otherwise = lambda exchange: exchange.reply(200, {}, json.dumps(status).encode())
        with pytest.raises(TimeoutError, match="still being renewed"):
            stored.renew(timeout=0)


def test_the_local_fallback_says_so_and_is_no_fault_of_accuracy(client, coordinator):
    stored = client.store(A, leakage=0, local_fallback=True)
    with pytest.warns(sdmm.ComputedLocallyWarning) as caught:
        np.testing.assert_array_equal(stored @ X, A @ X)
    assert [warning.filename for warning in caught] == [__file__]
    assert not isinstance(caught[0].message, sdmm.AccuracyWarning)
    assert [warning["code"] for warning in stored.warnings] == ["computed_locally"]
    with pytest.raises(sdmm.Error, match="unfinished"):
        stored.warm(timeout=0.1)

    coordinator.start_workers(3)
    eventually(lambda: stored.margin == 0)
    stored.warm()
    stored @ X
    assert stored.warnings == []
