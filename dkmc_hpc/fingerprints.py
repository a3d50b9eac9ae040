"""Tell whether a stored input has the same lengths, where a hash would see their rounding."""

import hashlib
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats

_MARK = "; fingerprint "
# In nm: the root mean square by which lengths may differ. Trajectories are in single precision.
ROUNDING = 1e-5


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
