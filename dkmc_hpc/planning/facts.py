"""What was read from an input: the material in a few numbers."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Facts:
    """`sites` has each axis of a lattice, or a morphology's count. Other lists have a value for
    each axis or carrier. The typical coupling is that of a typical site's strongest bond."""

    sites: list[int | None]
    disorder_meV: list[float]
    typical_coupling_meV: list[float]
    largest_coupling_meV: float
    reorganisation_meV: list[float]
    spacing_nm: list[float]
    neighbours: float = 0
    percolates: Sequence[bool] = ()
    mean_energy_meV: float | None = None
    # Of a morphology: a typical site's shortest bond, the median and the longest of all, and the
    # sites in no cluster that crosses the sample.
    nearest_nm: float | None = None
    median_bond_nm: float | None = None
    longest_nm: float | None = None
    cut_off_sites: int = 0
    isolated_sites: int = 0
    largest_cluster: int | None = None
    # Each type's share of the sites, and the copies of a cell that was repeated.
    types: dict[str, float] | None = None
    repeat: list[int] | None = None
    # Of a blend: the mean length for which a line stays in the rarer phase.
    domain_size_nm: float | None = None
    # The largest sigma_J at the run's temperature, if the run takes any.
    dynamic_disorder_meV: float | None = None
    # Whether it is a crystal of layers that no bond joins.
    is_layered: bool = False


def percolation(facts: Facts) -> str:
    if not any(facts.percolates):
        return "do not percolate"
    if all(facts.percolates):
        return "percolate"
    axes = [str(axis) for axis, crossed in enumerate(facts.percolates, start=1) if crossed]
    return f"percolate only along ax{'is' if len(axes) == 1 else 'es'} {' and '.join(axes)}"
