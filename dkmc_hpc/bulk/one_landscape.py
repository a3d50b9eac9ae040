"""One supercell with its own carriers: where they rest, and the currents between them.

Each theory's S is a quadratic form in the steps d of its hops or bonds, and I = (1/2) dS/dd is the
current on one. Moving a site changes the steps but not S, so the currents into a site add up to
zero; and since S is quadratic, sum I d = S.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.bulk.carriers import own_filling, own_occupations
from dkmc_hpc.bulk.in_a_field import driving_share, own_drift
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.conduction import Currents
from dkmc_hpc.solvers.responses import Response


@dataclass(frozen=True, eq=False)
class Flow:
    """A row is a site, or a state that is nearest to that one of the supercell's `sites`.

    `currents`, in 1/fs, and `flux` are for a tilt of one kT a spacing. That is the solver's own
    value of sum I d, which owes nothing to the currents.
    """

    sites: Ints
    positions: Floats
    energies: Floats
    occupations: Floats
    currents: Currents
    flux: Floats
    residual: float = 0.0

    def times(self, factor: float) -> "Flow":
        """With so many times the carriers."""
        rows = self.sites, self.positions, self.energies, factor * self.occupations
        return Flow(*rows, self.currents.times(factor), factor * self.flux, self.residual)


def flow_of(
    whole: Supercell,
    landscape: Landscape,
    clusters: Sequence[Sequence[Response]],
    density: float | None,
    axis: int,
) -> Flow:
    """Each cluster has a response for each of its ends. At zero field, the tilt is along `axis`.

    Dilute carriers number one. As in a run, each cluster has its share of them, and so have the
    sites that are cut off.
    """
    region, parts = whole.region, []
    for ends in clusters:
        flow = _mean([_of_one(each, density, axis) for each in ends])
        share = len(ends[0].sample.region.ids) / len(region.ids)
        parts.append(flow if density else flow.times(share))
    solved = np.concatenate([ends[0].sample.region.ids for ends in clusters])
    if len(rest := np.flatnonzero(~np.isin(region.ids, solved))):
        medium = whole.medium
        energies = medium.frame.shifted(medium.energies.at(landscape, region))[rest]
        held, d = np.full(len(rest), density or 1 / len(region.ids)), medium.dimension
        parts.append(
            Flow(rest, region.positions[rest], energies, held, Currents.none(d), np.zeros(d))
        )
    return _joined(parts)


def _of_one(response: Response, density: float | None, axis: int) -> tuple[Flow, float]:
    """And the logarithm of its weight among the sample's ends."""
    sample, log_weight = response.sample, 0.0
    if sample.medium.force is None:
        states, kT = response.levels(), sample.medium.frame.kT
        level = own_filling(states, density)[0] if density else None
        filled = own_occupations(states, level)
        if level is None:
            log_weight = float(np.logaddexp.reduce(-states.energies / kT))
        conduction = response.conduction(level)
        scale, residual = float(np.exp(conduction.log_scale - log_weight)), conduction.residual
        flux = len(filled) * scale * conduction.tensor[axis]
        currents = Currents.none(len(flux))
        if conduction.tensor[axis, axis] > 0:
            currents = response.currents(axis, level, conduction).times(scale)
        positions, energies, filled = response.rows(filled)
    else:
        drift = own_drift(response.network, density, response.team)
        states, filled = response.network.states, drift.driven.occupations(drift.potentials)[0]
        carriers = 1 if density else filled.sum()
        scale, residual = driving_share(sample, drift) / carriers, states.residual
        flux, currents = len(filled) * scale * drift.current().flux, drift.currents().times(scale)
        positions, energies, filled = states.centres, states.energies, filled / carriers
    cell = sample.medium.geometry.enclosure
    sites, positions = cell.nearest(positions, sample.region.positions), cell.wrapped(positions)
    sites = sites if sample.cluster is None else sample.cluster.sites[sites]
    return Flow(sites, positions, energies, filled, currents, flux, residual), log_weight


def _mean(ends: list[tuple[Flow, float]]) -> Flow:
    """Their rows are the same sites."""
    if len(ends) == 1:
        return ends[0][0]
    logs = np.array([log_weight for _, log_weight in ends])
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    parts = [flow.times(weight) for (flow, _), weight in zip(ends, weights, strict=True)]
    return Flow(
        parts[0].sites,
        parts[0].positions,
        weights @ [part.energies for part in parts],
        np.sum([part.occupations for part in parts], axis=0),
        Currents.joined([part.currents for part in parts]).net(),
        np.sum([part.flux for part in parts], axis=0),
        max(part.residual for part in parts),
    )


def _joined(parts: list[Flow]) -> Flow:
    """With the rows in the order of their sites."""
    order = np.argsort(np.concatenate([part.sites for part in parts]), kind="stable")
    rows = np.split(np.argsort(order), np.cumsum([len(part.sites) for part in parts]))

    def column(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])[order]

    currents = [part.currents.between(own) for part, own in zip(parts, rows, strict=False)]
    return Flow(
        column("sites"),
        column("positions"),
        column("energies"),
        column("occupations"),
        Currents.joined(currents),
        np.sum([part.flux for part in parts], axis=0),
        max(part.residual for part in parts),
    )
