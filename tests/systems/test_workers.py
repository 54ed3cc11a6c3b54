"""A worker built for another system gives the right products, and behaves as a native one does."""

import re
import signal
import subprocess

import numpy as np
import pytest

import sdmm
from harness import PATIENCE_SECONDS, eventually

EMULATION_SECONDS = 600
# Each of the three workers gets shares of the inputs' whole shape, and every result is needed.
WHOLE = {"scheme": "dft", "partitions": 1, "lease_seconds": EMULATION_SECONDS}
SHAPES = [
    (67, 131, 53),  # ragged tiles
    (9, 4200, 17),  # deeper than one pass of sums
    (3, 21, 1100),  # wider than a block
    (1100, 21, 9),  # taller than a block
    (150, 300, 1),  # a matrix times a vector
    (1, 300, 40),  # a vector times a matrix
    (21, 70, 5),  # a few vectors
]


@pytest.fixture
def foreign_workers(coordinator, start_foreign_worker):
    for name in "abc":
        flags = ["--server", coordinator.url, "--threads", "2", "--cache-dir", name]
        start_foreign_worker(*flags, SDMM_WORKER_TOKEN=coordinator.enrol(name))
    yield
    records = coordinator.request("GET", "/v1/workers").json()["items"]
    assert [record["rejected"] for record in records] == [0, 0, 0]


def operands(draw):
    for rows, inner, columns in SHAPES:
        yield draw((rows, inner)), draw((inner, columns))
    a = draw((2, 37, 45))
    b = draw((2, 45, 29))
    yield a[0] + 1j * a[1], b[0] + 1j * b[1]


def relative_error(product, wanted):
    return np.linalg.norm(product - wanted) / np.linalg.norm(wanted)


def test_analog_jobs(client, foreign_workers):
    rng = np.random.default_rng(1)
    for a, b in operands(lambda shape: rng.uniform(-1, 1, shape)):
        assert relative_error(client.matmul(a, b, timeout=EMULATION_SECONDS, **WHOLE), a @ b) < 1e-7
    single = {"precision": "f32", "leakage": 1, "max_error": 1e-2}
    for left, right in [(a, b), (a.real, b.real)]:
        product = client.matmul(left, right, timeout=EMULATION_SECONDS, **WHOLE, **single)
        assert relative_error(product, left @ right) < 1e-2


def test_modular_jobs_are_exact_for_integers(client, foreign_workers):
    rng = np.random.default_rng(2)
    for a, b in operands(lambda shape: rng.integers(-99, 100, shape)):
        product = client.matmul(a, b, timeout=EMULATION_SECONDS, leakage=0, max_error=1e-6, **WHOLE)
        np.testing.assert_array_equal(product, a @ b)


@pytest.mark.parametrize("options", [{}, {"leakage": 0}], ids=["analog", "modular"])
def test_a_stored_matrix_is_kept_and_multiplied(client, foreign_workers, tmp_path, options):
    rng = np.random.default_rng(3)
    a = rng.uniform(-1, 1, (120, 90))
    stored = client.store(a, scheme="dft", partitions=1, **options)
    for b in (rng.uniform(-1, 1, (90, columns)) for columns in (1, 1, 3, 20)):
        assert relative_error(stored.submit(b).result(EMULATION_SECONDS), a @ b) < 1e-7
    assert sum(file.stat().st_size for file in (tmp_path / "a").iterdir()) > a.size


def test_it_applies_over_tls_finds_its_memory_and_stops_on_ctrl_c(start_coordinator, start_foreign_worker, tmp_path):
    certify = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem "
        "-subj /CN=sdmm -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    )
    subprocess.run(certify.split(), cwd=tmp_path, check=True, capture_output=True)
    cert = tmp_path / "cert.pem"
    key = tmp_path / "key.pem"
    coordinator = start_coordinator("--open-enrolment", "--tls-cert", cert, "--tls-key", key, ca_cert=cert)
    process, log = start_foreign_worker("--server", coordinator.url, "--ca-cert", "cert.pem", "--apply", "laptop")
    (applicant,) = eventually(lambda: coordinator.request("GET", "/v1/workers").json()["items"])
    coordinator.request("POST", f"/v1/workers/{applicant['id']}/approve")
    coordinator.start_workers(2)
    client = sdmm.Client(coordinator.url, coordinator.token, ca_cert=cert)
    assert client.matmul([2, 3], [4, 5], timeout=EMULATION_SECONDS, **WHOLE) == pytest.approx(23)
    assert (tmp_path / "sdmm-worker-token").read_text().strip()

    # Half of 8 GiB is what it assumes when it can find out nothing.
    assert re.search(r"memory=([\d.]+ \w+)", log.read_text())[1] not in ("4 GiB", "4.0 GiB")
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE_SECONDS) == 0
    assert "finishing the work in hand" in log.read_text()
