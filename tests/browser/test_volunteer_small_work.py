"""A tab that is busy with a large share."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from harness import PATIENCE_SECONDS, eventually
from prefix_proxy import Gate
from steps import PRODUCT, A, B, button, share_states, store, times, total


def call_large(exchange):
    """Makes the first lease that is granted pass for a large one."""
    while (response := exchange.forward()).status == 204:
        pass
    lease = json.dumps(response.json() | {"operations": 10**9 + 1})
    exchange.reply(response.status, {"Content-Type": "application/json"}, lease.encode())


@pytest.fixture
def busy(client, proxy, volunteer):
    """A tab, its job that passes for large, and the gate that holds up the upload of its result."""
    job = client.submit(A, B, lease_seconds=3600)
    proxy.on(r"POST .*/leases\?", call_large)
    proxy.on("PUT .*/result$", gate := Gate())
    tab = volunteer()
    eventually(lambda: proxy.seen("PUT .*/result$"))
    yield tab, job, gate
    gate.set()


def test_small_products_pass_it_with_a_kept_share(coordinator, proxy, busy):
    tab, job, gate = busy
    coordinator.start_workers(2)
    stored = store(coordinator, np.array(A, float))
    for _ in range(3):
        np.testing.assert_allclose(times(coordinator, stored, np.array(B, float)), PRODUCT, rtol=1e-6)
    expect(total(tab, "Results accepted")).to_have_text("3")
    expect(tab.locator("#step")).to_contain_text("Sending the result")
    assert len(proxy.seen("GET .*/a$")) == 2
    gate.set()
    np.testing.assert_allclose(job.result(timeout=PATIENCE_SECONDS), PRODUCT, rtol=1e-6)


def test_a_small_lease_outlasts_the_large_one(coordinator, client, proxy, busy):
    tab, _, gate = busy
    proxy.on("GET .*/b$", small_gate := Gate())
    small = client.submit(A, B, lease_seconds=3600)
    eventually(lambda: len(proxy.seen("GET .*/b$")) == 2)
    gate.set()
    expect(total(tab, "Results accepted")).to_have_text("1")
    small_gate.set()
    coordinator.start_workers(2)
    np.testing.assert_allclose(small.result(timeout=PATIENCE_SECONDS), PRODUCT, rtol=1e-6)
    assert proxy.seen("DELETE") == []


def test_both_leases_are_handed_back(coordinator, client, proxy, busy):
    tab, large, _ = busy
    proxy.on("GET .*/b$", small_gate := Gate())
    small = client.submit(A, B, lease_seconds=3600)
    eventually(lambda: len(proxy.seen("GET .*/b$")) == 2)
    button(tab, "Stop").click()
    eventually(lambda: share_states(coordinator, large) + share_states(coordinator, small) == ["open"] * 6)
    small_gate.set()
