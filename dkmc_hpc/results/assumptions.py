"""Warnings of what a run assumes, changes or leaves out of a transport input."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.bath import WIDTH_SHARE, StatedBath, as_density
from dkmc_hpc.inputs.carriers import DEFAULT_DIPOLE_RANGE
from dkmc_hpc.inputs.medium import fluctuations_taken
from dkmc_hpc.inputs.rules import DefaultTime
from dkmc_hpc.inputs.settings import Point, Settings, method_of
from dkmc_hpc.inputs.solid import Solid
from dkmc_hpc.methods import BASELINE
from dkmc_hpc.model.morphology import ComputedFilm
from dkmc_hpc.planning.bias import steady_remedy
from dkmc_hpc.planning.green import green_remedy
from dkmc_hpc.planning.problem import problem_of
from dkmc_hpc.planning.theory_choice import is_too_orderly
from dkmc_hpc.wording import picoseconds

# In spacings. Sites that move less between frames have kept their neighbours.
STILL_SNAPSHOTS = 0.3


def end_time_choice(settings: Settings) -> list[str]:
    if isinstance(settings.end_time, DefaultTime):
        return [
            f"end_time is the default of {picoseconds(settings.seconds)}, when carriers are often "
            "still slowing down; end_time: steady gives the value that they end on"
        ]
    return []


def material_notes(material: Solid) -> list[str]:
    notes = []
    is_unused = material.own("disorder") is not None and not material.is_repeated
    if material.given_energies is not None and is_unused:
        notes.append(f"{material.prefix}disorder is not used, because site energies are given")
    notes += bath_assumptions(material.bath)
    return notes + (_sample_notes(material) if material.snapshots else [])


def _sample_notes(material: Solid) -> list[str]:
    notes, layout, dipoles = [], material.layout(), material.dipoles
    if dipoles is None and material.snapshots[0].dipoles_debye is not None:
        notes.append("morphology: its dipoles are not used, because other keys give the couplings")
    most = layout.longest_reach / layout.spacing
    if dipoles is not None and most - 0.2 < dipoles.reach < DEFAULT_DIPOLE_RANGE:
        notes.append(
            f"dipole_range is {dipoles.reach:g} spacings, the most that this cell holds; with "
            f"`repeat` it can be the usual {DEFAULT_DIPOLE_RANGE:g}"
        )
    if len(material.snapshots) > 1 and material.given_energies is None:
        first, second = (snapshot.positions_nm for snapshot in material.snapshots[-2:])
        moved = float(np.median(np.linalg.norm(second - first, axis=1))) / layout.spacing
        if moved < STILL_SNAPSHOTS:
            notes.append(
                f"morphology: sites move only {moved * layout.spacing:.2g} nm between the last two "
                "snapshots, so they all share one packing, and the error bar does not show how "
                "another film would differ"
            )
    return notes


def method_notes(point: Point[Solid]) -> list[str]:
    material = point.material
    if point.asked is not point.settings:
        note = localisation_note(material.bath, point)
        return [f"{note}. To keep the delocalisation, {green_remedy(problem_of(point))}"]
    return _sign_notes(material) if method_of(point.settings).theory.delocalised else []


def _unfollowed(point: Point[Solid]) -> str | None:
    """Why the fluctuations of its couplings are left out, if they are."""
    if not point.material.fluctuates or fluctuations_taken(point):
        return None
    method = method_of(point.settings)
    where = " in a field or in time" if method.theory.takes_snapshots else ""
    return (
        f"couplings that fluctuate in time are not modelled by {method.label}{where}. They govern "
        f"crystals such as rubrene; {steady_remedy()} and no field, or for weak couplings "
        f"method: {BASELINE}"
    )


def check_fluctuations(point: Point[Solid]) -> None:
    """A file's column may serve other runs, and gets only a warning."""
    if (cause := _unfollowed(point)) and not point.material.has_listed_spreads:
        raise InputError(f"dynamic_disorder: {cause}")


def fluctuation_notes(point: Point[Solid]) -> list[str]:
    if cause := _unfollowed(point):
        return [f"pair_couplings: its column sigma_J is not used, since {cause}"]
    if point.material.dynamic_disorder is not None or not is_too_orderly(problem_of(point)):
        return []
    return [
        "the material is nearly ordered and strongly coupled, so with fixed couplings the result "
        "will be too high, often by several times. Real couplings fluctuate: give "
        "dynamic_disorder or a column sigma_J, or dynamic_disorder: 0 if you mean them to be fixed"
    ]


def _sign_notes(material: Solid) -> list[str]:
    film = material.snapshots[0] if material.has_its_films_couplings else None
    if isinstance(film, ComputedFilm) and not film.has_signs:
        return [
            "morphology: its file holds only J^2, so every coupling is taken to be positive. "
            "Delocalised states depend on the signs, and equal ones can move the result by a tenth "
            "or more; give the job file, such as iqm.jobs, as pair_couplings. KMC needs no signs"
        ]
    listed = material.layout().listed if material.pair_couplings is not None else None
    if listed is not None and (count := listed.opposed):
        return [
            f"pair_couplings: {count:,} of its pairs are listed both ways with opposite signs, and "
            "take that of the row from the earlier site. Delocalised states depend on the signs, "
            "so give each orbital one phase in all of its pairs. KMC needs no signs"
        ]
    return []


def attempt_notes(material: Solid, reference: float | None, largest: float) -> list[str]:
    if not reference or not material.coupling_decay_length or largest < 1.05 * reference:
        return []
    return [
        f"attempt_frequency is the rate at site_spacing; closer sites hop up to "
        f"{(largest / reference) ** 2:.3g} times as fast"
    ]


def bath_assumptions(bath: StatedBath) -> list[str]:
    if bath["table"] is not None:
        return _table_notes(bath.keys.table, bath["table"])
    if any(len(mode) == 2 for mode in bath["modes"] or ()):
        return [
            f"{bath.keys.modes}: modes without a width get {WIDTH_SHARE:.0%} of their energy. With "
            f"few modes, and none below kT, the rates depend on that choice; {bath.keys.strength} "
            "adds the continuum of the surroundings"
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
