"""What a search asks for, and what it finds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

METRICS = ("dot", "cosine", "l2")


def require_search_options(*, metric: str, top: int = 1) -> None:
    if metric not in METRICS:
        raise ValueError(f"metric must be 'dot', 'cosine' or 'l2', and not {metric!r}")
    if not isinstance(top, int | np.integer) or isinstance(top, bool) or top < 1:
        raise ValueError(f"top must be an integer, and at least 1, but it is {top!r}")


class Hit(NamedTuple):
    """One row that was found. Its key is None if the matrix has no keys."""

    key: Any
    score: float
    row: int


@dataclass(frozen=True, eq=False)
class Hits:
    """The best rows, best first. For one query this is a sequence of `Hit`, and for many a sequence of `Hits`.

    Attributes:
        keys: A list of the rows' keys, or one such list for each query. None if the matrix has no keys.
        scores: A float64 vector, or a matrix with a row for each query.
        rows: The rows' numbers, in the shape of `scores`.
    """

    keys: list[Any] | None
    scores: NDArray[np.float64]
    rows: NDArray[np.int64]

    @classmethod
    def of_answer(cls, answer: dict[str, Any]) -> Self:
        return cls(answer["keys"], np.array(answer["scores"], np.float64), np.array(answer["rows"], np.int64))

    @classmethod
    def none(cls, queries: int, *, has_keys: bool) -> Self:
        keys: list[Any] | None = [[] for _ in range(queries)] if has_keys else None
        return cls(keys, np.zeros((queries, 0)), np.zeros((queries, 0), np.int64))

    def for_queries(self, shape: tuple[int, ...]) -> "Hits":
        """A query that was given as a vector gets its hits without the list around them."""
        hits: Hits = self[0] if len(shape) == 1 else self
        return hits

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: int | slice) -> Any:
        keys = None if self.keys is None else self.keys[place]
        if self.rows.ndim == 1 and not isinstance(place, slice):
            return Hit(keys, float(self.scores[place]), int(self.rows[place]))
        return Hits(keys, self.scores[place], self.rows[place])

    def __iter__(self) -> Iterator[Any]:
        return (self[place] for place in range(len(self)))
