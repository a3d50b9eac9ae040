"""What was read from an input: the material in a few numbers, and those numbers in words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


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
    # Of a morphology: a typical site's shortest bond, the longest of all, and the sites in no
    # cluster that crosses the sample.
    nearest_nm: float | None = None
    longest_nm: float | None = None
    cut_off_sites: int = 0
    isolated_sites: int = 0
    largest_cluster: int | None = None


def percolation(facts: Facts) -> str:
    if not any(facts.percolates):
        return "do not percolate"
    if all(facts.percolates):
        return "percolate"
    axes = [str(axis) for axis, crossed in enumerate(facts.percolates, start=1) if crossed]
    return f"percolate only along ax{'is' if len(axes) == 1 else 'es'} {' and '.join(axes)}"


def what_was_read(plans: Iterable[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """Labelled lines for one point's stored plan, or with ranges for those of a sweep."""
    # Files of the first release hold no facts.
    plans = [plan for plan in plans if plan.get("material")]
    if not plans:
        return []
    points = [Facts(**plan["material"]) for plan in plans]

    def span(name: str) -> str:
        values = [getattr(facts, name) for facts in points]
        numbers = [n for value in values for n in (value if isinstance(value, list) else [value])]
        ends = (f"{float(f'{end(numbers):.3g}'):g}" for end in (min, max))
        return " to ".join(dict.fromkeys(ends))

    def each(texts: Iterable[str]) -> str:
        return " or ".join(dict.fromkeys(texts))

    sizes = each(" x ".join(f"{n:,}" if n else "unbounded" for n in f.sites) for f in points)
    files = dict.fromkeys(account for plan in plans for account in plan["files"])
    return [
        *(("file", account) for account in files),
        ("sites", f"{sizes}; spacing {span('spacing_nm')} nm"),
        ("energies", f"sigma {span('disorder_meV')} meV, lambda {span('reorganisation_meV')} meV"),
        ("couplings", f"typical J {span('typical_coupling_meV')} meV, "
                      f"largest {span('largest_coupling_meV')} meV"),
        ("bonds", f"{span('neighbours')} neighbours a site; they {each(map(percolation, points))}"),
    ]  # fmt: skip
