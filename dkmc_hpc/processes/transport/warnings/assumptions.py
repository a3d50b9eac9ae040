"""Warnings of what a run assumes, changes or leaves out of a transport input."""

import numpy as np

from dkmc_hpc.planning.supercells.bias import steady_remedy
from dkmc_hpc.planning.warnings.plausibility import STILL_SNAPSHOTS
from dkmc_hpc.processes.transport.material.carriers import DEFAULT_DIPOLE_RANGE
from dkmc_hpc.processes.transport.material.solid import Solid
from dkmc_hpc.spec.bath_rules import WIDTH_SHARE
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import method_of


def material_notes(material: Solid) -> list[str]:
    notes = []
    is_unused = material.own("disorder") is not None and not material.is_repeated
    if material.given_energies is not None and is_unused:
        notes.append(f"{material.prefix}disorder is not used, because site energies are given")
    if (table := material.spectral_density) is not None and table[-1, 1] > table[:, 1].max() / 100:
        notes.append(f"spectral_density has not died away at {table[-1, 0]:g} meV, where it is cut")
    if any(len(mode) == 2 for mode in material.bath_modes or ()):
        notes.append(
            f"bath_modes: modes without a width get {WIDTH_SHARE:.0%} of their energy. With few "
            "modes, and none below kT, the rates depend on that choice; "
            f"{material.prefix}bath_reorganisation_energy adds the continuum of the surroundings"
        )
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
        key = "bath_shape" if material.spectral_density is None else "spectral_density"
        return [
            f"{key}: the bath is not super-Ohmic, so kappa is zero and no polaron spreads. "
            f"{method_of(point.asked).label} is run as hops between sites at the golden-rule rate, "
            f"which is method: {point.settings.method}. To keep the delocalisation, "
            + steady_remedy()
        ]
    if material.has_unsigned_couplings and method_of(point.settings).theory.delocalised:
        return [
            "morphology: its file holds only J^2, so every coupling is taken to be positive. "
            "Delocalised states depend on the signs, and equal ones can move the result by a tenth "
            "or more; give the job file, such as iqm.jobs, as pair_couplings. KMC needs no signs"
        ]
    return []


def attempt_notes(material: Solid, reference: float | None, largest: float) -> list[str]:
    if not reference or not material.coupling_decay_length or largest < 1.05 * reference:
        return []
    return [
        f"attempt_frequency is the rate at site_spacing; closer sites hop up to "
        f"{(largest / reference) ** 2:.3g} times as fast"
    ]
