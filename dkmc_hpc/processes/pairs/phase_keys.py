"""From a morphology with types to the phases of a lattice."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.morphology.snapshot import Morphology, PhaseGrid
from dkmc_hpc.model.phases import Phases
from dkmc_hpc.units import NM_PER_M

# As a share of the spacing: how far a site may be from its grid point, as by a file's rounding.
OFF_GRID = 0.02
# So that a pair's coordinates keep ids of their own.
LONGEST_SIDE = {1: 10**7, 2: 10**4, 3: 600}
# The pairs of names whose first is known to be the donor; 1 and 2 are as in Ising_OPV.
_USUAL_NAMES = (("1", "2"), ("d", "a"), ("donor", "acceptor"))


def grid_of(film: Morphology, donor_type: str | None) -> tuple[Phases, float | None]:
    """The phases, and the spacing in metres if the morphology has one of its own."""
    if film.energies_meV is not None or film.dipoles_debye is not None:
        raise InputError(
            "morphology: its energies or dipoles are not supported for a pair, whose levels and "
            "dipoles are drawn; give the positions and the types alone"
        )
    if film.types is None:
        raise InputError("morphology: has no types, so nothing says which sites are the donor")
    positions = film.positions_nm[:, film.axes] - film.positions_nm[:, film.axes].min(axis=0)
    spacing = _spacing(positions)
    places = np.rint(positions / spacing).astype(np.int64)
    shape = places.max(axis=0) + 1
    is_off = np.abs(positions / spacing - places).max() > OFF_GRID
    if is_off or np.prod(shape, dtype=float) != len(places):
        raise InputError(
            "morphology: sites that do not fill a cubic grid are not supported for a pair; give "
            "the type at each point of a grid, or draw a blend from donor_fraction and domain_size"
        )
    if shape.max() > (limit := LONGEST_SIDE[len(shape)]):
        raise InputError(f"morphology: has a side of {shape.max():,} sites; the limit is {limit:,}")
    grid = np.zeros(shape, bool)
    grid[tuple(places.T)] = film.types != _donor(np.unique(film.types).tolist(), donor_type)
    phases = Phases.centred(grid, _wraps(film, shape * spacing, spacing))
    return phases, None if isinstance(film, PhaseGrid) else spacing / NM_PER_M


def _spacing(positions: Floats) -> float:
    if not positions.size:
        raise InputError("morphology: has only one site")
    levels = np.unique(positions[:, 0])
    gaps = np.diff(levels)
    return float(levels[-1] / np.count_nonzero(gaps > gaps.max() / 2))


def _donor(names: list[str], donor_type: str | None) -> str:
    if len(names) > 2:
        raise InputError(
            f"morphology: has {len(names)} types, among them {', '.join(map(repr, names[:3]))}; "
            "more than a donor and an acceptor are not supported for a pair"
        )
    if donor_type is not None:
        if donor_type not in names:
            raise InputError(f"donor_type: is {donor_type!r}, but the types are {', '.join(names)}")
        return donor_type
    by_lower_case = {name.lower(): name for name in names}
    for donor, acceptor in _USUAL_NAMES:
        if by_lower_case.keys() <= {donor, acceptor} and len(by_lower_case) == len(names):
            return by_lower_case.get(donor, donor)
    raise InputError(f"donor_type: is required, to say which of {' and '.join(names)} is the donor")


def _wraps(film: Morphology, sides: Floats, spacing: float) -> tuple[bool, ...]:
    if film.cell_nm is None:
        return (False,) * len(sides)
    cell = film.cell_nm[np.ix_(film.axes, film.axes)]
    wraps = cell.any(axis=1)
    if np.abs(cell - np.diag(sides * wraps)).max() > 2 * OFF_GRID * spacing:
        raise InputError("morphology: its periodic cell is not the box that its grid fills")
    return tuple(wraps.tolist())
