"""Refuses a wire that others could read."""

import ipaddress
import urllib.request

import urllib3
from urllib3.util import Url


def coordinator_url(text: str, *, allow_plain_http: bool) -> Url:
    try:
        url = urllib3.util.parse_url(text)
    except ValueError:
        url = Url()
    if url.scheme not in ("http", "https") or not url.host or url.auth or url.query or url.fragment:
        raise ValueError("url must be like https://coordinator.example:8443, with no user, query or fragment")
    if url.scheme == "http" and not is_loopback(url) and not allow_plain_http:
        raise ValueError(
            f"refusing plain HTTP to {url.host}: whoever reads the wire sees the token and the matrices. "
            "Use https://, or allow_plain_http=True if a VPN or the like protects the wire"
        )
    return url


def is_loopback(url: Url) -> bool:
    try:
        address = ipaddress.ip_address((url.host or "").strip("[]"))
    except ValueError:
        return url.host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def environment_proxy(url: Url) -> str | None:
    """A proxy could read plain HTTP, and would take loopback traffic off this machine, so neither gets one."""
    if url.scheme == "http" or is_loopback(url) or urllib.request.proxy_bypass(url.netloc or ""):
        return None
    proxy = urllib.request.getproxies().get("https")
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy
