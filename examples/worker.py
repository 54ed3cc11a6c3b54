"""A complete worker. Usage: SDMM_WORKER_TOKEN=... python worker.py URL. Needs numpy and requests."""

import io
import os
import sys
import zlib
from urllib.parse import urlsplit

import numpy as np
import requests

server = sys.argv[1].rstrip("/")
session = requests.Session()
session.headers["Authorization"] = f"Bearer {os.environ['SDMM_WORKER_TOKEN']}"
# Follows no redirect, and lets no password from .netrc take the token's place.
session.max_redirects = 0
session.auth = lambda request: request
if urlsplit(server).hostname in ("127.0.0.1", "::1", "localhost"):
    os.environ["no_proxy"] = "*"  # A proxy would read the token and the shares.
elif not server.startswith("https://"):
    sys.exit("use https: whoever reads the wire sees every share")

while True:
    reply = session.post(f"{server}/v1/leases?wait=30&features=modular", timeout=90)
    reply.raise_for_status()
    if reply.status_code == 204:
        continue
    lease = reply.json()
    files = [session.get(server + lease[side]["url"], timeout=90).content for side in "ab"]
    if [zlib.crc32(file) for file in files] != [lease[side]["crc32"] for side in "ab"]:
        session.delete(f"{server}/v1/leases/{lease['id']}", timeout=90)  # Damaged, or no longer wanted.
        continue
    a, b = (np.load(io.BytesIO(file)) for file in files)
    if moduli := lease.get("moduli"):  # Planes of bytes, whose sums of products float64 holds exactly.
        planes = (x.astype(float) @ y.astype(float) % p for x, y, p in zip(a, b, moduli, strict=True))
        product = np.stack([plane.astype(np.uint8, order="C") for plane in planes])
    else:
        product = a @ b
    np.save(result := io.BytesIO(), product)
    print(session.put(server + lease["result"]["url"], data=result.getvalue(), timeout=90).text, flush=True)
