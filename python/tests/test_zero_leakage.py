"""`leakage=0` reaches the coordinator, and gives a local product's accuracy."""

import json

import numpy as np
import pytest

import sdmm
from harness import REPOSITORY

rng = np.random.default_rng(0)
A, B = rng.uniform(-1, 1, (20, 30)), rng.uniform(-1, 1, (30, 10))


def test_a_plan_has_moduli_only_without_leakage(client):
    double, single = (client.plan((64, 64, 64), leakage=0, precision=name, workers=3) for name in ("f64", "f32"))
    assert (double["leakage"], double["leakage_bits"]) == (0, 0)
    assert single["moduli"] == double["moduli"][:8] == [251, 241, 239, 233, 229, 227, 223, 211]
    assert 8 < len(double["moduli"]) <= 16
    assert "moduli" not in client.plan((64, 64, 64), workers=3)


def test_the_type_of_a_plan_names_its_fields(client):
    described = json.loads((REPOSITORY / "openapi/openapi.json").read_text())["components"]["schemas"]["Plan"]
    assert set(described["properties"]) <= set(sdmm.Plan.__annotations__)
    assert set(client.plan((64, 64, 64), leakage=0, workers=3)) == sdmm.Plan.__required_keys__ | {"moduli"}


@pytest.mark.parametrize(("a", "b"), [(A, B), (A + 1j * A[::-1], B - 1j * B[::-1])], ids=["real", "complex"])
def test_the_product_is_as_accurate_as_numpys(client, workers, a, b):
    job = client.submit(a, b, leakage=0)
    assert np.linalg.norm(job.result() - a @ b) < 1e-14 * np.linalg.norm(a @ b)
    assert job.measured_error < 1e-14
    assert job.status()["plan"]["leakage_bits"] == 0


def test_integers_multiply_exactly(client, workers):
    a, b = rng.integers(-(2**23), 2**23, (2, 40, 40))
    np.testing.assert_array_equal(client.matmul(a, b, leakage=0), a @ b)


def test_zeros_stay_zeros(client, workers):
    product = client.matmul(np.triu(A), np.triu(B), leakage=0)
    np.testing.assert_array_equal(product == 0, np.tri(20, 10, -1, dtype=bool))


def test_a_warning_does_not_advise_more_leakage(client, workers):
    with pytest.warns(sdmm.AccuracyWarning) as caught:
        client.matmul([1.0, 1.0], [1 / 3, -1 / 3 + 1e-7], leakage=0, precision="f32", max_error=1e-6)
    (warning,) = caught
    assert warning.message.code == "relative_error"
    assert "leakage" not in str(warning.message)


@pytest.mark.parametrize("option", [{"scheme": "chang-tandon"}, {"calibration": "closed-form"}], ids=str)
def test_analog_options_are_refused(client, option):
    with pytest.raises(sdmm.Error, match="leakage 0") as raised:
        client.submit(A, B, leakage=0, **option)
    assert raised.value.status == 422
