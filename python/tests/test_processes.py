"""Clients, jobs and stored matrices work in other processes and threads, and each caller gets its own product."""

import copy
import gc
import multiprocessing
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sdmm
from harness import PATIENCE_SECONDS, eventually
from relay import Relay, unharmed

# Python 3.12 and later advise against what these tests do on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*may lead to deadlocks:DeprecationWarning")

A = np.arange(1.0, 13.0).reshape(3, 4)
X = np.ones(4)
COPIERS = {"copy": copy.copy, "deepcopy": copy.deepcopy, "pickle": lambda handle: pickle.loads(pickle.dumps(handle))}

inherited = {}


def assert_multiplies(stored, scale=1):
    np.testing.assert_array_equal(stored @ (scale * X), A @ (scale * X))


def in_forked_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(PATIENCE_SECONDS)
    exit_code = child.exitcode
    child.kill()
    assert exit_code == 0


def inherited_product(scale):
    return inherited["stored"] @ (scale * X)


def three_products(client, stored, job, scale):
    return [client.matmul(A, scale * X, leakage=0), stored @ (scale * X), scale * job.result()]


def test_forked_children_get_their_own_products(client, workers, monkeypatch):
    monkeypatch.setitem(inherited, "stored", client.store(A, leakage=0))
    scales = range(1, 49)
    # This leaves several connections open for the children to inherit.
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(inherited_product, scales))
    with multiprocessing.get_context("fork").Pool(4) as pool:
        products = pool.map_async(inherited_product, scales, chunksize=1).get(PATIENCE_SECONDS)
    np.testing.assert_array_equal(products, [A @ (scale * X) for scale in scales])
    assert_multiplies(inherited["stored"])


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_handles_can_be_sent_to_a_pool(client, workers, method):
    handles = (client, client.store(A, leakage=0), client.submit(A, X, leakage=0))
    scales = range(1, 5)
    with multiprocessing.get_context(method).Pool(2) as pool:
        products = pool.starmap_async(three_products, [(*handles, scale) for scale in scales]).get(PATIENCE_SECONDS)
    np.testing.assert_array_equal(products, [[A @ (scale * X)] * 3 for scale in scales])


def test_a_child_leaves_its_parents_tls_connection_working(tls_coordinator, certificates, monkeypatch, tmp_path):
    tls_coordinator.start_workers(3)
    monkeypatch.chdir(certificates)
    client = sdmm.Client(tls_coordinator.url, tls_coordinator.token, ca_cert="authority.pem", retry_seconds=0)
    stored = client.store(A, leakage=0)
    monkeypatch.chdir(tmp_path)

    def multiply_and_drop_connections():
        assert_multiplies(stored, 2)
        gc.collect()

    in_forked_child(multiply_and_drop_connections)
    assert_multiplies(COPIERS["pickle"](stored), 3)
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("the connection was not kept"))
    assert_multiplies(stored)


def test_a_fork_while_another_thread_is_reading_an_answer(coordinator, workers):
    half_sent = threading.Event()
    child_ended = threading.Event()

    def stall_midway(exchange):
        response = exchange.forward()
        exchange.reply(response.status, response.headers, response.data[:-8])
        half_sent.set()
        child_ended.wait(2 * PATIENCE_SECONDS)
        exchange.wfile.write(response.data[-8:])

    with Relay(coordinator.url, unharmed, stall_midway) as relay, ThreadPoolExecutor(1) as threads:
        stored = sdmm.Client(relay.url, coordinator.token, retry_seconds=0).store(A, leakage=0)
        under_way = threads.submit(assert_multiplies, stored)
        eventually(half_sent.is_set)
        try:
            in_forked_child(lambda: (assert_multiplies(stored, 2), gc.collect()))
        finally:
            child_ended.set()
        under_way.result()


def test_a_fork_while_another_thread_holds_the_locks_of_the_connections(client, coordinator, workers):
    stored = client.store(A, leakage=0)
    locked = threading.Event()
    child_ended = threading.Event()

    def hold_locks(registry_lock, queue_lock):
        with registry_lock, queue_lock:
            locked.set()
            child_ended.wait(2 * PATIENCE_SECONDS)

    # Only the locks are kept, so that the child has to dispose of the rest.
    manager = client._transport._connections.pool()
    locks = (manager.pools.lock, manager.connection_from_url(coordinator.url).pool.mutex)
    del manager
    with ThreadPoolExecutor(1) as threads:
        threads.submit(hold_locks, *locks)
        eventually(locked.is_set)
        try:
            in_forked_child(lambda: (assert_multiplies(stored, 2), gc.collect()))
        finally:
            child_ended.set()
    assert_multiplies(stored)


def test_a_first_product_imports_nothing_whose_lock_a_fork_could_inherit(coordinator, workers):
    script = """
import sys, sdmm
before = set(sys.modules)
client = sdmm.Client(*input().split())
client.matmul([1, 2], [3, 4])
client.store([[1, 2]]) @ [3, 4]
print(sorted(set(sys.modules) - before))
"""
    settings = f"{coordinator.url} {coordinator.token}"
    assert subprocess.check_output([sys.executable, "-c", script], input=settings, text=True) == "[]\n"


def assert_cannot_delete(stored):
    with stored:
        pass
    with pytest.raises(sdmm.Error, match=r"client\.matrix\(.*\)\.delete\(\)") as raised:
        stored.delete()
    assert raised.value.code == "copied_handle"


@pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
def test_only_the_original_deletes_the_matrix(client, copier):
    with client.store(A) as stored:
        assert_cannot_delete(copier(stored))
        assert [found.id for found in client.matrices()] == [stored.id]
    assert client.matrices() == []


def test_a_forked_child_deletes_only_what_it_stored_or_found_itself(client):
    with client.store(A) as stored:
        other = client.store(A)

        def work():
            assert_cannot_delete(stored)
            client.matrix(other.id).delete()
            with client.store(A):
                pass

        in_forked_child(work)
        assert [found.id for found in client.matrices()] == [stored.id]
    assert client.matrices() == []


def test_an_unpickled_handle_keeps_labels_and_settings(client, workers):
    a = pd.DataFrame(A, index=list("xyz"), columns=list("abcd"))
    b = pd.Series([1.0, 2.0, 3.0, 4.0], index=list("dcba"))
    stored = client.store(a, leakage=0)
    stored.timeout = 77
    unpickled, job = pickle.loads(pickle.dumps((stored, stored.submit(b))))
    assert unpickled.timeout == 77
    pd.testing.assert_series_equal(unpickled @ b, a @ b)
    pd.testing.assert_series_equal(job.result(), a @ b)


def test_a_late_answer_to_another_thread_does_not_reopen_an_ended_job(coordinator):
    fetched = threading.Event()
    cancelled = threading.Event()

    def answer_late(exchange):
        response = exchange.forward()
        fetched.set()
        cancelled.wait(PATIENCE_SECONDS)
        exchange.reply(response.status, response.headers, response.data)

    with Relay(coordinator.url, unharmed, answer_late) as relay, ThreadPoolExecutor(1) as threads:
        job = sdmm.Client(relay.url, coordinator.token).submit(A, X)
        asking = threads.submit(job.status)
        eventually(fetched.is_set)
        job.cancel()
        cancelled.set()
        asking.result()
        assert job.state == "cancelled"
    assert len(relay.requests) == 3
