"""Warnings that follow from the input alone, and so are given before the run."""

from dkmc_hpc.model.bath import Bath
from dkmc_hpc.spec.materials import Solid
from dkmc_hpc.spec.settings import Settings


def bath_notes(bath: Bath, coupling: float) -> list[str]:
    """The polaron frame needs a bath that is strong, or fast, beside the coupling."""
    cutoff = bath.mean_phonon_energy / 3
    if cutoff < coupling and bath.reorganisation < coupling / 2:
        return [
            f"the bath is outside the theory's range: it is both weak (reorganisation energy "
            f"{bath.reorganisation:.3g} meV) and slow (cutoff {cutoff:.3g} meV) beside the "
            f"coupling ({coupling:.3g} meV), where the full polaron transformation is poor"
        ]
    if cutoff < coupling / 4:
        return [
            f"the bath is outside the theory's range: it is too slow (cutoff {cutoff:.3g} meV) to "
            f"follow a carrier with a coupling of {coupling:.3g} meV, so the full polaron "
            "transformation overstates the localisation"
        ]
    return []


def material_notes(material: Solid) -> list[str]:
    notes = []
    if material.given_energies is not None and material.own("disorder") is not None:
        notes.append(f"{material.prefix}disorder is not used, because site energies are given")
    if (table := material.spectral_density) is not None and table[-1, 1] > table[:, 1].max() / 100:
        notes.append(f"spectral_density has not died away at {table[-1, 0]:g} meV, where it is cut")
    return notes


def attempt_notes(material: Solid, reference: float | None, largest: float) -> list[str]:
    if not reference or not material.coupling_decay_length or largest < 1.05 * reference:
        return []
    return [
        f"attempt_frequency is the rate at site_spacing; closer sites hop up to "
        f"{(largest / reference) ** 2:.3g} times as fast"
    ]


def unused_settings(settings: Settings) -> list[str]:
    """These are not refused, because a sweep may need them for its other points."""
    notes = []
    if settings.method != "kmc" and settings.hopping_rate != "polaron":
        notes.append("hopping_rate is used only by method: kmc")
    if settings.hopping_rate != "miller_abrahams" and settings.attempt_frequency:
        notes.append("attempt_frequency is used only by hopping_rate: miller_abrahams")
    if settings.method == "kmc" and (settings.hopping_radius or settings.overlap_radius):
        notes.append("hopping_radius and overlap_radius are not used by method: kmc")
    return notes
