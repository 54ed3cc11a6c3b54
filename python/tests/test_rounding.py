"""The client sends integer arrays as they are, and warns where it rounds a whole number itself."""

import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sdmm
from relay import Relay
from sdmm._operands import operand

ODD = 2**53 + 1

ROUNDED = {
    "beside a float": [[ODD, 0.5]],
    "negative": (-ODD, 0.5),
    "beside a complex number": [ODD, 1j],
    "past 64 bits": [[2**64 + 1, 1]],
    "uint64 beside a negative": [2**63 + 1, -1],
    "NumPy scalars": [np.int64(ODD), np.float32(1)],
    "0-D arrays": [np.array(ODD), np.array(0.5)],
    "rows of two types": [np.array([ODD]), np.array([0.5])],
    "objects": np.array([[ODD, 1]], dtype=object),
    "Decimal": [Decimal(ODD)],
    "Fraction": [Fraction(ODD)],
    "series of objects": pd.Series([2**64 + 1, 1]),
    "int64 and float columns": pd.DataFrame({"x": [0.5], "id": [ODD]}),
    "int64 and uint64 columns": pd.DataFrame({"x": [-1], "id": np.array([ODD], dtype=np.uint64)}),
    "nullable column": pd.DataFrame({"x": [0.5], "id": pd.array([ODD], dtype="Int64")}),
    "stack of frames": [pd.DataFrame({"x": [0.5], "id": [ODD]})],
}
NOT_ROUNDED = {
    "the last that is certain": [2**53, 0.5],
    "large and exact": [2**80, 2**53 + 2, 0.5],
    "large floats": [1e300, 1e20 + 1j, np.float32(1e30)],
    "not finite": [np.inf, np.nan, Decimal("inf")],
    "not whole": [Decimal("0.1"), Fraction(4 * ODD + 1, 2)],
    "large float column": pd.DataFrame({"x": [1e20], "id": [2**60]}),
    "no rows": pd.DataFrame({"x": [0.5], "id": [1]}).iloc[:0],
}
INTEGERS = {
    "list": [[ODD, 1]],
    "int64": np.array([[ODD, 1]]),
    "uint64": np.array([[ODD, 1]], dtype=np.uint64),
    "frame": pd.DataFrame({"id": [ODD], "count": np.array([1], dtype=np.int8)}),
    "nullable frame": pd.DataFrame({"id": [ODD], "count": [1]}, dtype="Int64"),
    "sparse": sparse.csr_array(np.array([[ODD, 1]])),
}
has_long_double = pytest.mark.skipif(np.finfo(np.longdouble).nmant <= 52, reason="longdouble is float64 here")


@pytest.mark.parametrize("value", ROUNDED.values(), ids=ROUNDED)
def test_rounding_is_noticed(value):
    (warning,) = operand("a", value)[1].warnings
    assert warning["code"] == "inexact_integers"


@pytest.mark.parametrize("value", NOT_ROUNDED.values(), ids=NOT_ROUNDED)
def test_nothing_else_is_taken_for_rounding(value):
    assert operand("a", value)[1].warnings == ()


def test_integer_arrays_reach_the_coordinator_as_they_are(coordinator):
    bodies = []

    def record(exchange):
        bodies.append(exchange.body)
        response = exchange.forward()
        exchange.reply(response.status, response.headers, response.data)

    with Relay(coordinator.url, otherwise=record) as relay:
        for name, value in INTEGERS.items():
            sdmm.Client(relay.url, coordinator.token).submit(value, [1, 1])
            assert np.array([ODD, 1]).tobytes() in bodies.pop(), name


def test_every_product_of_a_rounded_operand_warns(client, workers):
    rounded = [[2**64 + 1]]
    with pytest.warns(sdmm.AccuracyWarning, match="a has whole numbers"):
        stored = client.store(rounded)
    job = client.submit([[0.5]], rounded)
    for multiply, name in [
        (lambda: client.matmul(rounded, [[0.5]]), "a"),
        (lambda: job.result(), "b"),
        (lambda: stored @ [[0.5]], "a"),
        (lambda: stored.submit([[0.5]]).result(), "a"),
        (lambda: client.store([[0.5]]) @ rounded, "b"),
    ]:
        with pytest.warns(sdmm.AccuracyWarning, match=f"{name} has whole numbers") as caught:
            np.testing.assert_allclose(multiply(), [[2.0**63]], rtol=1e-6)
        assert [(warning.message.code, warning.filename) for warning in caught] == [("inexact_integers", __file__)]
    assert [warning["code"] for warning in job.warnings + stored.warnings] == ["inexact_integers"] * 2


def test_a_warning_made_an_error_leaves_no_matrix(client):
    with warnings.catch_warnings(action="error"), pytest.raises(sdmm.AccuracyWarning):
        client.store([[2**64 + 1]])
    assert client.matrices() == []


def test_a_number_past_the_range_of_float64_is_refused(client):
    with pytest.raises(ValueError, match="b has a number too large for float64"):
        client.submit([1], [10**400])


@has_long_double
def test_long_doubles_are_refused_or_noticed(client):
    for dtype in (np.longdouble, np.clongdouble):
        array = np.array([ODD]).astype(dtype)
        with pytest.raises(sdmm.Error, match="astype"):
            client.submit(array, [1])
        assert operand("a", np.array(list(array), dtype=object))[1].warnings


@pytest.mark.parametrize("precision", ["f64", "f32"])
def test_a_product_is_never_cast_back_to_its_operands_type(client, workers, precision):
    for dtype in (np.int8, np.uint8, np.float16, np.float32):
        a = np.full((1, 5), 127, dtype)
        stored = client.store(a, leakage=0, precision=precision)
        for product in (client.matmul(a, a.T, leakage=0, precision=precision), stored @ a.T):
            np.testing.assert_array_equal(product, np.array([[5.0 * 127**2]]), strict=True)
