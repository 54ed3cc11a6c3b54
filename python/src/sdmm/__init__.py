"""Multiply private matrices on machines nobody trusts, through an sdmm coordinator.

>>> client = sdmm.Client("http://127.0.0.1:8080", token)
>>> product = client.matmul(a, b, colluding=2)
>>> with client.store(a) as stored:
...     products = [stored @ x for x in vectors]
"""

from ._client import Client
from ._errors import AccuracyWarning, Error, JobFailed
from ._job import Job
from ._plan import Plan
from ._stored import StoredMatrix
from ._warnings import ProductWarning

__all__ = ["AccuracyWarning", "Client", "Error", "Job", "JobFailed", "Plan", "ProductWarning", "StoredMatrix"]
