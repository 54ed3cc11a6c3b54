"""Every way to write a product with a stored matrix or its transpose, in terms of one."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._labels import aligned, left_operand_of_pandas
from ._operands import Outline
from ._scipy import ScipyProxy, as_scipy_operator, is_scipy_operator
from ._warnings import ProductWarning, warn_caller

DOWNLOADED_BY_PANDAS = ProductWarning(
    code="computed_locally",
    detail="pandas downloaded the stored matrix to multiply it here; (stored.T @ frame.T).T uses the workers",
)


class Form(NamedTuple):
    """What is done to a stored matrix before it multiplies."""

    transposed: bool = False
    conjugated: bool = False

    def then(self, other: "Form") -> "Form":
        return Form(self.transposed != other.transposed, self.conjugated != other.conjugated)


AS_STORED = Form()
TRANSPOSE = Form(transposed=True)
ADJOINT = Form(transposed=True, conjugated=True)


class Operator(ScipyProxy, ABC):
    """A stored matrix, or a view of one such as `stored.T`. SciPy takes it as a `LinearOperator`."""

    ndim = 2
    # Makes `array @ stored` ask `__rmatmul__`.
    __array_ufunc__ = None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Its rows and columns, as of the coordinator's latest answer to this handle. Deleted rows count."""

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]:
        """float64 or complex128."""

    @abstractmethod
    def _product(self, form: Form, value: Any, *, is_on_left: bool = False) -> Any:
        """This matrix in that form, times the value. `is_on_left` puts the value first."""

    @abstractmethod
    def _download(self, form: Form) -> tuple[NDArray[Any], Outline]: ...

    @abstractmethod
    def _warm(self, form: Form, timeout: float | None) -> None: ...

    def __matmul__(self, b: Any) -> Any:
        """The product, as from `Client.matmul`. Raises `Error` with the code `unfinished` after `timeout` seconds.

        A busy coordinator is asked again within that time. If it stays busy, its refusal is raised.
        """
        return as_scipy_operator(self) @ b if is_scipy_operator(b) else self._product(AS_STORED, b)

    def __rmatmul__(self, x: Any) -> Any:
        return self._product(AS_STORED, x, is_on_left=True)

    def dot(self, b: Any) -> Any:
        """`self @ b`, or for a number SciPy's scaled operator."""
        return self * b if np.isscalar(b) else self @ b

    def matvec(self, x: Any) -> NDArray[Any]:
        """`self @ x` as a plain array, for SciPy's solvers."""
        return np.asarray(self._product(AS_STORED, x))

    def rmatvec(self, x: Any) -> NDArray[Any]:
        """`self.H @ x` as a plain array, for SciPy's solvers."""
        return np.asarray(self._product(ADJOINT, x))

    matmat = matvec
    rmatmat = rmatvec

    def transpose(self) -> "Operator":
        """A view of the transpose. Its first product makes a second encoding, which leaks as much as the first."""
        return self._view(TRANSPOSE)

    def adjoint(self) -> "Operator":
        """A view of the conjugate transpose. It shares the encoding of the transpose."""
        return self._view(ADJOINT)

    @property
    def T(self) -> "Operator":
        return self.transpose()

    @property
    def H(self) -> "Operator":
        return self.adjoint()

    def to_numpy(self) -> NDArray[Any]:
        """Downloads the matrix as it now is, with zeros for its deleted rows. It needs no workers."""
        return self._download(AS_STORED)[0]

    def warm(self, timeout: float | None = None) -> None:
        """Returns once enough workers hold their shares, so that the next product waits for no download.

        It costs one product. Raises `Error` with the code `unfinished` after `timeout` seconds, by default an hour.
        """
        self._warm(AS_STORED, timeout)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """pandas never asks `__rmatmul__`: `frame @ stored` takes the right side as an array.

        Nobody else gets a download unasked. They get what NumPy makes of any object, on which SciPy's sparse
        matrices do ask `__rmatmul__`.
        """
        left = left_operand_of_pandas(self)
        if left is None:
            holder = np.empty((), object)
            holder[()] = self
            return holder
        warn_caller([DOWNLOADED_BY_PANDAS])
        matrix, outline = self._download(AS_STORED)
        outline.require_known_labels(left.axes[-1], "the left side")
        return np.asarray(aligned(matrix, outline.rows, left.axes[-1]))

    def _view(self, form: Form) -> "Operator":
        return View(self, form)


class View(Operator):
    """A stored matrix, transposed or conjugated. It follows every change to that matrix, and never deletes it."""

    def __init__(self, base: Operator, form: Form) -> None:
        self._base = base
        self._form = form

    def __repr__(self) -> str:
        suffix = {TRANSPOSE: ".T", ADJOINT: ".H"}.get(self._form, ".H.T")
        return f"{self._base!r}{suffix}"

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self._base.shape
        return (columns, rows) if self._form.transposed else (rows, columns)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._base.dtype

    def _product(self, form: Form, value: Any, *, is_on_left: bool = False) -> Any:
        return self._base._product(self._form.then(form), value, is_on_left=is_on_left)

    def _download(self, form: Form) -> tuple[NDArray[Any], Outline]:
        return self._base._download(self._form.then(form))

    def _warm(self, form: Form, timeout: float | None) -> None:
        self._base._warm(self._form.then(form), timeout)

    def _view(self, form: Form) -> Operator:
        combined = self._form.then(form)
        return self._base if combined == AS_STORED else View(self._base, combined)
