"""Warnings of what a run assumes, changes or leaves out of a transport input."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.morphology.snapshot import ComputedFilm
from dkmc_hpc.planning.supercells.bias import steady_remedy
from dkmc_hpc.planning.warnings.plausibility import STILL_SNAPSHOTS
from dkmc_hpc.processes.transport.material.carriers import DEFAULT_DIPOLE_RANGE
from dkmc_hpc.processes.transport.material.solid import Solid
from dkmc_hpc.spec.bath_rules import WIDTH_SHARE, as_density
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import method_of


def material_notes(material: Solid) -> list[str]:
    notes = []
    is_unused = material.own("disorder") is not None and not material.is_repeated
    if material.given_energies is not None and is_unused:
        notes.append(f"{material.prefix}disorder is not used, because site energies are given")
    if material.spectral_density is not None:
        notes += _table_notes(material.spectral_density)
    if any(len(mode) == 2 for mode in material.bath_modes or ()):
        notes.append(
            f"bath_modes: modes without a width get {WIDTH_SHARE:.0%} of their energy. With few "
            "modes, and none below kT, the rates depend on that choice; "
            f"{material.prefix}bath_reorganisation_energy adds the continuum of the surroundings"
        )
    return notes + (_sample_notes(material) if material.snapshots else [])


def _table_notes(table: Floats) -> list[str]:
    notes, density = [], as_density(table)
    if table[-1, 1] > table[:, 1].max() / 100:
        notes.append(f"spectral_density has not died away at {table[-1, 0]:g} meV, where it is cut")
    if rows := len(density.onset.fitted):
        notes.append(
            f"spectral_density: its values up to {table[rows - 1, 0]:.3g} meV look like noise, and "
            f"are replaced by a fit to the next ones, which go as E^{density.exponent:.2g}"
        )
    if not density.onset.is_certain:
        notes.append(
            "spectral_density: its rows do not show how it goes to zero, which decides whether "
            f"polarons spread; it is taken to go as E^{density.exponent:.2g}. Give more rows, or "
            "smoother ones, at low energy"
        )
    return notes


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
        key = "bath_shape" if material.spectral_density is None else "spectral_density"
        return [
            f"{key}: the bath is not super-Ohmic, so kappa is zero and no polaron spreads. "
            f"{method_of(point.asked).label} is run as hops between sites at the golden-rule rate, "
            f"which is method: {point.settings.method}. To keep the delocalisation, "
            + steady_remedy()
        ]
    return _sign_notes(material) if method_of(point.settings).theory.delocalised else []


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
