"""How rows are named in a request: by their numbers, or by their keys."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

RowNumbers = int | np.integer[Any] | Iterable[int | np.integer[Any]]
Keys = str | Iterable[str]


def one_or_many(value: Any) -> list[Any]:
    """Arrays and series give Python's own numbers and texts."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    return [plain] if is_single(plain) else list(plain)


def is_single(value: object) -> bool:
    return isinstance(value, str | bytes) or not isinstance(value, Iterable) or getattr(value, "ndim", None) == 0


def row_number(value: Any) -> int:
    # Taken as numbers, a mask would name the rows 0 and 1.
    if isinstance(value, bool | np.bool_):
        raise TypeError("rows are named by their numbers, and not by a mask; pass np.flatnonzero(mask)")
    if not isinstance(value, int | np.integer):
        raise TypeError(f"a row's number must be an integer, but {value!r} is a {type(value).__name__}")
    if value < 0:
        raise ValueError(f"rows are numbered from 0, so there is no row {value}")
    return operator.index(value)


def key_texts(keys: Keys) -> list[str]:
    texts = one_or_many(keys)
    for key in texts:
        if not isinstance(key, str):
            raise TypeError(f"a matrix's keys must be texts, but {key!r} is a {type(key).__name__}; pass str(key)")
    return texts


def keys_for(rows: Any, keys: Keys | None) -> list[str] | None:
    """A key for each of the rows, if there are keys."""
    texts = None if keys is None else key_texts(keys)
    if texts is not None and len(texts) != rows.shape[0]:
        raise ValueError(f"each row needs one key, but there are {rows.shape[0]} rows and {len(texts)} keys")
    return texts


def selection(rows: RowNumbers | None, keys: Keys | None) -> dict[str, list[Any]]:
    if keys is not None and rows is None:
        return {"keys": key_texts(keys)}
    if rows is not None and keys is None:
        return {"rows": [row_number(row) for row in one_or_many(rows)]}
    raise TypeError("name the rows either by their numbers, with rows=, or by their keys, with keys=")


def row_names(among: RowNumbers | Keys) -> list[int | str]:
    return [name if isinstance(name, str) else row_number(name) for name in one_or_many(among)]
