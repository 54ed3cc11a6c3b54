"""A stored matrix multiplies from either side, and is all that SciPy expects of an operator."""

import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsmr, lsqr, svds

import sdmm
from harness import REPOSITORY
from relay import Relay, lose_reply

rng = np.random.default_rng(0)
REAL = rng.uniform(-1, 1, (7, 5))
COMPLEX = REAL + 1j * rng.uniform(-1, 1, (7, 5))
B = rng.uniform(-1, 1, (5, 3))
C = rng.uniform(-1, 1, (7, 3))
either_field = pytest.mark.parametrize("a", [REAL, COMPLEX], ids=["real", "complex"])


def assert_close(found, expected, tolerance=1e-12):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, strict=True)


@either_field
@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-5), ({"leakage": 0}, 1e-13)], ids=["analog", "modular"])
def test_every_spelling_gives_numpys_product(client, workers, a, options, tolerance):
    stored = client.store(a, **options)
    adjoint = a.conj().T
    for c in (C, C[:, 0], C + 2j * C[::-1], C[:, :0]):
        assert_close(stored.T @ c, a.T @ c, tolerance)
        assert_close(stored.H @ c, adjoint @ c, tolerance)
        assert_close(stored.rmatmat(c), adjoint @ c, tolerance)
        assert_close(c.T @ stored, c.T @ a, tolerance)
        assert_close(c.T @ stored.H.T, c.T @ a.conj(), tolerance)
    stack = np.stack([C.T, -C.T])
    assert_close(stack @ stored, stack @ a, tolerance)
    assert_close(C[:, 0].tolist() @ stored, C[:, 0] @ a, tolerance)
    assert_close(sparse.csr_array(C.T) @ stored, C.T @ a, tolerance)
    assert_close(B.T @ stored.H, B.T @ adjoint, tolerance)
    assert_close(stored.dot(B), a @ B, tolerance)
    assert_close(stored.T.rmatvec(B[:, 0]), a.conj() @ B[:, 0], tolerance)
    assert_close(stored.submit(C, transpose_a=True).result(), a.T @ C, tolerance)


def test_views_cost_nothing_until_they_multiply(client):
    stored = client.store(COMPLEX)
    assert (stored.T.shape, stored.H.dtype, stored.H.T.shape) == ((5, 7), np.complex128, (7, 5))
    assert stored.T.T is stored.H.H is stored
    assert repr(stored.H) == f"{stored!r}.H"
    assert_close(pickle.loads(pickle.dumps(stored.H)).to_numpy(), COMPLEX.conj().T, 0)
    assert (stored.status()["transpose_shares"], stored.encodings) == ([], 1)
    with pytest.raises(AttributeError, match="'StoredMatrix' object has no attribute 'colour'"):
        _ = stored.colour


@either_field
def test_scipys_solvers_work(client, workers, a):
    stored = client.store(a, leakage=0)
    y = a @ B[:, 0] + C[:, 0]
    solution = np.linalg.lstsq(a, y)[0]
    assert_close(lsqr(stored, y, atol=1e-13, btol=1e-13)[0], solution, 1e-9)
    assert_close(lsmr(stored, y, atol=1e-13, btol=1e-13, maxiter=20)[0], solution, 1e-9)
    for operator, matrix in ((stored, a), (stored.T, a.T)):
        u, s, vh = svds(operator, k=2, random_state=0)
        assert_close(np.sort(s), np.sort(np.linalg.svd(matrix)[1])[-2:], 1e-9)
        assert_close(matrix @ vh.conj().T, u * s, 1e-7)


def test_the_manuals_least_squares_and_singular_values(client, workers):
    blocks = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/python.md").read_text(), re.DOTALL)
    (block,) = (block for block in blocks if "lsqr(" in block)
    exec(block, names := {"client": client})
    assert_close(names["x"], np.linalg.lstsq(names["a"], names["y"])[0], 1e-9)
    assert_close(np.sort(names["s"]), np.sort(np.linalg.svd(names["a"])[1])[-3:], 1e-9)


def test_scipys_operators_send_a_block_in_one_request(coordinator, workers):
    with Relay(coordinator.url) as relay:
        operator = aslinearoperator(sdmm.Client(relay.url, coordinator.token).store(COMPLEX, leakage=0))
        identity = aslinearoperator(np.eye(5))
        gram = COMPLEX.conj().T @ COMPLEX
        for built, matrix, b, requests in [
            (operator, COMPLEX, B, 1),
            (operator.H, COMPLEX.conj().T, C, 1),
            (operator.T, COMPLEX.T, C, 1),
            (-(2 * operator) / 4, -COMPLEX / 2, B, 1),
            (operator.dot(3).T, 3 * COMPLEX.T, C, 1),
            (identity @ operator.T, COMPLEX.T, C, 1),
            (operator.H @ operator + identity, gram + np.eye(5), B, 2),
            (operator - operator * 3, -2 * COMPLEX, B, 2),
        ]:
            assert isinstance(built, LinearOperator)
            relay.paths.clear()
            assert_close(built.matmat(b), matrix @ b)
            assert len(relay.paths) == requests


def test_scipy_may_be_imported_after_the_handle_is_made(coordinator, workers):
    script = """
import numpy as np, sdmm
stored = sdmm.Client(*input().split()).store(np.eye(3), leakage=0)
from scipy.sparse.linalg import aslinearoperator
print((aslinearoperator(stored) @ np.ones((3, 4))).sum(), stored.status()["products"])
"""
    settings = f"{coordinator.url} {coordinator.token}"
    assert subprocess.check_output([sys.executable, "-c", script], input=settings, text=True) == "12.0 1\n"


def test_labels_follow_the_transpose(client, workers):
    a = pd.DataFrame(REAL, index=list("tuvwxyz"), columns=list("abcde"))
    c = pd.DataFrame(C, index=list("zyxwvut"), columns=list("pqr"))
    stored = client.store(a, leakage=0)
    pd.testing.assert_frame_equal(stored.T @ c, a.T @ c)
    pd.testing.assert_frame_equal(C.T @ stored, C.T @ a)
    with pytest.raises(ValueError, match="known only to the handle that stored it"):
        client.matrix(stored.id).T @ c


def test_a_frame_on_the_left_is_aligned_and_says_where_it_was_multiplied(client):
    a = pd.DataFrame(REAL, index=list("tuvwxyz"))
    frame = pd.DataFrame(C.T, index=list("pqr"), columns=list("zyxwvut"))
    stored = client.store(a)
    with pytest.warns(sdmm.ComputedLocallyWarning, match="pandas downloaded") as caught:
        product = frame @ stored
    pd.testing.assert_frame_equal(product, frame @ a)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(sdmm.ComputedLocallyWarning):
        assert_close(frame.loc["p"] @ stored, (frame.loc["p"] @ a).to_numpy())
    with pytest.warns(sdmm.ComputedLocallyWarning):
        pd.testing.assert_frame_equal(frame @ client.store(REAL.T).T, frame @ REAL)
    with pytest.warns(sdmm.ComputedLocallyWarning), pytest.raises(ValueError, match="known only to the handle"):
        frame @ client.matrix(stored.id)


def test_a_transposed_product_that_is_repeated_as_a_job_stays_transposed(coordinator, workers):
    with Relay(coordinator.url) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(REAL[:5], leakage=0)
        relay.faults.append(lose_reply)
        assert_close(stored.T @ B, REAL[:5].T @ B)
    assert any(path.endswith("/jobs") for path in relay.paths)


def test_a_coordinator_that_would_ignore_the_transpose_is_not_asked(coordinator):
    def as_released(exchange):
        response = exchange.forward()
        status = {field: value for field, value in response.json().items() if field not in ("margin", "field")}
        exchange.reply(response.status, {}, json.dumps(status).encode())

    with Relay(coordinator.url, otherwise=as_released) as relay:
        stored = sdmm.Client(relay.url, coordinator.token).store(REAL[:5])
        for attempt in (lambda: stored.T @ B, lambda: stored.margin):
            with pytest.raises(sdmm.Error, match="old_coordinator"):
                attempt()
    assert not any("multiply" in path for path in relay.paths)
