"""Points of a sweep that have the same states, and so are best solved one after another."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.spec.point import Point


def sweep_groups(points: Sequence[Point]) -> list[int | None]:
    """The first point of each one's group; None for a point that shares its states with none."""
    if len(points) == 1:
        return [None]
    names = [process_of(point).sweep_group(point) for point in points]
    counts = Counter(names)
    return [names.index(name) if name and counts[name] > 1 else None for name in names]


def is_driven(point: Point) -> bool:
    return bool(np.any(getattr(point.material, "field", 0)))


def field_of(point: Point) -> str:
    """To sort a group by, since its points in one field have the same rates too."""
    return str(getattr(point.material, "field", None))
