"""Lets a handle stand for SciPy's `LinearOperator`, without importing SciPy.

`aslinearoperator` passes a `LinearOperator` through. It wraps anything else without its `matmat`, so that a block would
take one request for each column. A handle cannot inherit from a class that may be imported later or never. So it is a
proxy: `isinstance` finds SciPy's class through `__class__`, and what the handle lacks comes from a real operator.
"""

import functools
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any


def scipy_operator_class() -> Any:
    """None until someone has imported it."""
    return getattr(sys.modules.get("scipy.sparse.linalg"), "LinearOperator", None)


def is_scipy_operator(value: object) -> bool:
    operator_class = scipy_operator_class()
    return operator_class is not None and isinstance(value, operator_class)


def as_scipy_operator(handle: Any) -> Any:
    operator_class = scipy_operator_class()
    if operator_class is None:
        raise TypeError("a stored matrix multiplies with @; for other arithmetic, import scipy.sparse.linalg")
    products = {name: getattr(handle, name) for name in ("matvec", "matmat", "rmatvec", "rmatmat")}
    return operator_class(handle.shape, dtype=handle.dtype, **products)


@functools.cache
def with_second_base(own_class: type, second: type) -> type:
    return type(own_class.__name__, (own_class, second), {"__module__": own_class.__module__})


def left_to_scipy(method: str) -> Callable[..., Any]:
    return lambda handle, *others: getattr(as_scipy_operator(handle), method)(*others)


class ScipyProxy:
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        operator_class = scipy_operator_class()
        own_class: type = type(self)
        return own_class if operator_class is None else with_second_base(own_class, operator_class)

    def __reduce__(self) -> tuple[Any, ...]:
        """The usual way would name `__class__`, which cannot be imported."""
        return object.__new__, (type(self),), self.__getstate__()

    # A type checker would take this to allow any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            is_private = name.startswith("_") and not name.endswith("_")
            if is_private and is_scipy_operator(self) and hasattr(operator := as_scipy_operator(self), name):
                return getattr(operator, name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}", name=name, obj=self)

    __add__ = left_to_scipy("__add__")
    __sub__ = left_to_scipy("__sub__")
    __neg__ = left_to_scipy("__neg__")
    __mul__ = left_to_scipy("__mul__")
    __rmul__ = left_to_scipy("__rmul__")
    __truediv__ = left_to_scipy("__truediv__")
    __pow__ = left_to_scipy("__pow__")
    __call__ = left_to_scipy("__call__")
