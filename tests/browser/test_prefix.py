"""Every kind of client, through a real nginx that runs the manual's configuration."""

import io
import re
import shutil
import socket
import subprocess
import sys
from urllib.parse import urljoin

import numpy as np
import pytest
import urllib3
from playwright.sync_api import expect

import sdmm
from harness import REPOSITORY, environment, eventually

CERTIFY = (
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem "
    "-subj /CN=sdmm -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
)
# No folder for buffered bodies can be written to, so buffering one fails its request.
BUFFERS = "".join(f"{kind}_temp_path /dev/null;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
# Past nginx's default limit on a body, and its buffers.
A, B = np.random.default_rng(0).uniform(-1, 1, (2, 400, 400))


@pytest.fixture
def start(request, tmp_path):
    """Starts a process that ends with the test."""

    def start(*command, **variables):
        process = subprocess.Popen(command, cwd=tmp_path, env=environment(**variables))
        request.addfinalizer(lambda: (process.kill(), process.wait()))
        return process

    return start


@pytest.fixture
def cert(tmp_path):
    subprocess.run(CERTIFY.split(), cwd=tmp_path, check=True, capture_output=True)
    return str(tmp_path / "cert.pem")


@pytest.fixture
def url(coordinator, cert, start, tmp_path):
    """The coordinator's URL through nginx."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (site,) = re.findall(r"```nginx\n(.*?)```", (REPOSITORY / "docs/coordinator.md").read_text(), re.DOTALL)
    here = {"listen 443": f"listen 127.0.0.1:{port}", "http://127.0.0.1:8080": coordinator.url, "/etc/sdmm": tmp_path}
    for documented, local in here.items():
        assert documented in site
        site = site.replace(documented, str(local))
    main = f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {BUFFERS} {site} }}"
    (tmp_path / "nginx.conf").write_text(main)
    nginx = start(shutil.which("nginx") or "/usr/sbin/nginx", "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr")
    eventually(lambda: nginx.poll() is not None or (tmp_path / "nginx.pid").exists())
    assert nginx.poll() is None
    return f"https://127.0.0.1:{port}/sdmm"


@pytest.fixture
def call(cert, coordinator):
    """Makes a request to a whole URL, as the owner or with `token`."""
    pool = urllib3.PoolManager(ca_certs=cert)

    def call(method, url, token=coordinator.token, **arguments):
        return pool.request(method, url, headers={"Authorization": f"Bearer {token}"}, redirect=False, **arguments)

    return call


def test_the_bundled_clients_and_workers_multiply(binary, coordinator, url, cert, start, tmp_path):
    wire = {"SDMM_SERVER": url, "SDMM_CA_CERT": cert}

    def run(*arguments):
        variables = environment(SDMM_TOKEN=coordinator.token, **wire)
        return subprocess.check_output([binary, *arguments], cwd=tmp_path, env=variables, text=True, timeout=120)

    for name in "ab":
        start(binary, "worker", "--threads", "1", SDMM_WORKER_TOKEN=run("workers", "add", name).strip(), **wire)
    example = [sys.executable, REPOSITORY / "examples/worker.py", url]
    start(*example, SDMM_WORKER_TOKEN=coordinator.enrol("c"), REQUESTS_CA_BUNDLE=cert, no_proxy="*")

    np.save(tmp_path / "a.npy", A)
    np.save(tmp_path / "b.npy", B)
    run("multiply", "a.npy", "b.npy", "--workers", "3", "--output", "c.npy")
    np.testing.assert_allclose(np.load(tmp_path / "c.npy"), A @ B, rtol=0, atol=1e-5)

    client = sdmm.Client(url, coordinator.token, ca_cert=cert)
    a = A[:20]
    b = B[:, :9]
    np.testing.assert_allclose(client.matmul(a, b, leakage=0, workers=3, timeout=120), a @ b, rtol=0, atol=1e-5)
    np.testing.assert_allclose(client.store(a, workers=3) @ b, a @ b, rtol=0, atol=1e-5)


def test_every_location_leads_to_what_was_made(url, call):
    def made(collection, **body):
        posted = call("POST", collection, json=body)
        location = urljoin(collection, posted.headers["Location"])
        assert call("GET", location).json()["id"] == posted.json()["id"]
        return location

    made(f"{url}/v1/jobs", a=[[1]], b=[[2]])
    made(made(f"{url}/v1/matrices", a=[[1]]) + "/jobs", b=[[2]])
    assert urljoin(f"{url}/docs", call("GET", f"{url}/docs").headers["Location"]) == f"{url}/docs/"


def test_a_leases_urls_stay_as_released_workers_need_them(coordinator, url, call):
    call("POST", f"{url}/v1/jobs", json={"a": [[1]], "b": [[2]]})
    token = coordinator.enrol("released")
    lease = call("POST", f"{url}/v1/leases?wait=60", token).json()
    # They refuse any other beginning, and append the whole to the URL that they were given.
    assert all(lease[part]["url"].startswith("/v1/leases/") for part in ("a", "b", "result"))
    a, b = (np.load(io.BytesIO(call("GET", url + lease[side]["url"], token).data)) for side in "ab")
    np.save(result := io.BytesIO(), a @ b)
    assert call("PUT", url + lease["result"]["url"], token, body=result.getvalue()).json() == {"status": "accepted"}


@pytest.mark.parametrize("is_proxied", [True, False])
def test_the_api_browser_sends_its_requests_to_the_coordinator(browser, coordinator, url, is_proxied):
    base = url if is_proxied else coordinator.url
    with browser.new_context(ignore_https_errors=True) as context:
        page = context.new_page()
        page.goto(f"{base}/docs")
        page.get_by_text("Liveness").click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(lambda response: response.url.endswith("healthz")) as answer:
            page.get_by_role("button", name="Execute").click()
        assert (answer.value.url, answer.value.status) == (f"{base}/healthz", 200)


def test_the_status_page_signs_in(browser, coordinator, url):
    with browser.new_context(ignore_https_errors=True) as context:
        page = context.new_page()
        page.goto(url)
        page.get_by_label("token").fill(coordinator.token)
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("heading", name="New product")).to_be_visible()
