"""A tab takes small products in batches, with one request each way."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect

from harness import eventually
from prefix_proxy import Gate, altered, unharmed
from steps import store, times, total

rng = np.random.default_rng(27)


@pytest.fixture
def ask(coordinator):
    """Asks for a product, and returns once only the third worker's result is lacking. Its future checks it."""
    coordinator.start_workers(2)

    def accepted():
        return sum(worker["accepted"] for worker in coordinator.request("GET", "/v1/workers").json()["items"])

    def check(stored, a):
        b = rng.standard_normal((a.shape[1], 1))
        np.testing.assert_allclose(times(coordinator, stored, b), a @ b, atol=1e-4)

    def start(stored, a, count):
        before = accepted()
        products = [threads.submit(check, stored, a) for _ in range(count)]
        eventually(lambda: accepted() >= before + 2 * count)
        return products

    with ThreadPoolExecutor(16) as threads:
        yield start


@pytest.mark.parametrize("options", [{}, {"leakage": 0}])
def test_waiting_products_share_one_poll_and_one_upload_and_the_next_passes_it(
    coordinator, proxy, volunteer, ask, options
):
    # In the analog engine a share takes 46 MiB, so the tab has room for only one.
    a = rng.standard_normal((300, 200) if options else (3000, 2000))
    stored = store(coordinator, a, scheme="dft", partitions=[1], lease_seconds=3600, **options)
    batch = ask(stored, a, 8)
    proxy.on("PUT .*/results$", gate := Gate())
    tab = volunteer(memory="64 MiB")
    eventually(lambda: proxy.seen("PUT .*/results$"))
    ask(stored, a, 1)[0].result()
    assert not any(product.done() for product in batch)

    gate.set()
    for product in batch:
        product.result()
    expect(total(tab, "Results accepted")).to_have_text("9")
    assert [len(proxy.seen(f"/{last}$")) for last in ["a", "b", "results", "result"]] == [1, 0, 1, 1]


def test_damage_to_one_lease_of_a_batch_spares_the_others(coordinator, proxy, volunteer, ask):
    def spoil_first_result(exchange):
        exchange.body = exchange.body.replace(b"NUMPY", b"NUMPX", 1)
        unharmed(exchange)

    a = rng.standard_normal((30, 20))
    products = ask(store(coordinator, a, scheme="dft", partitions=[1]), a, 3)
    proxy.on(r"POST .*/leases\?", altered(lambda body: body.replace(b'"base64":"k', b'"base64":"K', 1)))
    proxy.on("PUT .*/results$", spoil_first_result)
    tab = volunteer()
    for product in products:
        product.result()
    expect(total(tab, "Results accepted")).to_have_text("3")
    expect(total(tab, "Handed back")).to_have_text("1")
    assert [len(proxy.seen(pattern)) for pattern in ["GET .*/b$", "DELETE"]] == [1, 1]
