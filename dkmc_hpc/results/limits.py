"""Warnings that one carrier's result has met a limit, each beside its threshold.

The limits are the walls, the window, the supercell, the clock, a solve that failed, a variational
frame that collapsed, and the Einstein relation. That fails for carriers which are still sinking,
since they spread by downhill hops, which a field hardly steers. Their energy is that of equilibrium
at some higher temperature, and qD/kT overshoots the drift mobility in proportion to it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.inputs.settings import Settings, method_of
from dkmc_hpc.inputs.solid import force_over_charge
from dkmc_hpc.methods import MOMENTS, SOUNDEST, STEADY_STATE
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.planning.bias import (
    BIAS_MARGIN,
    allowed_bias,
    fair_sample_bias,
    far_hop_shortfall,
    finite_size_bias,
    interference_bias,
    no_convergence_note,
    steady_remedy,
    supercell_in_words,
    trap_share,
)
from dkmc_hpc.planning.lengths import is_too_short
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.results.estimator import RIM_WEIGHT, Averages, Estimator, StoredInput
from dkmc_hpc.results.result import error_name
from dkmc_hpc.theories.theory import Kinetic
from dkmc_hpc.units import BOLTZMANN, MEV_PER_EV, NM_PER_M
from dkmc_hpc.wording import counted, picoseconds

# A supercell was 25% too fast with under 2 traps, and about 2% with this many.
FEWEST_TRAPS = 4
WEAK_FIELD = (
    "the field is too weak for its drift to show above the noise of diffusion; raise it toward "
    "1e7 V/m, or leave it out and read the Einstein mobility"
)

# qD/kT over the drift mobility, from which a run warns. The paper's 1D case has 2.
FAILING_RATIO = 2.5
# In kT. With less disorder than this, no distribution of carriers is far from equilibrium.
STRONG_DISORDER = 3
# In kT above equilibrium: from here the summary says that carriers are still sinking.
STILL_SINKING = 2
# A field is weak while it tilts neighbouring sites by less than this share of kT.
WEAK_TILT = 0.02
# D can fall nearly as 1/t, so at this ratio the diffusion length is off by up to a tenth.
LIFETIME_MISMATCH = 1.25
# Walls get a warning once this share of carriers has reached one, or holds this share of the MSD.
SHARE_AT_WALLS, MSD_AT_WALLS = 0.01, 0.02
# A supercell's bias is passed over below the first, and below the second if the error bar hides it.
NEGLIGIBLE_BIAS, SMALL_BIAS = 0.01, 0.05
# Supercells may hold more or fewer carriers than were asked for by this factor. Going the rest of
# the way along a slope then errs by some per cent.
MISSED_DENSITY = 2.0
# The Redfield equation does not keep populations positive. It may miss by this much.
NEGATIVE_POPULATION = 0.005
# The variational frame has collapsed where bonds keep less than the first share of their coupling,
# and jumps where its two solutions differ on over the second share of the sites.
COLLAPSED_DRESSING, UNDECIDED_SHARE = 0.1, 0.01


@dataclass(frozen=True)
class Conditions:
    """`field` is a vector in V/m, and `force` the same with the sign of the carrier's charge.

    A sample `is_given` as a morphology or as site energies.
    """

    T: float
    field: Floats
    force: Floats
    density: float | None
    dipole_range: float | None
    exciton_lifetime: float | None
    is_coupled: bool
    is_morphology: bool
    is_given: bool
    is_charge: bool
    has_coupling_disorder: bool
    has_special_axes: bool

    @classmethod
    def of(cls, stored: StoredInput) -> "Conditions":
        """Charges and excitons lack each other's keys, and old files lack new ones."""
        is_morphology = stored["morphology"] is not None
        per_axis = map(stored.get, ("N", "site_spacing", "electronic_coupling", "dynamic_disorder"))
        unequal = any(isinstance(v, list | tuple) and len(set(v)) > 1 for v in per_axis)
        field, d = stored.get("field", 0.0), stored["dimension"]
        return cls(
            T=stored["T"],
            field=field_vector(field, d),
            force=force_over_charge(field, stored.get("carrier"), d),
            density=stored.get("carrier_density") or None,
            dipole_range=stored.get("dipole_range"),
            exciton_lifetime=stored.get("exciton_lifetime"),
            is_coupled=stored["electronic_coupling"] != 0 or bool(stored.get("dynamic_disorder")),
            is_morphology=is_morphology,
            is_given=is_morphology or stored["site_energies"] is not None,
            is_charge="field" in stored,
            has_coupling_disorder=bool(stored["coupling_disorder"]),
            has_special_axes=d > 1 and (unequal or is_morphology),
        )

    @property
    def kT(self) -> float:
        return BOLTZMANN * self.T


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


def steady_warnings(conditions: Conditions, estimator: Estimator, averages: Averages) -> list[str]:
    if estimator.method.theory.coherent:
        found = _failed_solves(conditions, estimator, averages) + interference_warnings(
            conditions, estimator, averages
        )
    else:
        found = supercell_warnings(conditions, estimator, averages)
        if not averages[estimator.headline] > 0:
            found.append("no path of hops crosses the supercell, so the steady mobility is zero")
    density, solved = conditions.density, averages.get("solved_density")
    if density and solved:
        odds = solved / density * (1 - density) / max(1 - solved, 1e-300)
        if not 1 / MISSED_DENSITY < odds < MISSED_DENSITY:
            found.append(
                f"the supercells held {solved:.4g} carriers a site in place of {density:.4g}, "
                "so the result is extrapolated further than its error bar allows for"
            )
    return found + frame_warnings(averages)


def _failed_solves(conditions: Conditions, estimator: Estimator, averages: Averages) -> list[str]:
    plan = estimator.plan
    negative = f"when a deep trap's state reaches round the supercell ({enlarge(conditions, plan)})"
    causes = {
        "unsettled_count": "the equations did not converge, as when "
        + str(estimator.method.response.fails_when),
        "negative_count": "D was negative along some axis, as the Redfield equation can give "
        + ("across a high barrier" if plan.steady.barriers else negative),
    }
    outcome = "the averages leave such landscapes out, which can bias them"
    if np.isnan(averages[estimator.headline]):
        outcome = "there is no result"
    return [
        ("on this sample" if estimator.is_exact else f"on {counted(count, 'landscape')}")
        + f" {cause}; {outcome}"
        for name, cause in causes.items()
        if (count := averages[name])
    ]


def interference_warnings(
    conditions: Conditions, estimator: Estimator, averages: Averages
) -> list[str]:
    """It must not hide behind a bias of the other sign."""
    plan = estimator.plan
    bias = interference_bias(plan)
    if not is_too_short(plan, estimator.settings):  # The plan has said that.
        bias = max(averages.get("period_bias", 0), bias, key=abs)
    if abs(bias) <= BIAS_MARGIN * allowed_bias(estimator.settings):
        return []
    return [
        f"the result has not settled on a supercell of {supercell_in_words(plan)}, which biases "
        f"it by an estimated {bias:+.0%}; {enlarge(conditions, plan)}. "
        + how_to_measure(conditions)
    ]


def frame_warnings(averages: Averages) -> list[str]:
    if "bond_dressing" not in averages:
        return []
    dressing, undecided = averages["bond_dressing"], averages["undecided_share"]
    if dressing < COLLAPSED_DRESSING:
        return [
            f"the variational frame has collapsed: bonds keep {dressing:.1%} of their coupling, "
            "which leaves little but hops between sites, and those can be far too slow; "
            + steady_remedy()
        ]
    if undecided > UNDECIDED_SHARE:
        return [
            f"the variational frame has two solutions, which differ on {undecided:.0%} of the "
            "sites. The result jumps where they change places, and is no better than a factor of "
            f"two; {steady_remedy()}"
        ]
    return []


def einstein_mobility(diffusion_cm2_s: Floats, temperature: float) -> Floats:
    return diffusion_cm2_s * MEV_PER_EV / (BOLTZMANN * temperature)


def mobilities(diffusion: Mapping[str, Floats], temperature: float) -> dict[str, Floats]:
    """One for each diffusion constant, named after it."""
    return {
        name.replace("diffusion", "mobility").replace("2_s", "2_Vs"): einstein_mobility(
            D, temperature
        )
        for name, D in diffusion.items()
    }


def warnings(conditions: Conditions, plan: Plan, averages: Averages) -> list[str]:
    lost = drift_is_lost(conditions, plan, averages)
    return ([WEAK_FIELD] if lost else []) + _einstein_failures(conditions, plan, averages)


def drift_is_lost(conditions: Conditions, plan: Plan, averages: Averages) -> bool:
    if "drift_mobility_cm2_Vs" not in averages or not averages["mobility_cm2_Vs"] > 0:
        return False
    tilt = np.linalg.norm(conditions.field) * max(plan.spacing_nm) / NM_PER_M * MEV_PER_EV
    noisy = averages["drift_mobility_error_cm2_Vs"] > averages["mobility_cm2_Vs"] / 2
    return bool(noisy and tilt < WEAK_TILT * conditions.kT)


def _einstein_failures(conditions: Conditions, plan: Plan, averages: Averages) -> list[str]:
    start = "carriers are far from equilibrium, so the Einstein relation fails: the mobility qD/kT"
    drift = averages.get("drift_mobility_cm2_Vs", 0)
    if drift > 3 * averages.get("drift_mobility_error_cm2_Vs", 0):
        einstein = averages["mobility_cm2_Vs"]
        if not einstein - averages["mobility_error_cm2_Vs"] > FAILING_RATIO * drift:
            return []
        return [f"{start} is {einstein / drift:.2g} times the drift mobility; quote the latter"]
    if plan.foreseen.thermal_energies is None or plan.material is None:
        return []
    energy = averages["energy_meV"][-1] - np.nan_to_num(averages["energy_error_meV"][-1])
    weak = plan.material.disorder_meV[0] < STRONG_DISORDER * conditions.kT
    if weak or energy <= plan.foreseen.thermal_energies[1]:
        return []
    return [
        f"{start} is likely to be several times the drift mobility, which a run with a field of "
        "about 1e7 V/m measures"
    ]


def einstein_remark(conditions: Conditions, plan: Plan, averages: Averages) -> str | None:
    """For the summary of a run whose carriers are still sinking, however mildly."""
    if "mobility_cm2_Vs" not in averages or not plan.foreseen.thermal_energies:
        return None
    if (
        averages["energy_meV"][-1]
        < plan.foreseen.thermal_energies[0] + STILL_SINKING * conditions.kT
    ):
        return None
    return "carriers are not in equilibrium, so it can exceed the drift mobility"
