"""Plan couplings that fluctuate: a crystal's copies of its cell, and a landscape's snapshots."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.couplings import AntiperiodicCouplings
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.bias import FINEST_BIAS, allowed_bias, bias_of_both_ends
from dkmc_hpc.planning.green import needed_bytes, spectra_for
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem
from dkmc_hpc.planning.size_scan import (
    SHORTEST,
    SIDES,
    USUALLY_LONGEST,
    SmallSamples,
    scan_landscapes,
)
from dkmc_hpc.planning.supercell import SMALL_SIDE, USUAL_BIAS
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.conduction import Conduction
from dkmc_hpc.solvers.green_conduction import FluctuatingConduction
from dkmc_hpc.solvers.responses import ByGreensFunctions
from dkmc_hpc.team import Team, share_among_subteams
from dkmc_hpc.theories.green.theory import FEWEST_SNAPSHOTS, Green

# An axis of a crystal that is too short grows by this factor.
GROWTH = 1.5
# Unless a period is imposed, each half of the snapshots needs one with a planted bond and one
# without. A search, which measures nothing, takes the second number.
FEWEST_WITHOUT_A_PERIOD, UNMEASURED_SNAPSHOTS, MOST_SNAPSHOTS = 4, 16, 64


def chosen_repeat(
    problem: Problem,
    copies: Ints,
    cutoff_nm: float,
    repeated: Callable[[Ints], Problem],
    team: Team,
) -> Ints:
    """Collective. The copies on each axis of a crystal whose `problem` has the usual `copies`.

    The axis round which carriers interfere most grows, until that hardly biases the result. Each
    holds every bond once, and is twice as wide as any cutoff of the couplings.
    """
    medium, d, grows = problem.medium, int((copies > 1).sum()), copies > 1
    cell, cells = medium.geometry.enclosure, int(copies.prod())
    reach = np.abs(cell.fractions(cell.corner + medium.geometry.period().bond_vectors)).max(axis=0)
    reach = np.maximum(reach, cutoff_nm / medium.spacing_nm / cell.heights)
    first = (SIDES[d][0] if medium.has_fixed_means else SHORTEST[d]) ** d
    shrunk = np.rint(copies * min(first / medium.geometry.site_count, 1) ** (1 / d))
    copies = np.where(grows, np.maximum(shrunk, np.floor(2 * reach * copies + 1e-6) + 1), 1)
    is_strict = allowed_bias(problem.settings) < USUAL_BIAS
    most = (SIDES[d][-1] if is_strict else USUALLY_LONGEST[d]) ** d
    while True:
        gaps = _gaps(repeated(copies.astype(int)), np.flatnonzero(grows), team)
        longer = copies.copy()
        worst = np.flatnonzero(grows)[gaps.argmax()]
        longer[worst] = math.ceil(GROWTH * copies[worst])
        sites = int(longer.prod()) * medium.geometry.site_count // cells
        fits = sites <= most and needed_bytes(problem, sites) <= problem.settings.budget_bytes
        if not fits or -bias_of_both_ends(gaps.max()) <= allowed_bias(problem.settings):
            return copies.astype(int)
        copies = longer


def _gaps(problem: Problem, axes: Ints, team: Team) -> Floats:
    """Collective. Half the relative gap to antiperiodic ends on each axis, where it is widest."""
    medium, spectra = problem.medium, replace(spectra_for(problem), density=None)
    cell = medium.geometry.enclosure
    across = np.linalg.inv(cell.vectors)[:, axes]

    def version(flipped: int) -> Medium:
        marked = np.arange(medium.dimension) == flipped
        return replace(medium, couplings=AntiperiodicCouplings(medium.couplings, cell, 1 * marked))

    versions = [medium, *map(version, axes)]

    def solve(job: int, subteam: Team) -> Floats:
        number, which = divmod(job, len(versions))
        landscape = Landscape(CALIBRATION_SEED, number)
        sample = Supercell.of(Green(spectra=spectra), versions[which])
        found = ByGreensFunctions(sample, landscape, subteam).conduction()
        return np.asarray((across * (found.tensor @ across)).sum(axis=0))

    widths = [FEWEST_SNAPSHOTS] * (len(versions) * scan_landscapes(medium, False))
    found = np.reshape(share_among_subteams(team, solve, widths), (-1, len(versions), len(axes)))
    gaps = (found[:, :1] - found[:, 1:]) / (found[:, :1] + found[:, 1:] + 1e-300)
    # Rounded, so that another processor's last digits seldom change a plan.
    return np.asarray(np.sqrt(np.mean(gaps**2, axis=0)).max(axis=1).round(3))


def with_snapshots(plan: Plan, problem: Problem, team: Team) -> Plan:
    """Collective. They double until the share that is extrapolated is within the allowed bias.

    Under half of that share is left as an error; see "Fluctuating couplings" in docs/validation.md.
    """
    medium = problem.medium
    assert medium.fluctuations is not None and plan.spectra is not None
    shape = plan.steady.small_shape or [SMALL_SIDE[plan.dimension]] * plan.dimension
    samples = SmallSamples.of(problem, shape, folded=True)
    has_period = medium.fluctuations.kinds_of(samples.medium.geometry.period()) is not None
    count = FEWEST_SNAPSHOTS if has_period else FEWEST_WITHOUT_A_PERIOD
    if problem.held is not None:
        return replace(plan, coupling_snapshots=count if has_period else UNMEASURED_SNAPSHOTS)

    def share_of(found: Conduction) -> float:
        assert isinstance(found, FluctuatingConduction)
        return found.extrapolated

    while True:
        theory = Green(spectra=replace(plan.spectra, density=None), coupling_snapshots=count)
        (found,) = samples.conductions([theory], ByGreensFunctions, team)
        share = round(float(np.mean(list(map(share_of, found)))), 3)
        if share <= max(allowed_bias(problem.settings), FINEST_BIAS):
            return replace(plan, coupling_snapshots=count)
        if count == MOST_SNAPSHOTS:
            return replace(plan, coupling_snapshots=count).with_notes(
                f"{share:.0%} of the result is extrapolated from {count} snapshots of the "
                "couplings to endlessly many, and the error bar leaves out the error of that"
            )
        count *= 2
