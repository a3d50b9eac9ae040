"""The conductance of an endless drawn chain. Resistances add, so rare barriers set it."""

from collections.abc import Callable

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import log_empty, log_filled
from dkmc_hpc.model.planting import BarrierDraws
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.solvers.conduction import Conduction
from dkmc_hpc.theories.localised import Localised

# The grid of two neighbours' scores. Each landscape shifts it at random, which removes its bias.
SCORE_STEP, HIGHEST_SCORE = 0.25, 36.0
# With more of the resistance than this beside the grid's edge, or where rates vanish, it diverges.
SHARE_AT_THE_EDGE = 1e-3


def has_single_bonds(sample: WholePeriod) -> bool:
    """Whether each bond is a resistor of its own, which its two sites' energies alone fix."""
    is_plain = sample.medium.geometry.longest_bond == 1 and sample.medium.baths is None
    return isinstance(sample.theory, Localised) and is_plain


def bond_conduction(
    sample: WholePeriod,
    energies: DrawnEnergies,
    landscape: Landscape,
    fermi_level: float | None = None,
) -> Conduction:
    """One over the mean of 1/g, by quadrature over the two sites. Zero if that mean diverges."""
    assert isinstance(sample.theory, Localised)
    medium, frame = sample.medium, sample.medium.frame
    shifts = SCORE_STEP * landscape.uniforms(Stream.PLANTING, np.arange(2))
    first, own = np.meshgrid(
        *(np.arange(-HIGHEST_SCORE, HIGHEST_SCORE, SCORE_STEP) + shifts[:, None])
    )
    correlation = energies.covariances(medium.geometry.site_count)[1]
    second = correlation * first + np.sqrt(1 - correlation**2) * own
    levels = frame.shifted(energies.of_scores(np.array([first, second])))
    upper = levels.max(axis=0)
    couplings = np.resize(medium.couplings.on(landscape, sample.region), upper.shape)
    rates = sample.theory.rate(frame, couplings, upper - levels.min(axis=0))
    hops = rates > 1e-280
    if not hops.any():
        return Conduction(np.zeros((1, 1)))
    logs = upper / frame.kT - np.log(np.where(hops, rates, np.inf)) - (first**2 + own**2) / 2
    filled = np.zeros_like(upper)
    if fermi_level is not None:
        depths = (fermi_level - levels) / frame.kT
        logs -= fermi_level / frame.kT + log_empty(depths).sum(axis=0)
        filled = np.exp(log_filled(depths)).sum(axis=0)
    shares = np.exp(logs - logs.max())
    padded = np.pad(hops, 1)
    inside = padded[2:, 1:-1] & padded[:-2, 1:-1] & padded[1:-1, 2:] & padded[1:-1, :-2]
    if shares[~inside].sum() > SHARE_AT_THE_EDGE * shares.sum():
        return Conduction(np.zeros((1, 1)))
    resistance = shares.sum() * SCORE_STEP**2 / (2 * np.pi)
    energy, slope = (float(np.average(each, weights=shares)) for each in (upper, 1 - filled))
    return Conduction(np.array([[1 / resistance]]), -float(logs.max()), energy, slope=slope)


def ring_conduction(
    sample: WholePeriod,
    energies: DrawnEnergies,
    landscape: Landscape,
    barriers: tuple[tuple[int, float], ...],
    solve: Callable[[Floats], Conduction],
) -> Conduction:
    """From the landscape's ring, and the same with each of the `barriers` planted in it.

    `solve` takes a ring's site energies. If one ring's conductance is negative, so is the result.
    """
    natural = energies.scores(landscape, sample.region)
    draws = BarrierDraws(barriers, energies.covariances(len(natural)))
    # Each is planted at another place, so that they share little of their noise.
    places = np.linspace(0, len(natural), len(barriers), endpoint=False).astype(int)
    rings = [natural] + [
        natural + np.roll(shift, place) for shift, place in zip(draws.shifts, places, strict=True)
    ]
    found = [solve(energies.of_scores(ring)) for ring in rings]
    logs = np.array([
        -np.log(max(abs(each.tensor.item()), 1e-300)) - each.log_scale - np.log1p(draws.odds(ring))
        for each, ring in zip(found, rings, strict=True)
    ])  # fmt: skip
    shares = np.exp(logs - logs.max())
    energy, far = np.average([(c.transport_energy, c.far_share) for c in found], 0, shares)
    doubt, slope = np.average([(each.doubt, each.slope) for each in found], 0, shares)
    sign = -1 if any(each.tensor.item() < 0 and each.doubt < 1 for each in found) else 1
    tensor = np.array([[sign / shares.sum()]])
    return Conduction(tensor, -float(logs.max()), energy, far, doubt, slope)
