"""The rules of the keys morphology and cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, finite_array
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.morphology.snapshot import Morphology, Snapshots
from dkmc_hpc.spec.rules import Real

MOST_SNAPSHOTS = 10**4
_CELL_LENGTH = Real("m", -1e-3, 1e-3)


def morphology_rule(value: Any) -> Morphology | Snapshots:
    if isinstance(value, Morphology):
        return value
    if isinstance(value, list | tuple) and any(isinstance(part, Morphology) for part in value):
        return _snapshots(value)
    try:
        return Morphology(value)
    except InputError as error:
        raise ValueError(str(error).removeprefix("morphology: ")) from None


def _snapshots(snapshots: Sequence[Any]) -> Morphology | Snapshots:
    if (
        not all(isinstance(snapshot, Morphology) for snapshot in snapshots)
        or len(snapshots) > MOST_SNAPSHOTS
    ):
        raise ValueError(
            f"expected a list of up to {MOST_SNAPSHOTS:,} snapshots, each a Morphology"
        )

    def contents(snapshot: Morphology) -> str:
        parts = [name.split("_")[0] for name, part in vars(snapshot).items() if part is not None]
        return f"{len(snapshot.positions_nm):,} sites with {', '.join(parts)}"

    for number, snapshot in enumerate(snapshots):
        if contents(snapshot) != contents(snapshots[0]):
            raise ValueError(
                f"snapshot {number} has {contents(snapshot)}, "
                f"but snapshot 0 has {contents(snapshots[0])}"
            )
    return Snapshots(snapshots) if len(snapshots) > 1 else snapshots[0]


def cell_rule(value: Any) -> Floats:
    """Lengths, or rows of vectors, in metres."""
    if not isinstance(value, list | tuple | np.ndarray):
        raise ValueError("expected a list of side lengths, or of vectors")
    return finite_array([
        [_CELL_LENGTH(part) for part in row]
        if isinstance(row, list | tuple | np.ndarray)
        else _CELL_LENGTH(row)
        for row in value
    ])  # fmt: skip
