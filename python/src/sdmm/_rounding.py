"""Notices whole numbers that were rounded on their way into an array.

Arrays of integers are sent as they are, and the coordinator answers for those. But Python's own integers, and integers
that stand beside floats in a list or a frame, become float64 here.
"""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._arrays import is_labelled, is_sparse, is_tensor
from ._warnings import ProductWarning

# float64 holds every whole number up to this one.
EXACT_UP_TO = 2.0**53


def rounding_warnings(name: str, value: Any, array: Any) -> tuple[ProductWarning, ...]:
    """`array` holds the entries of `value`."""
    if array.dtype.kind not in "fc" or not was_rounded(value, array):
        return ()
    detail = f"{name} has whole numbers past 2**53 that were rounded, since float64 cannot hold them"
    return (ProductWarning(code="inexact_integers", detail=detail),)


def was_rounded(value: Any, array: Any) -> bool:
    if is_sparse(value) or is_tensor(value) or holds_floats(value):
        return False
    if is_labelled(value) and value.ndim == 2:
        places = (place for place, dtype in enumerate(value.dtypes) if dtype.kind not in "fc")
        return any(was_rounded(value.iloc[:, place], array[:, place]) for place in places)
    large = np.isfinite(array) & (abs(array.real) >= EXACT_UP_TO)
    if not large.any():
        return False
    if isinstance(value, list | tuple) and array.ndim > 1:
        return any(map(was_rounded, value, array))
    given = np.asarray(value, dtype=object if isinstance(value, Sequence) else None)
    return any(map(is_another_whole_number, given[large].tolist(), array.real[large].tolist()))


def holds_floats(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", None) in ("f", "c")


def is_another_whole_number(given: Any, converted: float) -> bool:
    """Compares Python integers, since NumPy would round one side to the type of the other."""
    real: Any = given.real if isinstance(given, numbers.Complex) else given
    return bool(int(real) != int(converted) and real == int(real))
