"""pandas' rules for the labels of `@`."""

import sys
from typing import Any

import numpy as np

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
