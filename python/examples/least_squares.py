"""Fits a linear model to private data, with the Gram matrix computed by untrusted workers.

    SDMM_TOKEN=... python least_squares.py

SDMM_SERVER names the coordinator, if it is not http://127.0.0.1:8080. It needs three workers.
"""

import os

import numpy as np

import sdmm

SAMPLES = 5000
FEATURES = 40

# The features are in units from thousandths to thousands, as measurements are.
rng = np.random.default_rng(0)
units = np.logspace(-3, 3, FEATURES)
x = rng.standard_normal((SAMPLES, FEATURES)) * units
y = x @ (rng.standard_normal(FEATURES) / units) + 0.1 * rng.standard_normal(SAMPLES)

# With y as a last column, one product holds both sides of the normal equations.
client = sdmm.Client(os.environ.get("SDMM_SERVER", "http://127.0.0.1:8080"), os.environ["SDMM_TOKEN"])
job = client.submit(x.T, np.column_stack([x, y]), leakage=1e-6)
product = job.result()
plan = job.status()["plan"]
job.delete()

gram = product[:, :-1]
moments = product[:, -1]
outsourced = np.linalg.solve(gram, moments)
local = np.linalg.lstsq(x, y, rcond=None)[0]
difference = np.linalg.norm((outsourced - local) * units) / np.linalg.norm(local * units)

print(f"scheme: {plan['scheme']} on {plan['shares']} workers")
print(f"most that one worker learns, in bits: {plan['leakage_bits']:.2g}")
print(f"measured error of the product: {job.measured_error:.1e}")
print(f"difference from the local fit: {difference:.1e}")
