"""Arrays: their types, arithmetic whose bits no size changes, and their forms in files."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Complexes = NDArray[np.complex128]


def product(first: Complexes, second: Complexes) -> Complexes:
    """NumPy's own fuses some of its steps, so its last bits follow the arrays' sizes, and would
    follow the number of ranks."""
    real = first.real * second.real - first.imag * second.imag
    return np.asarray(real + 1j * (first.real * second.imag + first.imag * second.real))


def one_by_one(function: Callable[[float], float], values: Floats) -> Floats:
    """For the same reason, in place of NumPy's exp or log."""
    return np.asarray(np.vectorize(function, otypes=[float])(values))


def finite_array(value: Any) -> Floats:
    """A read-only copy of an array of finite real numbers."""
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        raise ValueError("expected an array; files are read by read_input")
    try:
        array = np.array(value)
        if array.dtype.kind not in "fiuU":
            raise TypeError
        array = np.array(array, float, order="C")
    except (TypeError, ValueError):
        raise ValueError("expected a regular array of real numbers") from None
    if array.size == 0 or array.ndim == 0:
        raise ValueError("expected an array that is not empty")
    if not np.isfinite(array).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise ValueError(f"the value at index {place} is not finite")
    array.flags.writeable = False
    return array


def plain(value: Any) -> Any:
    """A key's value in a form that JSON holds; an array is named by its shape and hash."""
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
        return f"array of shape {value.shape}, sha256 {digest}"
    if hasattr(value, "stored"):
        return value.stored()
    return list(map(plain, value)) if isinstance(value, tuple) else value
