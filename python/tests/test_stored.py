"""A stored matrix multiplies as `matmul` does, and can be found again."""

import re
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sdmm
from harness import REPOSITORY

rng = np.random.default_rng(0)
A, B = rng.uniform(-1, 1, (6, 5)), rng.uniform(-1, 1, (5, 4))


@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-6), ({"leakage": 0}, 1e-13)], ids=["analog", "modular"])
@pytest.mark.parametrize("a", [A, A + 1j * A[::-1]], ids=["real", "complex"])
def test_the_products_are_numpys(client, workers, a, options, tolerance):
    stored = client.store(a, **options)
    assert (stored.shape, stored.dtype, stored.measured_error) == (a.shape, a.dtype, None)
    wide = rng.uniform(-1, 1, (5, 8000))
    for b in (B, B[:, 0], B[:, :1], B * 1j, B > 0, B[:, :0], np.zeros(5), np.stack([B, -B]), wide, B.T.copy().T):
        np.testing.assert_allclose(stored @ b, a @ b, rtol=0, atol=tolerance, strict=True)
    assert stored.measured_error < tolerance
    assert client.jobs() == []


def test_a_job_takes_options_and_has_errors(client, workers):
    job = client.store(A.T, transpose_a=True, partitions=1, scheme="dft").submit(B.T, transpose_b=True, max_error=1e-5)
    assert (abs(job.result() - A @ B) < 10 * job.entry_errors()).all()
    assert job.status()["plan"]["max_error"] == 1e-5


def test_scipy_takes_it_as_an_operator(client, workers):
    stored = client.store(sparse.csr_array(A))
    operator = aslinearoperator(stored)
    np.testing.assert_allclose(operator @ B[:, 0], A @ B[:, 0], atol=1e-6, strict=True)
    np.testing.assert_allclose(operator @ B, A @ B, atol=1e-6, strict=True)
    np.testing.assert_allclose(stored.matmat(sparse.csc_array(B)), A @ B, atol=1e-6, strict=True)


def test_the_manuals_solver_converges(client, workers):
    blocks = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/python.md").read_text(), re.DOTALL)
    (block,) = (block for block in blocks if "cg(" in block)
    exec(block, names := {"client": client})
    assert names["info"] == 0
    np.testing.assert_allclose(names["x"], np.linalg.solve(names["a"], names["y"]), atol=1e-8)
    assert client.matrices() == []


def test_labels_are_aligned_or_refused(client, workers):
    a, b = pd.DataFrame(A, index=list("uvwxyz"), columns=list("abcde")), pd.DataFrame(B, index=list("edcab"))
    stored = client.store(a)
    pd.testing.assert_frame_equal(stored @ b, a @ b, atol=1e-6)
    pd.testing.assert_series_equal(stored.submit(b[0]).result(), a @ b[0], atol=1e-6)
    assert type(stored.matvec(b[0])) is np.ndarray

    found = client.matrix(stored.id)
    with pytest.raises(ValueError, match="known only to the handle that stored it"):
        found @ b
    pd.testing.assert_frame_equal(found @ pd.DataFrame(B), A @ pd.DataFrame(B), atol=1e-6)


def test_leakage_adds_up_and_outlasts_the_matrix(client, workers):
    with client.store(A, leakage=1e-4) as stored:
        assert stored.leakage_bits == pytest.approx(1e-4 * A.size / np.log(2))
        stored @ B
        stored @ B[:, 0]
        assert stored.status()["products"] == 2
    assert stored.leakage_bits == pytest.approx(1e-4 * (A.size + B.size + 5) / np.log(2))
    stored.delete()
    with pytest.raises(sdmm.Error, match="not_found"):
        stored @ B


def test_a_block_that_fails_deletes_the_matrix(client):
    with pytest.raises(ZeroDivisionError), client.store(A):
        raise ZeroDivisionError
    assert client.matrices() == []


def test_a_matrix_is_found_by_name_or_id_after_a_crash(client, coordinator):
    named, nameless = client.store(A, name="a/b & c?", workers=3), client.store(B, workers=3)
    coordinator.kill()
    coordinator.start()
    coordinator.start_workers(3)
    assert [(found.id, found.name) for found in client.matrices()] == [(nameless.id, None), (named.id, "a/b & c?")]
    np.testing.assert_allclose(client.matrix("a/b & c?") @ B, A @ B, atol=1e-6)
    assert client.matrix(nameless.id).shape == B.shape
    for unknown in ("a", "", ".."):
        with pytest.raises(sdmm.Error, match="no stored matrix has the name or id"):
            client.matrix(unknown)


def test_a_plan_is_for_each_product(client):
    plans = [client.plan((4000, 4000, 1), stored=stored, workers=3) for stored in (True, False)]
    assert [plan["pays"] for plan in plans] == [True, False]


def test_threads_share_a_matrix_and_keep_their_connections(coordinator, workers, monkeypatch):
    connected, connect = [], socket.socket.connect
    monkeypatch.setattr(socket.socket, "connect", lambda *arguments: connected.append(connect(*arguments)))
    with sdmm.Client(coordinator.url, coordinator.token).store(A) as stored, ThreadPoolExecutor(4) as pool:
        products = list(pool.map(lambda scale: stored @ (scale * B), range(40)))
    np.testing.assert_allclose(products, [scale * A @ B for scale in range(40)], atol=1e-4)
    assert 1 <= len(connected) <= 4


def test_what_does_not_fit_is_refused(client):
    stored = client.store(A)
    for attempt, kind, message in [
        (lambda: stored @ A, ValueError, r"shapes \(6, 5\) and \(6, 5\) do not fit"),
        (lambda: stored @ np.ma.masked_less(B, 0), ValueError, "b has masked entries"),
        (lambda: stored @ (B * np.nan), sdmm.Error, "invalid_matrix"),
        (lambda: A @ stored, ValueError, r"shapes \(6, 5\) and \(6, 5\) do not fit"),
        (lambda: B.T @ stored, ValueError, r"shapes \(4, 5\) and \(6, 5\) do not fit"),
        (lambda: stored.submit(B, leakage=0), sdmm.Error, "settled when the matrix was stored"),
        (lambda: client.store(np.ma.masked_less(A, 0)), ValueError, "a has masked entries"),
        (lambda: client.store(np.stack([A, A])), ValueError, r"3-D; try a\.reshape\(-1, 5\)"),
        (lambda: client.store(A[:0]), sdmm.Error, "invalid_matrix"),
    ]:
        with pytest.raises(kind, match=message):
            attempt()
