"""Warnings of a bath's keys: that they are implausible, and what is assumed in reading them."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.planning.warnings.plausibility import FAST_SHARE, FASTEST_VIBRATION, REORGANISATION
from dkmc_hpc.spec.bath_rules import WIDTH_SHARE, as_density
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import method_of
from dkmc_hpc.spec.stated_bath import StatedBath


def implausible_bath(bath: StatedBath, reorganisation: float) -> list[str]:
    return _strength_warnings(bath, reorganisation) + _speed_warnings(bath)


def _strength_warnings(bath: StatedBath, reorganisation: float) -> list[str]:
    if bath["table"] is not None:
        return REORGANISATION.warnings(bath.keys.table, reorganisation)
    if bath["marcus"] is not None:
        return REORGANISATION.warnings(bath.keys.marcus, reorganisation)
    if bath["modes"] is None:
        return REORGANISATION.warnings(bath.keys.strength, reorganisation)
    in_modes = sum(mode[1] for mode in bath["modes"])
    as_factors = sum(mode[0] * mode[1] for mode in bath["modes"])
    factors = (
        [f"Huang-Rhys factors ({as_factors:.3g} meV)"] if in_modes < REORGANISATION.low else []
    )
    return REORGANISATION.warnings(bath.keys.modes, in_modes, *factors)


def _speed_warnings(bath: StatedBath) -> list[str]:
    """Wavenumbers that are read as meV are 8 times too large, and can still give a usual lambda."""
    remedy = "name the unit in a header, as in `frequency (cm-1)`"
    if bath["table"] is not None:
        key, above = bath.keys.table, as_density(bath["table"]).reorganisation_above
        share = above(FASTEST_VIBRATION) / above()
    elif bath["modes"] is not None:
        key, modes = bath.keys.modes, np.array([mode[:2] for mode in bath["modes"]])
        share = modes[modes[:, 0] > FASTEST_VIBRATION, 1].sum() / modes[:, 1].sum()
    else:
        key, cutoff = bath.keys.cutoff, bath["cutoff"]
        if cutoff <= FASTEST_VIBRATION:
            return []
        return [f"{key}: no molecule vibrates at {cutoff:g} meV; if that is in cm^-1, add the unit"]
    if share > FAST_SHARE:
        return [
            f"{key}: {share:.0%} of its lambda lies above {FASTEST_VIBRATION} meV, where no molecule "
            f"vibrates. If the values are in cm^-1, {remedy}"
        ]
    return []


def bath_assumptions(bath: StatedBath) -> list[str]:
    if bath["table"] is not None:
        return _table_notes(bath.keys.table, bath["table"])
    if any(len(mode) == 2 for mode in bath["modes"] or ()):
        return [
            f"{bath.keys.modes}: modes without a width get {WIDTH_SHARE:.0%} of their energy. With few "
            "modes, and none below kT, the rates depend on that choice; "
            f"{bath.keys.strength} adds the continuum of the surroundings"
        ]
    return []


def _table_notes(key: str, table: Floats) -> list[str]:
    notes, density = [], as_density(table)
    if table[-1, 1] > table[:, 1].max() / 100:
        notes.append(f"{key} has not died away at {table[-1, 0]:g} meV, where it is cut")
    if rows := len(density.onset.fitted):
        notes.append(
            f"{key}: its values up to {table[rows - 1, 0]:.3g} meV look like noise, and "
            f"are replaced by a fit to the next ones, which go as E^{density.exponent:.2g}"
        )
    if not density.onset.is_certain:
        notes.append(
            f"{key}: its rows do not show how it goes to zero, which decides whether "
            f"polarons spread; it is taken to go as E^{density.exponent:.2g}. Give more rows, or "
            "smoother ones, at low energy"
        )
    return notes


def localisation_note(bath: StatedBath, point: Point) -> str:
    """For a bath that localises, in a point that asked for a delocalised theory."""
    key = bath.keys.shape if bath["table"] is None else bath.keys.table
    note = f"{key}: the bath is not super-Ohmic, so kappa is zero and no polaron spreads"
    if point.asked is point.settings:
        return f"{note} for this particle"
    return (
        f"{note}. {method_of(point.asked).label} is run as hops between sites at the golden-rule "
        f"rate, which is method: {point.settings.method}"
    )
