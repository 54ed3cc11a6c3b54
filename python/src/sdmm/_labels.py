"""pandas' rules for the labels of `@`."""

import inspect
import sys
from typing import Any

import numpy as np

from ._arrays import is_labelled

LABELS_SHOWN = 5


def aligned(b: Any, rows_of_b: Any, columns_of_a: Any) -> Any:
    """B's rows in the order of A's columns. The two are given by their labels."""
    if columns_of_a is None or rows_of_b is None or columns_of_a.equals(rows_of_b):
        return b
    for side, labels in (("a's columns", columns_of_a), ("b's rows", rows_of_b)):
        if not labels.is_unique:
            raise not_aligned(f"{side} repeat {listed(labels[labels.duplicated()].unique())}")
    order = rows_of_b.get_indexer(columns_of_a)
    if (order < 0).any():
        raise not_aligned(f"b has no row for a's columns {listed(columns_of_a[order < 0])}")
    if len(unused := np.setdiff1d(np.arange(len(rows_of_b)), order)):
        raise not_aligned(f"a has no column for b's rows {listed(rows_of_b[unused])}")
    return b[order]


def with_columns_in_order(name: str, rows: Any, columns: Any, stored_columns: Any) -> Any:
    """Rows that are to join or search a stored matrix, with their columns in its order."""
    if columns is None or stored_columns is None:
        return rows
    try:
        return aligned(rows.T, columns, stored_columns).T
    except ValueError:
        raise ValueError(
            f"the columns of {name} are {listed(columns)}, but the stored matrix has {listed(stored_columns)}; "
            f"to go by position, pass {name}.to_numpy()"
        ) from None


def left_operand_of_pandas(right: object) -> Any:
    """For `right.__array__`: the frame or series whose `dot` is calling it, or None if the caller is anyone else."""
    frame = inspect.currentframe()
    caller = frame and frame.f_back and frame.f_back.f_back
    if caller is None or caller.f_code.co_name != "dot" or caller.f_locals.get("other") is not right:
        return None
    left = caller.f_locals.get("self")
    return left if is_labelled(left) else None


def not_aligned(cause: str) -> ValueError:
    return ValueError(f"the labels are not aligned: {cause}; to multiply by position, pass b.to_numpy()")


def listed(labels: Any) -> str:
    more = f" and {len(labels) - LABELS_SHOWN} more" if len(labels) > LABELS_SHOWN else ""
    return ", ".join(map(repr, labels[:LABELS_SHOWN].tolist())) + more


def labelled(product: Any, rows: Any, columns: Any, name: Any) -> Any:
    """The product with the labels of A's rows and B's columns, if there are any. A stack has no place for them."""
    if (rows is None and columns is None) or product.ndim > 2:
        return product
    pandas = sys.modules["pandas"]
    if product.ndim == 2:
        return pandas.DataFrame(product, index=rows, columns=columns, copy=False)
    return pandas.Series(product, index=columns if rows is None else rows, name=name, copy=False)
