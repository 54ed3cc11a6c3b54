"""Rows are appended, overwritten and deleted, and every handle follows."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sdmm
from relay import Relay, lose_reply

A = np.arange(12.0).reshape(4, 3)
X = np.array([1.0, 10.0, 100.0])


def assert_is(stored, a):
    np.testing.assert_allclose(stored @ X[: a.shape[1]], a @ X[: a.shape[1]], atol=1e-9, strict=True)
    np.testing.assert_allclose(stored.T @ np.ones(len(a)), a.sum(axis=0), atol=1e-9, strict=True)
    np.testing.assert_array_equal(stored.to_numpy(), a, strict=True)
    assert (stored.shape, stored.dtype) == (a.shape, a.dtype)


@pytest.mark.parametrize("a", [A, A + 1j * A[::-1]], ids=["real", "complex"])
def test_rows_change_by_number(client, workers, a):
    stored = client.store(a, leakage=0)
    assert stored.append(2 * a[:2]) == 4
    assert stored.append(-a[3]) == 6
    assert stored.shape == (7, 3)
    stored.update(sparse.csr_array(5 * a[:2]), rows=np.array([5, 0]))
    stored.update([7, 8, 9], rows=2)
    assert stored.remove(rows=[1, 6]) == 2
    expected = np.array([5 * a[1], [0, 0, 0], [7, 8, 9], a[3], 2 * a[0], 5 * a[0], [0, 0, 0]])
    assert_is(stored, expected)
    assert stored.deleted_rows == 2
    found, deleted, absent = stored.lookup(rows=[5, 1, 99])
    np.testing.assert_array_equal(found, expected[5], strict=True)
    assert (deleted, absent) == (None, None)


def test_rows_change_by_key(client, workers):
    stored = client.store(A, keys=np.array(["a", "b", "<c> \u00fc", "d"]), leakage=0)
    assert stored.append(X, keys="new") == 4
    stored.update([2 * X, 3 * X], keys=iter(["newer", "b"]))
    assert stored.remove(keys="a") == 1
    assert stored.keys() == [None, "b", "<c> \u00fc", "d", "new", "newer"]
    assert_is(stored, np.array([0 * X, 3 * X, A[2], A[3], X, 2 * X]))
    np.testing.assert_array_equal(stored.lookup(keys="<c> \u00fc"), [A[2]])


def test_a_refused_change_names_its_cause_and_changes_nothing(client):
    stored = client.store(A, keys=list("abcd"))
    for attempt, kind, message in [
        (lambda: stored.append([X, X], keys=["e", "b"]), sdmm.Error, '"b"'),
        (lambda: stored.append([X, X], keys=["e", "e"]), sdmm.Error, '"e"'),
        (lambda: stored.append(X), sdmm.Error, "keys"),
        (lambda: stored.append(X[:2], keys="e"), sdmm.Error, "columns"),
        (lambda: stored.append(X * np.nan, keys="e"), sdmm.Error, "invalid_matrix"),
        (lambda: stored.append([X, X], keys="ef"), ValueError, "2 rows and 1 keys"),
        (lambda: stored.append([[X]], keys="e"), ValueError, "3-D"),
        (lambda: stored.append(X, keys=[5]), TypeError, "must be texts"),
        (lambda: stored.update([X, X], rows=[0, 44]), sdmm.Error, "44"),
        (lambda: stored.update(X), TypeError, "rows=.*keys="),
        (lambda: stored.remove(keys=["a", "nobody"]), sdmm.Error, "nobody"),
        (lambda: stored.remove(rows=0, keys="a"), TypeError, "either"),
        (lambda: stored.remove(rows=A[:, 0] > 3), TypeError, "mask"),
        (lambda: stored.remove(rows=-1), ValueError, "no row -1"),
        (lambda: stored.remove(rows=[0.5]), TypeError, "integer"),
        (lambda: stored.replace(A * np.nan), sdmm.Error, "invalid_matrix"),
        (lambda: client.store(A).keys(), sdmm.Error, "keys"),
    ]:
        with pytest.raises(kind, match=message):
            attempt()
    np.testing.assert_array_equal(stored.to_numpy(), A)
    assert stored.keys() == list("abcd")


def test_a_handle_follows_the_changes_of_others(client, workers):
    stored = client.store(A, leakage=0)
    grown = np.vstack([A, X])
    stack = np.stack([np.eye(3), -np.eye(3)])
    products = [
        lambda a: a @ X,
        lambda a: a @ stack,
        lambda a: a @ np.zeros((3, 0)),
        lambda a: a.T @ np.ones(5),
        lambda a: np.ones((2, 5)) @ a,
        lambda a: X @ a.T,
    ]
    handles = [client.matrix(stored.id) for _ in range(len(products) + 1)]
    pickle.loads(pickle.dumps(stored)).append(X)
    np.testing.assert_array_equal(handles.pop().submit(X).result(), grown @ X)
    for product, handle in zip(products, handles, strict=True):
        np.testing.assert_array_equal(product(handle), product(grown), strict=True)
        assert handle.shape == (5, 3)


def test_new_contents_keep_the_id_the_name_and_the_options(client, workers):
    stored = client.store(A, keys=list("abcd"), name="kept", leakage=0)
    other = client.matrix("kept")
    narrower = 1j * A[:3, :2]
    stored.replace(narrower.T, transpose_a=True)
    assert_is(stored, narrower)
    assert_is(other, narrower)
    assert (client.matrix("kept").id, stored.leakage_bits, stored.status()["has_keys"]) == (stored.id, 0, False)
    stored.replace(A[:2], keys=["p", "q"])
    assert other.keys() == ["p", "q"]


def test_labels_grow_with_the_rows_or_are_dropped(client, workers):
    a = pd.DataFrame(A, index=list("wxyz"), columns=list("abc"))
    more = pd.DataFrame([[1.0, 2.0, 3.0]], index=["new"], columns=list("cab"))
    x = pd.Series(X, index=list("cba"))
    stored = client.store(a, leakage=0)
    stored.append(more)
    whole = pd.concat([a, more])
    pd.testing.assert_series_equal(stored @ x, whole @ x)
    with pytest.raises(ValueError, match="the columns of a are 'c', 'a', 'd', but the stored matrix has 'a', 'b', 'c'"):
        stored.append(more.rename(columns={"b": "d"}))

    client.matrix(stored.id).append(np.zeros(3))
    np.testing.assert_array_equal(stored @ x, [*(whole @ x), 0])
    with pytest.raises(ValueError, match="known only to the handle that stored it"):
        stored.T @ pd.Series(1.0, index=[*"zyxw", "new", "last"])


def test_a_change_whose_reply_is_lost_happens_once(coordinator):
    with Relay(coordinator.url) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(A, keys=list("abcd"), renew="manual")
        for change, answer in [
            (lambda: stored.append(X, keys="e"), 4),
            (lambda: stored.remove(keys="a"), 1),
            (lambda: stored.renew(), None),
        ]:
            relay.faults.append(lose_reply)
            assert change() == answer
        assert (stored.keys(), stored.encodings) == ([None, *"bcde"], 2)
        relay.faults.append(lose_reply)
        stored.replace(A)
        assert stored.encodings == 3


def test_threads_append_through_one_handle(client):
    stored = client.store(A, leakage=0)
    with ThreadPoolExecutor(4) as threads:
        numbers = list(threads.map(lambda scale: stored.append(scale * X), range(20)))
    assert sorted(numbers) == list(range(4, 24))
    np.testing.assert_array_equal(stored.to_numpy()[numbers], np.outer(range(20), X))
