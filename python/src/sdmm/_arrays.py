"""Finds the numbers in what people multiply.

pandas, SciPy and PyTorch are never imported here: whoever has one of their objects has imported them already.
"""

import numbers
import sys
from typing import Any

import numpy as np

# NumPy would import this on first use, and a fork during that import would leave the child waiting for its lock.
from numpy import ma
from numpy.typing import NDArray


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def is_labelled(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def is_tensor(value: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def entries(name: str, value: Any) -> Any:
    """An array of numbers, or else a SciPy matrix, which stays sparse until it is sent."""
    if is_masked(value):
        raise ValueError(f"{name} has masked entries; say what they count as, for example with {name}.filled(0)")
    if is_sparse(value):
        return value if value.ndim == 2 else value.toarray()
    if is_labelled(value):
        return table_entries(name, value)
    return numeric(name, tensor_entries(name, value) if is_tensor(value) else np.asarray(value))


def is_masked(value: Any) -> bool:
    """`np.asarray` would drop a mask, even from inside a list."""
    if isinstance(value, list | tuple):
        return bool(value) and not np.isscalar(value[0]) and any(map(is_masked, value))
    return isinstance(value, ma.MaskedArray) and bool(ma.is_masked(value))


def numeric(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind != "O":
        raise TypeError(f"{name} must hold numbers, but its dtype is {array.dtype}")
    kinds = set(map(type, array.flat))
    if others := sorted(kind.__name__ for kind in kinds if not issubclass(kind, numbers.Number | np.bool_)):
        raise TypeError(f"{name} must hold numbers, but it holds {' and '.join(others)}")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    try:
        return array.astype(complex if is_complex else float)
    except OverflowError:
        raise ValueError(f"{name} has a number too large for float64") from None


def table_entries(name: str, table: Any) -> NDArray[Any]:
    if table.ndim == 1:
        if table.hasnans:
            row = table.index[np.asarray(table.isna())].tolist()[0]
            raise ValueError(f"{name} has no value in row {row!r}; use fillna or dropna")
        return numeric(name, np.asarray(table))
    if table.empty:
        return np.zeros(table.shape)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in table.dtypes):
        array = np.asarray(table)
        if not np.isnan(array).any():
            return array
    # Taken whole, columns of mixed kinds would become Python objects, and a fault could not be placed.
    return np.stack([table_entries(f"column {label!r} of {name}", column) for label, column in table.items()]).T


def tensor_entries(name: str, tensor: Any) -> NDArray[Any]:
    if hasattr(tensor, "get_mask"):
        raise ValueError(f"{name} has a mask; say what its masked entries count as, for example with to_tensor(0)")
    tensor = tensor.dequantize() if tensor.is_quantized else tensor.detach().to_dense()
    # NumPy lacks most of the narrow types, such as bfloat16.
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    elif tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.cfloat()
    return np.asarray(tensor.numpy(force=True))
