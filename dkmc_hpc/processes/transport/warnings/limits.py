"""Warnings that a result has met a wall, the window's edge, the supercell or the clock."""

import numpy as np

from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.estimation.estimator import Averages, Estimator
from dkmc_hpc.methods import MOMENTS, SOUNDEST, STEADY_STATE
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.supercells.bias import (
    FEWEST_TRAPS,
    allowed_bias,
    fair_sample_bias,
    far_hop_shortfall,
    finite_size_bias,
    no_convergence_note,
    supercell_in_words,
    trap_share,
)
from dkmc_hpc.planning.supercells.lengths import is_too_short
from dkmc_hpc.planning.warnings.validity import (
    BIAS_MARGIN,
    LIFETIME_MISMATCH,
    MSD_AT_WALLS,
    NEGATIVE_POPULATION,
    NEGLIGIBLE_BIAS,
    RIM_WEIGHT,
    SHARE_AT_WALLS,
    SMALL_BIAS,
)
from dkmc_hpc.processes.transport.conditions import Conditions
from dkmc_hpc.spec.settings import Settings, method_of
from dkmc_hpc.theories.theory import Kinetic


def wall_warnings(conditions: Conditions, plan: Plan, averages: Averages) -> list[str]:
    """The few carriers that get as far as a wall can hold much of the MSD, and of its growth."""
    share, msd = averages["wall_fraction"], averages["msd_nm2"][-1]
    sides = [size * step for size, step in zip(plan.shape, plan.spacing_nm, strict=True) if size]
    held = share * (min(sides, default=0) / 2) ** 2
    if share <= SHARE_AT_WALLS and (plan.start != "centre" or held <= MSD_AT_WALLS * msd):
        return []
    return [
        f"{100 * share:.3g}% of carriers reached a wall, which lowers the result below that of the "
        f"bulk, often by many times that share; {enlarge(conditions, plan)}. If the walls are "
        "intended, read each axis from the tensor"
    ]


def lifetime_warnings(lifetime: float | None, settings: Settings) -> list[str]:
    end_time = settings.seconds
    if lifetime is None or abs(np.log(end_time / lifetime)) < np.log(LIFETIME_MISMATCH):
        return []
    if settings.is_steady:
        method = method_of(settings)
        cause = (
            "the average over their lifetime is left out, as when a sample is too large for it or "
            "its couplings fluctuate"
        )
        if not issubclass(method.theory, Kinetic):
            cause = f"{method.label} has no average over their lifetime, as method: {SOUNDEST} has"
        return [
            "the diffusion length takes the steady D, though excitons may decay before they reach "
            f"equilibrium, so it can be too short; {cause}"
        ]
    return [
        f"the diffusion length takes D at end_time ({picoseconds(end_time)}), but exciton_lifetime "
        f"is {picoseconds(lifetime)}; D falls with time, so set end_time to the lifetime"
    ]


def enlarge(conditions: Conditions, plan: Plan) -> str:
    if plan.bulk:
        return "give a longer period"
    if conditions.is_morphology and plan.boundary == "periodic":
        return "give a larger sample, or more copies of its cell with `repeat`"
    return "give a larger sample" if conditions.is_given else "raise N or leave it out"


def how_to_measure(conditions: Conditions) -> str:
    means = "A sweep over `repeat`" if conditions.is_morphology else "`dkmc converge`"
    return f"{means} measures this"


def image_warnings(conditions: Conditions, estimator: Estimator, averages: Averages) -> list[str]:
    plan, headline = estimator.plan, estimator.headline
    is_measured = plan.bulk and plan.dimension > 1 and plan.route == MOMENTS
    if plan.boundary != "periodic" or plan.draws_nothing or is_measured:
        return []
    descent = averages["energy_meV"][0] - averages["energy_meV"][-1]
    traps = np.prod(np.array(plan.shape, float)) * trap_share(descent, plan.foreseen.gaussian_width)
    if traps < FEWEST_TRAPS:
        return [
            f"the supercell is too small: it holds only about {traps:.1f} traps as deep as the "
            f"carriers sink, which can raise the result by tens of per cent; "
            + enlarge(conditions, plan)
        ]
    sides = np.array(plan.shape, float) * plan.spacing_nm
    travelled = np.sqrt(averages["axis_variance_nm2"])
    bias = bias_alone(plan, averages)
    value, error = averages[headline], averages[error_name(headline)]
    hidden = bias < SMALL_BIAS and bias * abs(value) < error
    if hidden or bias < max(NEGLIGIBLE_BIAS, (estimator.settings.goal or 0) / 2):
        return []
    return [
        f"the supercell ({sides.min():.3g} nm) is small beside the distance travelled "
        f"({travelled.max():.3g} nm on an axis): carriers meet images of the same traps, which "
        f"can bias the result by {min(bias, 1):.0%}; {enlarge(conditions, plan)}"
    ]


def bias_alone(plan: Plan, averages: Averages) -> float:
    """A bound for supercells that are not linked: by the distance, or as samples in equilibrium."""
    sides = np.array(plan.shape, float) * plan.spacing_nm
    by_distance = finite_size_bias(np.sqrt(np.abs(averages["axis_variance_nm2"])), sides)
    # A morphology's shape is in mean spacings, so it counts its sites as well.
    return min(by_distance, fair_sample_bias(plan.foreseen.disorder_in_kT, plan.shape))


def supercell_warnings(
    conditions: Conditions, estimator: Estimator, averages: Averages
) -> list[str]:
    plan, far = estimator.plan, estimator.far_share(averages)
    if estimator.does_not_converge(averages):
        return [no_convergence_note(plan, far)]
    is_estimated = plan.bulk or plan.route == STEADY_STATE
    bias = averages.get("period_bias", 0) if is_estimated else -far_hop_shortfall(far)
    if not estimator.method.sample.whole or plan.draws_nothing or estimator.method.theory.coherent:
        return []
    if plan.dimension == 1 and bias > 0:
        return []  # image_warnings has said it.
    if abs(bias) <= BIAS_MARGIN * allowed_bias(estimator.settings):
        return []
    if is_too_short(plan, estimator.settings):
        return []  # The plan has said it.
    return [
        f"a supercell of {supercell_in_words(plan)} biases the result by an estimated "
        f"{bias:+.0%}, so accuracy: {estimator.settings.accuracy:g} is not met; "
        f"{enlarge(conditions, plan)}. " + how_to_measure(conditions)
    ]


def population_warnings(averages: Averages) -> list[str]:
    lowest = float(np.min(averages.get("populations", 0)))
    if lowest >= -NEGATIVE_POPULATION:
        return []
    return [
        f"a site's population falls to {lowest:.2g}: the Redfield equation does not keep "
        "populations positive, and is outside its range here"
    ]


def rim_warnings(averages: Averages) -> list[str]:
    if not averages["rim_weight"] > RIM_WEIGHT:
        return []
    return [
        f"occupied states outgrow the window: {averages['rim_weight']:.1%} of their weight "
        "is in its outer half, so their centres and the result are unreliable; raise "
        "accuracy or hamiltonian_radius"
    ]
