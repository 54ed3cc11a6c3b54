"""The coordinator's warnings and notes reach the caller, on every way to get a product."""

import json
import logging
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sdmm
from relay import Relay, answer, unharmed

A = np.array([[1.0, 2.0], [3.0, 4.0]])
B = np.array([[5.0], [7.0]])
ABOUT_ACCURACY = [
    {"code": code, "detail": f"all about {code}"} for code in ("doubtful_entries", "inexact_integers", "relative_error")
]
WARNINGS = [*ABOUT_ACCURACY, {"code": "a_later_code", "detail": "something else"}]
REPORT = {"relative_error": 0.25, "notes": ["a remark"], "warnings": WARNINGS}

WAYS = {
    "matmul": lambda client, a, b, **options: client.matmul(a, b, **options),
    "result": lambda client, a, b, **options: client.submit(a, b, **options).result(),
    "found job": lambda client, a, b, **options: client.job(client.submit(a, b, **options).id).result(),
    "stack": lambda client, a, b, **options: client.matmul([a, a], [b, b], **options)[0],
    "@": lambda client, a, b, **options: client.store(a, **options) @ b,
    "matmat": lambda client, a, b, **options: client.store(a, **options).matmat(b),
    "SciPy": lambda client, a, b, **options: aslinearoperator(client.store(a, **options)) @ b,
    "stored job": lambda client, a, b, **options: client.store(a, **options).submit(b).result(),
}


def reporting(report):
    """Puts this report on every product. With None, it answers as a coordinator that has no warnings."""

    def fault(exchange):
        response = exchange.forward()
        headers = response.headers.copy()
        body = response.data
        if "/multiply" in exchange.path:
            headers.discard("Sdmm-Report")
            if report is not None:
                headers["Sdmm-Report"] = json.dumps(report)
        elif b'"measured_error"' in body and (job := response.json())["state"] == "completed":
            job.pop("warnings", None)
            body = json.dumps(job | (report or {})).encode()
            headers["Content-Length"] = str(len(body))
        exchange.reply(response.status, headers, body)

    return fault


@pytest.fixture
def relay(coordinator, workers):
    with Relay(coordinator.url, otherwise=reporting(REPORT)) as relay:
        yield relay


@pytest.fixture
def relayed(relay, coordinator):
    """A client behind the relay."""
    return sdmm.Client(relay.url, coordinator.token)


def as_sent(caught):
    return [{"code": warning.message.code, "detail": str(warning.message)} for warning in caught]


@pytest.mark.parametrize("multiply", WAYS.values(), ids=WAYS)
def test_each_warning_points_at_the_callers_line(relayed, multiply, caplog):
    with pytest.warns(sdmm.AccuracyWarning) as caught:
        product = multiply(relayed, A, B)
    np.testing.assert_allclose(product, A @ B, rtol=1e-6)
    assert as_sent(caught) == ABOUT_ACCURACY
    assert {(warning.filename, warning.lineno) for warning in caught} == {(__file__, multiply.__code__.co_firstlineno)}
    assert caplog.text.count("something else (a_later_code)") == 1


@pytest.mark.parametrize("faults", [[], [answer(502)]], ids=["at once", "repeated as a job"])
def test_a_stored_matrix_reports_on_its_latest_product(relay, relayed, faults, caplog):
    stored = relayed.store(A)
    assert (stored.relative_error, stored.notes, stored.warnings) == (None, [], [])
    relay.faults += faults
    with pytest.warns(sdmm.AccuracyWarning) as caught, caplog.at_level(logging.INFO, "sdmm"):
        stored @ B
    assert as_sent(caught) == ABOUT_ACCURACY
    assert {warning.filename for warning in caught} == {__file__}
    assert (stored.relative_error, stored.notes, stored.warnings) == (0.25, ["a remark"], WARNINGS)
    assert caplog.text.count("a remark") == 1

    relay.otherwise = reporting({"relative_error": 1e-9, "notes": [], "warnings": []})
    stored @ B
    assert (stored.relative_error, stored.notes, stored.warnings) == (1e-9, [], [])


def test_a_job_has_its_notes_and_warnings(relayed):
    job = relayed.submit([A, A], [B, B])
    with pytest.warns(sdmm.AccuracyWarning):
        job.result()
    assert (job.notes, job.warnings) == (["a remark"], WARNINGS)


def test_warnings_of_one_code_are_given_once(relay, relayed):
    several = [{"code": "doubtful_entries", "detail": f"entry {number}"} for number in range(3)]
    relay.otherwise = reporting({"warnings": several})
    with pytest.warns(sdmm.AccuracyWarning) as caught:
        relayed.matmul(A, B)
    assert as_sent(caught) == [{"code": "doubtful_entries", "detail": "entry 0 (and 2 more of this kind)"}]


def test_a_warning_made_an_error_leaves_no_job_and_survives_pickling(relayed, coordinator):
    with warnings.catch_warnings(action="error"), pytest.raises(sdmm.AccuracyWarning) as raised:
        relayed.matmul(A, B)
    assert coordinator.jobs() == []
    unpickled = pickle.loads(pickle.dumps(raised.value))
    assert (unpickled.code, str(unpickled)) == ("doubtful_entries", "all about doubtful_entries")


def test_threads_get_only_the_warnings_of_their_own_products(relay, relayed):
    def is_warned(scale):
        try:
            stored @ (scale * B)
        except sdmm.AccuracyWarning:
            return True
        return False

    stored = relayed.store(A)
    relay.otherwise = lambda exchange: (reporting(REPORT) if (-B).tobytes() in exchange.body else unharmed)(exchange)
    with warnings.catch_warnings(action="error", category=sdmm.AccuracyWarning), ThreadPoolExecutor(4) as threads:
        assert list(threads.map(is_warned, [1, -1] * 10)) == [False, True] * 10


def test_a_coordinator_without_warnings_still_serves(relay, relayed):
    relay.otherwise = reporting(None)
    stored = relayed.store(A)
    with warnings.catch_warnings(action="error", category=sdmm.AccuracyWarning):
        np.testing.assert_allclose(stored @ B, A @ B, rtol=1e-6)
    assert (stored.relative_error, stored.notes, stored.warnings) == (None, [], [])
    assert stored.measured_error < 1e-6
    with pytest.warns(sdmm.AccuracyWarning, match="above max_error 1e-06; a larger leakage") as caught:
        relayed.matmul([1.0, 1.0], [1.0, -1.0 + 1e-9], max_error=1e-6)
    assert [warning.message.code for warning in caught] == ["relative_error"]


@pytest.mark.parametrize("report", [[], {}, REPORT | {"warnings": ["text"]}], ids=["list", "empty", "no code"])
def test_a_product_whose_report_is_unreadable_is_not_returned(relay, relayed, report):
    relay.otherwise = reporting(report)
    with pytest.raises(sdmm.Error, match="unexpected_response"):
        relayed.store(A) @ B


def warning_codes(multiply, *arguments, **options):
    with pytest.warns(sdmm.AccuracyWarning) as caught:
        multiply(*arguments, **options)
    return {warning.message.code for warning in caught}


@pytest.mark.parametrize("way", ["matmul", "@", "stored job"])
class TestEndToEnd:
    @pytest.mark.parametrize("options", [{}, {"leakage": 0}], ids=["analog", "modular"])
    def test_entries_that_no_scaling_saves(self, client, workers, way, options):
        a = [[1e20, 1.5], [1.5, 1e20]]
        b = [[1e-20, 1.5], [1.5, 1e-20]]
        assert "doubtful_entries" in warning_codes(WAYS[way], client, a, b, **options)

    def test_a_whole_product_past_float64(self, client, workers, way):
        a = [[2**30 + 1]]
        assert warning_codes(WAYS[way], client, a, a, leakage=0) == {"inexact_integers"}

    @pytest.mark.parametrize(("a", "b"), [([[2**53 + 1]], [[1]]), ([[1]], [[2**53 + 1]])], ids=["a", "b"])
    def test_an_int64_past_float64(self, client, workers, way, a, b):
        assert warning_codes(WAYS[way], client, a, b, leakage=0) == {"inexact_integers"}

    @pytest.mark.parametrize("options", [{}, {"leakage": 0}], ids=["analog", "modular"])
    def test_an_ordinary_product_has_no_warning(self, client, workers, way, options):
        with warnings.catch_warnings(action="error", category=sdmm.AccuracyWarning):
            np.testing.assert_allclose(WAYS[way](client, A, B, **options), A @ B, rtol=1e-6)
