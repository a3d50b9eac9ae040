"""Rules for the keys that describe a structured bath."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, finite_array
from dkmc_hpc.model.spectral_density import Drude, Ohmic, SpectralDensity, SuperOhmic
from dkmc_hpc.model.tabulated_density import TabulatedDensity
from dkmc_hpc.spec.rules import CUTOFF, REORGANISATION, SIGNED_ENERGY

HIGHEST_ENERGY = 1e5
# Toward an exponent of zero, lambda diverges.
LEAST_EXPONENT = 0.2
BATH_SHAPES: dict[str, Callable[[float, float], SpectralDensity]] = {
    "super_ohmic": SuperOhmic,
    "ohmic": Ohmic,
    "drude": Drude,
}
# What a table must be divided by, for the integral of S/E to be lambda.
CONVENTIONS = {"without_pi": 1.0, "with_pi": np.pi}
# At zero energy, less than this share of the table's largest value is rounding or noise.
AS_ZERO = 1e-3
# A mode without a width gets this share of its energy, which moves its mean energy by 2%.
WIDTH_SHARE = 0.1


def mode_list(value: Any) -> tuple[tuple[float, ...], ...]:
    """Rows of energy, reorganisation energy, and perhaps width. Silent modes are dropped."""
    sequences = list | tuple | np.ndarray
    rows: Any = value if isinstance(value, sequences) and 0 < len(value) <= 1000 else [None]
    if not all(isinstance(row, sequences) and len(row) in (2, 3) for row in rows):
        raise ValueError(
            "expected up to 1,000 rows of [energy, reorganisation energy], with or without widths"
        )
    modes = []
    for number, (energy, strength, *width) in enumerate(rows, start=1):
        try:
            if abs(SIGNED_ENERGY(strength)) >= REORGANISATION.low:
                modes.append((CUTOFF(energy), REORGANISATION(strength), *map(CUTOFF, width)))
        except ValueError as error:
            raise ValueError(f"row {number}: {error}") from None
    if not modes:
        raise ValueError(f"no mode has a reorganisation energy of {REORGANISATION.low} meV or more")
    return tuple(modes)


def with_width(mode: tuple[float, ...]) -> tuple[float, ...]:
    return mode if len(mode) == 3 else (*mode, max(WIDTH_SHARE * mode[0], CUTOFF.low))


def density_table(value: Any) -> Floats:
    """Rows of (E, S(E)) in meV, from such rows or from a function of E."""
    table = finite_array(_tabulated(value) if callable(value) else value)
    if table.ndim != 2 or table.shape[1] != 2:
        raise ValueError(f"expected two columns, energy and density, but got shape {table.shape}")
    if (table < 0).any():
        raise ValueError(f"row {np.argwhere(table < 0)[0, 0] + 1} is negative")
    order = np.argsort(table[:, 0], kind="stable")
    table = table[order]
    if (repeats := np.flatnonzero(np.diff(table[:, 0]) == 0)).size:
        raise ValueError(f"row {order[repeats[0] + 1] + 1} repeats an energy")
    finite_at_zero = table[0, 0] == 0 and table[0, 1] > AS_ZERO * table[:, 1].max()
    table = table[table[:, 0] > 0]
    if len(table) < 5 or not table[:, 1].any() or table[-1, 0] > HIGHEST_ENERGY:
        raise ValueError("needs at least 5 rows between 0 and 1e5 meV, not all of them zero")
    exponent = 0.0 if finite_at_zero else as_density(table).exponent
    if exponent < LEAST_EXPONENT:
        raise ValueError(
            f"S(E) goes as E^{exponent:.2g} at low energy, so the integral of S/E, which is "
            "lambda, diverges; if the table holds S/E, multiply it by E"
        )
    return finite_array(table)


def as_density(table: Floats) -> TabulatedDensity:
    return TabulatedDensity(tuple(table[:, 0].tolist()), tuple(table[:, 1].tolist()))


def _tabulated(function: Callable[[float], float]) -> Floats:
    def sampled(energies: Floats) -> Floats:
        with np.errstate(under="ignore"):
            return finite_array([float(function(energy)) for energy in energies.tolist()])

    survey = np.geomspace(1e-3, HIGHEST_ENERGY, 20_000)
    # On a logarithmic grid, S itself is each point's share of the reorganisation energy.
    shares = sampled(survey)
    top = survey[min(np.flatnonzero(shares >= 1e-12 * shares.max())[-1] + 1, len(survey) - 1)]
    energies = top * np.linspace(0, 1, 20_001)[1:] ** 2
    energies = energies[energies >= 1e-3]
    return np.column_stack((energies, sampled(energies)))
