"""The token and the matrices go only where nobody else can read them."""

import subprocess
import sys
import traceback

import pytest
from urllib3.util import parse_url

import sdmm
from harness import PATIENCE_SECONDS, REPOSITORY, environment
from relay import Relay, answer, lose_reply
from sdmm._wire import environment_proxy


def test_tls_works_with_a_private_authority(tls_coordinator, certificates):
    tls_coordinator.start_workers(3)
    client = sdmm.Client(tls_coordinator.url, tls_coordinator.token, ca_cert=certificates / "authority.pem")
    assert client.matmul([1, 2], [3, 4]) == pytest.approx(11)


@pytest.mark.parametrize(
    ("host", "authority"), [("127.0.0.1", None), ("127.0.0.1", "unrelated.pem"), ("localhost", "authority.pem")]
)
def test_an_untrusted_or_misnamed_certificate_is_refused(tls_coordinator, certificates, host, authority):
    url = tls_coordinator.url.replace("127.0.0.1", host)
    client = sdmm.Client(url, tls_coordinator.token, ca_cert=authority and certificates / authority)
    with pytest.raises(sdmm.Error, match="ca_cert") as raised:
        client.plan((2, 2, 2))
    assert raised.value.code == "tls_failed"


def test_a_missing_authority_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"cannot use ca_cert .*missing\.pem"):
        sdmm.Client("https://localhost", "token", ca_cert=tmp_path / "missing.pem")


@pytest.mark.parametrize("host", ["127.0.0.1:1", "127.8.9.1", "localhost", "[::1]:1", "[::ffff:127.0.0.1]"])
def test_plain_http_is_fine_on_loopback(host):
    assert repr(sdmm.Client(f"http://{host}/", "token")) == f"<sdmm.Client http://{host}>"


@pytest.mark.parametrize("host", ["192.0.2.1", "localhost.example", "127.0.0.1.example", "[2001:db8::1]"])
def test_plain_http_elsewhere_needs_consent(host):
    with pytest.raises(ValueError, match="whoever reads the wire sees the token and the matrices"):
        sdmm.Client(f"http://{host}", "token")
    assert host in repr(sdmm.Client(f"http://{host}", "token", allow_plain_http=True))


@pytest.mark.parametrize("url", ["", "localhost:8080", "ftp://localhost", "http://me@localhost", "http://localhost:x"])
def test_a_malformed_url_is_refused(url):
    with pytest.raises(ValueError, match="url must be like"):
        sdmm.Client(url, "token")


def test_a_redirect_is_not_followed(coordinator):
    redirect = answer(307, {"Location": f"{coordinator.url}/v1/jobs"})
    with Relay(coordinator.url, redirect) as relay, pytest.raises(sdmm.Error, match="redirect"):
        sdmm.Client(relay.url, coordinator.token).submit([1], [1])
    assert coordinator.jobs() == []


def test_only_remote_https_takes_a_proxy_from_the_environment(coordinator, monkeypatch):
    with Relay(coordinator.url, answer(500)) as proxy:
        for variable in ("http_proxy", "https_proxy", "all_proxy"):
            monkeypatch.setenv(variable, proxy.url)
        monkeypatch.setenv("no_proxy", "exempt.example")
        sdmm.Client(coordinator.url, coordinator.token).plan((2, 2, 2))
    assert proxy.requests == []
    assert environment_proxy(parse_url("https://coordinator.example")) == proxy.url
    for url in ("http://coordinator.example", "https://localhost", "https://exempt.example"):
        assert environment_proxy(parse_url(url)) is None


def test_a_proxy_is_asked_for_a_tunnel_and_never_sees_the_token(monkeypatch):
    with Relay(None, answer(403)) as proxy:
        monkeypatch.setenv("https_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "exempt.example")
        with pytest.raises(sdmm.Error, match="Tunnel"):
            sdmm.Client("https://coordinator.example", "secret", retry_seconds=0).jobs()
    (headers,) = proxy.requests
    assert "secret" not in str(headers)


def run_example_worker(url, **variables):
    """Runs it until it fails, and returns its complaint."""
    command = [sys.executable, REPOSITORY / "examples/worker.py", url]
    variables = environment(SDMM_WORKER_TOKEN="secret", no_proxy="", NO_PROXY="", **variables)
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=PATIENCE_SECONDS).stderr


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_the_example_worker_takes_no_proxy_or_password_from_the_environment(host, tmp_path):
    (netrc := tmp_path / "netrc").write_text("default login me password mine\n")
    with Relay(None, answer(500)) as server, Relay(None, answer(500)) as proxy:
        proxies = dict.fromkeys(["http_proxy", "HTTP_PROXY", "all_proxy"], proxy.url)
        run_example_worker(server.url.replace("127.0.0.1", host), NETRC=str(netrc), **proxies)
    assert proxy.requests == []
    assert [headers["Authorization"] for headers in server.requests] == ["Bearer secret"]


def test_the_example_worker_refuses_plain_http_off_loopback_and_redirects():
    with Relay(None, answer(500)) as other, Relay(None, answer(307, {"Location": other.url})) as server:
        assert "use https" in run_example_worker("http://coordinator.example", http_proxy=other.url)
        assert "redirects" in run_example_worker(server.url)
    assert other.requests == []


def test_the_token_is_never_shown(client, coordinator):
    handles = [client, client.submit([1], [1]), client.store([[1]]), client._transport]
    assert coordinator.token not in repr([(handle, vars(handle)) for handle in handles])
    with pytest.raises(ValueError, match="token must be") as raised:
        sdmm.Client(coordinator.url, f"{coordinator.token}\nmore")
    assert coordinator.token not in repr(raised.value)


def test_no_error_shows_the_token(coordinator):
    token = coordinator.token
    with Relay(coordinator.url, lose_reply, answer(500), answer(307, {"Location": "/"})) as relay:
        through_relay = sdmm.Client(relay.url, token, retry_seconds=0).jobs
        for attempt in [
            *[through_relay] * 3,
            sdmm.Client(coordinator.url, f"{token}x").jobs,
            sdmm.Client(coordinator.url.replace("http", "https"), token, retry_seconds=0).jobs,
            lambda: sdmm.Client(token, coordinator.url),
            lambda: sdmm.Client(f"http://me:{token}@localhost", token),
        ]:
            with pytest.raises((sdmm.Error, ValueError)) as raised:
                attempt()
            assert token not in repr(raised.value) + "".join(traceback.format_exception(raised.value))
