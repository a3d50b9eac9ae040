"""The conductance of an endless chain or stack with drawn energies.

Resistances add, so rare barriers set it. Where each bond is a resistor of its own, its mean
resistance is a double integral. Otherwise barriers are planted in rings.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.planting import Feature, drawn_energies, table_of, versions
from dkmc_hpc.model.energies import log_empty, log_filled
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.conduction import Conduction
from dkmc_hpc.theories.localised import Localised

# The grid of two neighbours' scores. Each landscape shifts it at random, which removes its bias.
SCORE_STEP, HIGHEST_SCORE = 0.25, 36.0
# With more of the resistance than this beside the grid's edge, or where rates vanish, it diverges.
SHARE_AT_THE_EDGE = 1e-3
# Bonds with under this share of the greatest heat are left out of its distribution.
NO_HEAT = 1e-8


def has_single_bonds(sample: Supercell) -> bool:
    """Whether each bond is a resistor of its own, and every site has the same energies and bath."""
    region, hosts = sample.region, drawn_energies(sample).hosts(np.zeros(1), sample.region)
    is_plain = (
        len(region.bonds) == len(region.ids) and (np.bincount(region.bonds.ravel()) == 2).all()
    )
    if sample.medium.is_polar_film:
        return False
    hops = isinstance(sample.theory, Localised)
    return bool(hops and is_plain and hosts is None and sample.medium.baths is None)


def bond_conduction(
    sample: Supercell, landscape: Landscape, fermi_level: float | None = None
) -> Conduction:
    """The squared step over the mean of 1/g. Zero if that mean diverges."""
    medium, frame, energies = sample.medium, sample.medium.frame, drawn_energies(sample)
    step = (
        np.ones(1)
        if sample.cluster is None
        else sample.cluster.translation / len(sample.region.ids)
    )
    shifts = SCORE_STEP * landscape.uniforms(Stream.PLANTING, np.arange(2))
    first, own = np.meshgrid(
        *(np.arange(-HIGHEST_SCORE, HIGHEST_SCORE, SCORE_STEP) + shifts[:, None])
    )
    correlation = energies.covariances(sample.region, np.arange(1))[1]
    second = correlation * first + np.sqrt(1 - correlation**2) * own
    levels = frame.shifted(energies.of_scores(np.array([first, second])))
    upper = levels.max(axis=0)
    couplings = medium.couplings.on(landscape, sample.region)
    # Every rate goes as J^2, so the bonds resist as if all had the harmonic mean of that.
    couplings = np.full(upper.shape, np.mean(1 / (couplings**2 + 1e-300)) ** -0.5)
    rates = sample.theory.rate(frame, couplings, upper - levels.min(axis=0))
    hops = rates > 1e-280
    if not hops.any():
        return Conduction(0 * np.outer(step, step))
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
        return Conduction(0 * np.outer(step, step))
    resistance = shares.sum() * SCORE_STEP**2 / (2 * np.pi)
    energy, slope = (float(np.average(each, weights=shares)) for each in (upper, 1 - filled))
    warm = shares > NO_HEAT
    heat = np.array([upper[warm], shares[warm] / shares.sum()])
    tensor = np.outer(step, step) / resistance
    return Conduction(tensor, -float(logs.max()), energy, slope=slope, heat=heat)


def ring_conduction(
    sample: Supercell,
    landscape: Landscape,
    barriers: Sequence[Sequence[float]],
    solve: Callable[[Floats | None], Conduction],
) -> Conduction:
    """`barriers` are widths and heights. A single site that resists as exp(E / kT) is added.

    `solve` takes a ring's site energies. If one ring's conductance is negative, so is the result.
    """
    table = table_of(sample)
    along = np.ones(1) if sample.cluster is None else sample.cluster.directions[0]
    features = [Feature.shifted(table, height, int(width)) for width, height in barriers]
    if sample.medium.energies.width:
        features.append(Feature.of(table, table.energies / sample.medium.frame.kT))
    rings = versions(sample, landscape, features)
    found = [solve(ring.energies) for ring in rings]
    conductances = np.array([np.trace(each.tensor) for each in found])
    logs = np.array(
        [ring.log_weight - each.log_scale for ring, each in zip(rings, found, strict=True)]
    )
    logs -= np.log(np.abs(conductances).clip(1e-300))
    shares = np.exp(logs - logs.max())
    values = [(c.transport_energy, c.far_share, c.residual, c.slope) for c in found]
    energy, far, residual, slope = np.average(values, 0, shares)
    is_negative = ((conductances < 0) & [each.residual < 1 for each in found]).any()
    tensor = np.outer(along, along) * (-1 if is_negative else 1) / shares.sum()
    heats = [
        ring.heat * [[1], [share]]
        for ring, share in zip(found, shares / shares.sum(), strict=True)
        if ring.heat is not None
    ]
    heat = np.hstack(heats) if heats else None
    return Conduction(tensor, -float(logs.max()), energy, far, residual, slope, heat)
