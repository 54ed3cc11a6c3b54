"""Keeps connections open between requests, and never lets two processes use the same one."""

# Sockets would import this on first use, and a fork during that import would leave the child waiting for its lock.
import encodings.idna  # noqa: F401
import os
import queue
import ssl
import urllib.parse
from typing import Any

import urllib3
from urllib3.util import Url

from ._process import Process, this_process
from ._wire import environment_proxy

# Up to this many threads each find a connection open.
KEPT_CONNECTIONS = 64


class Connections:
    """The connections to one coordinator. A forked or unpickled copy opens its own."""

    def __init__(self, url: Url, ca_cert: str | os.PathLike[str] | None) -> None:
        self._uses_tls = url.scheme == "https"
        # A copy reads the file again, perhaps from another working directory.
        self._ca_cert = os.path.abspath(ca_cert) if ca_cert else None
        self._proxy = environment_proxy(url)
        self._pools: dict[Process, urllib3.PoolManager] = {this_process(): self._new_pool()}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pools": {}}

    def pool(self) -> urllib3.PoolManager:
        """This process's pool. It takes no lock, which a fork could leave held: threads that race make a spare pool."""
        process = this_process()
        pool = self._pools.get(process)
        if pool is None:
            pool = self._new_pool()
            # Dropping an inherited pool closes this process's descriptors. It sends nothing, even over TLS.
            self._pools = {process: pool}
        return pool

    def _new_pool(self) -> urllib3.PoolManager:
        try:
            tls = ssl.create_default_context(cafile=self._ca_cert) if self._uses_tls else None
        except OSError as error:
            raise ValueError(f"cannot use ca_cert {self._ca_cert}: {error}") from error
        if self._proxy is None:
            pool = urllib3.PoolManager(ssl_context=tls, maxsize=KEPT_CONNECTIONS)
        else:
            credentials = urllib.parse.unquote(urllib3.util.parse_url(self._proxy).auth or "")
            headers = urllib3.make_headers(proxy_basic_auth=credentials or None)
            pool = urllib3.ProxyManager(self._proxy, proxy_headers=headers, ssl_context=tls, maxsize=KEPT_CONNECTIONS)
        pool.pool_classes_by_scheme = {"http": HTTPConnectionPool, "https": HTTPSConnectionPool}
        return pool


class IdleConnections(queue.LifoQueue[Any]):
    """urllib3's queue, without its lock: a list's `pop` and `append` are atomic, and these pools never wait.

    urllib3 empties the queue when a pool is dropped, and at exit. With a lock, that would hang in a child that was
    forked while another thread held it.
    """

    def get(self, block: bool = True, timeout: float | None = None) -> Any:
        try:
            return self.queue.pop()
        except IndexError:
            raise queue.Empty from None

    def put(self, item: Any, block: bool = True, timeout: float | None = None) -> None:
        if len(self.queue) >= self.maxsize:
            raise queue.Full
        self.queue.append(item)


class HTTPConnectionPool(urllib3.HTTPConnectionPool):
    QueueCls = IdleConnections


class HTTPSConnectionPool(urllib3.HTTPSConnectionPool):
    QueueCls = IdleConnections
