"""Arrays: their types, arithmetic whose bits no size changes, and their forms in files.

A stored input names each array by its hash. Lengths also get a fingerprint, which forgives their
rounding.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

_MARK = "; fingerprint "
# In nm: the root mean square by which lengths may differ. Trajectories are in single precision.
ROUNDING = 1e-5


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


def fingerprint(lengths: Floats, rest: str) -> str:
    """To follow an exact description: a hash of the `rest`, and three random projections."""
    # NumPy promises that these bits never change.
    bits = np.random.PCG64(0)
    sums = (lengths @ (bits.random_raw(len(lengths)) / 2.0**63 - 1) for _ in range(3))
    numbers = (f"{each / np.sqrt(len(lengths)):.8f}" for each in sums)
    return _MARK + " ".join((hashlib.sha256(rest.encode()).hexdigest()[:16], *numbers))


def _parts(value: str) -> tuple[str, list[str], Floats]:
    exact, _, marks = value.partition(_MARK)
    return exact, marks.split()[:1], np.array(marks.split()[1:], float)


def is_the_same(ours: Any, theirs: Any) -> bool:
    """Of two stored values of a key. Earlier releases stored no fingerprint."""
    if not (isinstance(ours, str) and isinstance(theirs, str)):
        return bool(ours == theirs)
    (exact, rest, sums), (other_exact, other_rest, other_sums) = _parts(ours), _parts(theirs)
    if not (rest and other_rest):
        return exact == other_exact
    return rest == other_rest and bool(np.abs(sums - other_sums).max() < ROUNDING)


def coarsely(value: Any) -> Any:
    """A stored value in a form that rounding seldom changes."""
    if not (isinstance(value, str) and _MARK in value):
        return value
    _, rest, sums = _parts(value)
    return [*rest, *(sums.round(3) + 0.0).tolist()]
