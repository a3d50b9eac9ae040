"""Which theory suits a material, which `method: auto` tries, and where one is known to be wrong.

"Which method?" in the docs has the evidence.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.inputs.settings import DEFAULT_TARGET_ERROR, as_localised, hops_by_attempts
from dkmc_hpc.methods import BASELINE, DEFAULT_METHOD, SECOND_OPINION, SOUNDEST
from dkmc_hpc.model.couplings import DisorderedCouplings
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.bias import (
    NOT_CONVERGING,
    does_not_converge,
    steady_remedy,
    variational_remedy,
)
from dkmc_hpc.planning.green import (
    green_remedy,
    is_too_large,
    range_refusal,
    spectra_for,
    use_green,
)
from dkmc_hpc.planning.hopping import ROUGHEST
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem, survey_medium
from dkmc_hpc.planning.size_scan import SIDES, SmallSamples
from dkmc_hpc.solvers.responses import ByGreensFunctions, ByHops
from dkmc_hpc.team import ALONE
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.secular import Secular

# In kT: from about these couplings, the steady mobility by hops between sites, by PTRE and by dKMC
# is under half of that by Green's functions. Fitted at 300 K; see docs/validation.md.
HALVED_BY_HOPS, HALVED_BY_PTRE, HALVED_BY_DKMC = 0.4, 0.6, 1.0
# They hold at this disorder in kT. They go as its inverse, but rise by the second factor at most.
USUAL_DISORDER, MOST_WITHOUT_DISORDER = 3.9, 2.0
# They hold up to this reorganisation energy in kT. Beyond it, that for hops grows as this power.
USUAL_REORGANISATION, REORGANISATION_POWER = 3.9, 0.6
# A chain's barriers set its resistance, and tunnelling through them counts this much sooner.
IN_A_CHAIN = 1 / 3
# With a bath so weak and fast that kappa exceeds this, every theory errs either way.
WEAK_BATH_KAPPA = 0.6
# A given sample has no pilot, and is judged by sigma / kappa J alone. On drawn lattices dKMC does
# not converge below about this. Fitted at sigma = 40 and 100 meV; a chain's is only a guess.
EXTENDED_BELOW = {1: 0.1, 2: 2.5, 3: 9.5}
# Below this share of its halving coupling, KMC is usually within the second share in 2D and 3D.
HARDLY_ENHANCED, SMALL_GAP = 0.3, 0.2
# The variational frame needs a mean phonon energy of this many kT, and this many couplings. Against
# exact dynamics it is good at 7.2 kT and 2.5 couplings, and poor at 2.3 kT. The rest is a guess.
SLOW_IN_KT, SLOW_IN_COUPLINGS = 4.0, 1.5
# In kT a spacing: up to this force, theories that agree at zero field have agreed in the field too.
# In a stronger one, carriers tunnel out of dead ends, and KMC is far too low even at 1 meV.
STRONGEST_AGREEING_TILT = 0.5
# Fixed couplings give too high a result from the first number of kT, with disorder of less than the
# second share of the coupling. See "Fluctuating couplings" in docs/validation.md.
BAND_LIKE, NEARLY_ORDERED = 1.0, 0.5
# Below this kappa, the variational frame had two solutions on the 3D lattices that were tried.
STRONG_BATH = 0.1
HOPPING = f"dKMC (method: {DEFAULT_METHOD}), or KMC"


def _coupling(problem: Problem) -> float:
    return survey_medium(problem.medium).typical_coupling_meV[0]


def _halving_coupling(problem: Problem, usual: float) -> float:
    """In meV. No theory is further off than hops between sites are."""
    medium, kT = problem.medium, problem.medium.frame.kT
    strength = max(medium.frame.reorganisation / (USUAL_REORGANISATION * kT), 1)
    in_kT = max(usual, HALVED_BY_HOPS * strength**REORGANISATION_POWER)
    in_kT *= min(USUAL_DISORDER * kT / max(medium.energies.width, 1e-9), MOST_WITHOUT_DISORDER)
    return in_kT * kT * (IN_A_CHAIN if medium.dimension == 1 else 1)


def _is_extended(problem: Problem, plan: Plan) -> bool:
    medium = problem.medium
    if medium.is_uniform:
        return does_not_converge(plan, plan.foreseen.far_share or 0)
    dressed = medium.frame.dressed(_coupling(problem))
    return medium.energies.width < EXTENDED_BELOW[medium.dimension] * dressed


def _is_hardly_delocalised(problem: Problem) -> bool:
    is_weak = _coupling(problem) < HARDLY_ENHANCED * _halving_coupling(problem, HALVED_BY_HOPS)
    return is_weak and problem.medium.dimension > 1


def agrees_with_hopping(problem: Problem) -> bool:
    """Whether KMC is within the target error of the soundest theory. Small supercells show that
    only for Gaussian disorder, which has no rare sites that they would lack."""
    medium = problem.medium
    tilt = 0 if medium.force is None else math.hypot(*medium.force) / medium.frame.kT
    if tilt > STRONGEST_AGREEING_TILT or not (problem.disorder_in_kT and medium.is_uniform):
        return False
    goal = problem.settings.goal or DEFAULT_TARGET_ERROR
    return _is_hardly_delocalised(problem) and gap_to_hopping(problem) <= goal


def gap_to_hopping(problem: Problem) -> float:
    """In ln D, on small supercells. The root mean square counts a gap that only some show."""
    # Couplings this weak act by their mean squares.
    problem = replace(problem, medium=replace(problem.medium, fluctuations=None))
    samples = SmallSamples.of(problem, [SIDES[d := problem.medium.dimension][0]] * d)
    (hops,) = samples.log_conductances([StandardHopping()], ByHops, ALONE)
    if range_refusal(problem):
        (others,) = samples.log_conductances([Secular()], ByHops, ALONE)
    else:
        green = Green(spectra=replace(spectra_for(problem), density=None), ends="in_turn")
        (others,) = samples.log_conductances([green], ByGreensFunctions, ALONE)
    gaps = samples.excesses(others, hops)
    return round(float(np.sqrt(np.mean(gaps**2))), 3) if len(gaps) else math.inf


def has_weak_bath(problem: Problem) -> bool:
    frame = problem.medium.frame
    return frame.kappa > WEAK_BATH_KAPPA and _coupling(problem) > frame.reorganisation


def is_too_slow(problem: Problem) -> bool:
    """Whether the bath is, for the variational frame."""
    frame = problem.medium.frame
    slowest = max(SLOW_IN_KT * frame.kT, SLOW_IN_COUPLINGS * _coupling(problem))
    return frame.phi0 == math.inf or frame.mean_phonon_energy < slowest


def range_notes(problem: Problem) -> list[str]:
    """That the bath is outside the theory's range."""
    theory, frame = problem.method.theory, problem.medium.frame
    if theory.in_full_frame:
        return bath_notes(problem.medium)
    if theory.varies_its_frame:
        if is_too_slow(problem) and not _is_hardly_delocalised(problem):
            return [
                "the bath is slow or not super-Ohmic, so the variational frame tends to collapse "
                "or to jump. On small samples with such baths it was often off by over a factor of "
                "two; " + steady_remedy()
            ]
        return []
    if has_weak_bath(problem):
        return [
            f"the bath is weak (reorganisation energy {frame.reorganisation:.3g} meV) and fast "
            f"beside the coupling ({_coupling(problem):.3g} meV). On small samples like that, "
            "Green's functions were up to 2.6 times too high with disorder, and up to 8 times too "
            "low without it. The variational frame was nearer: "
            f"{variational_remedy(problem.medium)}"
        ]
    return []


def is_known_too_low(problem: Problem) -> bool:
    """Its steady transport. Miller-Abrahams rates claim no Hamiltonian."""
    theory = problem.method.theory
    if not theory.in_full_frame or hops_by_attempts(problem.settings):
        return False
    if theory.delocalised and problem.medium.frame.kappa > WEAK_BATH_KAPPA:
        return False
    usual = HALVED_BY_DKMC if theory.delocalised else HALVED_BY_HOPS
    halving = _halving_coupling(problem, HALVED_BY_PTRE if theory.coherent else usual)
    return _coupling(problem) >= halving


def too_low_notes(problem: Problem, plan: Plan) -> list[str]:
    """One that does not converge warns already."""
    method = problem.method
    if not is_known_too_low(problem):
        return []
    if method.has_eigenstate_hops and _is_extended(problem, plan):
        return []
    if problem.fluctuates and not method.theory.delocalised:
        return [
            f"{method.label} takes the mean of J^2, which holds only for weak couplings. At "
            f"{_coupling(problem):.3g} meV it can be many times off; {green_remedy(problem)}"
        ]
    return [
        f"at a coupling of {_coupling(problem):.3g} meV and this disorder, steady transport by "
        f"{method.label} is known to be too low, often by many times; " + green_remedy(problem)
    ]


def is_too_orderly(problem: Problem) -> bool:
    """Whether the fluctuations of real couplings would scatter more than its own disorder does."""
    medium, coupling = problem.medium, _coupling(problem)
    if not problem.method.theory.delocalised or problem.is_dipolar:
        return False
    disorder = medium.energies.width
    if isinstance(bonds := medium.couplings, DisorderedCouplings):
        coupling, disorder = bonds.mean.strength, math.hypot(disorder, bonds.width)
    return coupling >= BAND_LIKE * medium.frame.kT and disorder < NEARLY_ORDERED * coupling


def _other_advice(problem: Problem) -> str | None:
    """Where Green's functions are not the theory to use."""
    medium = problem.medium
    if medium.energies.width > ROUGHEST * medium.frame.kT:
        return f"{HOPPING}; so much disorder has no steady state"
    is_drawn = medium.is_uniform and not problem.correlation.any()
    is_measurable = is_drawn or (medium.geometry.periods.any() and not is_too_large(problem))
    if _is_hardly_delocalised(problem) and not (
        is_measurable and gap_to_hopping(problem) > SMALL_GAP
    ):
        return f"any: states are hardly delocalised, and method: {BASELINE} is the cheapest"
    if is_too_large(problem):
        return (
            f"{HOPPING}, which can be far too low. For Green's functions, {green_remedy(problem)}"
        )
    return None


def recommends_green(problem: Problem) -> bool:
    return _other_advice(problem) is None


def suited_theory(problem: Problem, plan: Plan, green_refusal: str | None) -> str:
    if other := _other_advice(problem):
        return other
    if green_refusal:
        return f"{HOPPING}. Green's functions are sounder, but would refuse it ({green_refusal})"
    advice = f"Green's functions, which are the nearest to exact dynamics: {use_green(problem)}"
    is_extended = (plan.foreseen.far_share or 0) > NOT_CONVERGING[0]
    fails = is_extended and problem.method.has_eigenstate_hops and not problem.settings.is_steady
    return f"{advice}. dKMC does not converge here" if fails else advice


def second_opinion(problem: Problem, refusal: str | None) -> str:
    """How to check Green's functions by the variational frame, unless that has a `refusal`."""
    if refusal or is_too_slow(problem):
        reason = refusal or "the bath is slow or not super-Ohmic"
        return f"the variational frame cannot serve ({reason})"
    remarks = [f"{variational_remedy(problem.medium)}; `dkmc check` with those keys times it"]
    if problem.density:
        remarks.append("It is for dilute carriers")
    if has_weak_bath(problem):
        remarks.append("With a bath this weak and fast it is the nearer of the two")
    if problem.medium.frame.kappa < STRONG_BATH:
        remarks.append("With a bath this strong its frame often jumps")
    return ". ".join(remarks)


@dataclass(frozen=True)
class Candidate:
    """The keys that choose a theory, and why it is the one to take if it can run.

    One with an `obstacle` could run, but is passed over."""

    keys: Mapping[str, str]
    reason: str
    obstacle: str | None = None


def hopping_candidates(localises: bool) -> list[Candidate]:
    """For any process."""
    if localises:
        return [
            Candidate({"method": BASELINE}, "in the polaron frame this bath lets no state spread")
        ]
    return [
        Candidate({"method": DEFAULT_METHOD}, "it keeps the delocalisation, which KMC leaves out"),
        Candidate({"method": BASELINE}, "no other theory is left"),
    ]


def carrier_candidates(
    problems: Sequence[Problem], localises: bool, too_slow: str | None = None
) -> list[Candidate]:
    """For one carrier. Each must suit every point of the sweep. The soundest may be `too_slow`."""
    if all(map(agrees_with_hopping, problems)):
        reason = "it is cheapest, and on small supercells theories agree within the target error"
        return [Candidate({"method": BASELINE}, reason)]
    hops = hopping_candidates(localises)
    if all(map(_hops_by_forster, problems)):
        hops = [Candidate({"method": BASELINE}, "dKMC overstates such weak dipolar coupling")]
    reason = "no other theory is as near to exact dynamics"
    if fluctuating := [problem for problem in problems if problem.fluctuates]:
        is_followed = all(problem.medium.fluctuations for problem in fluctuating)
        obstacle = "follow fluctuating couplings only in the steady state at zero field"
        return [
            Candidate({"method": SOUNDEST}, reason, None if is_followed else obstacle),
            Candidate({"method": BASELINE}, "no other theory takes couplings that fluctuate"),
        ]
    found = [Candidate({"method": SOUNDEST}, reason, too_slow), *hops]
    if all(_suits_the_variational_frame(problem) for problem in problems):
        reason = "with a bath this weak and fast, no other theory is as near to exact dynamics"
        found.insert(0, Candidate(SECOND_OPINION, reason))
    return found


def _suits_the_variational_frame(problem: Problem) -> bool:
    """It has only a steady state, and so no average over a lifetime."""
    is_timeless = problem.settings.is_steady and not problem.lifetime
    return is_timeless and has_weak_bath(problem) and not is_too_slow(problem)


def _hops_by_forster(problem: Problem) -> bool:
    """dKMC then mixes distant resonant sites; see "Dipolar excitons" in docs/validation.md."""
    by_kmc = replace(problem, settings=as_localised(problem.settings))
    return problem.is_dipolar and not is_known_too_low(by_kmc)


def bath_notes(medium: Medium) -> list[str]:
    """The polaron frame needs a bath that is strong, or fast, beside the coupling."""
    frame, coupling = medium.frame, medium.couplings.strength
    if frame.phi0 == np.inf:
        if frame.reorganisation < coupling:
            return [
                f"the coupling ({coupling:.3g} meV) is not small beside the reorganisation energy "
                f"({frame.reorganisation:.3g} meV), so golden-rule hops are outside their range"
            ]
        return []
    cutoff = frame.mean_phonon_energy / 3
    if cutoff < coupling and frame.reorganisation < coupling / 2:
        return [
            f"the bath is outside the theory's range: it is both weak (reorganisation energy "
            f"{frame.reorganisation:.3g} meV) and slow (cutoff {cutoff:.3g} meV) beside the "
            f"coupling ({coupling:.3g} meV), where the full polaron transformation is poor"
        ]
    if cutoff < coupling / 4:
        return [
            f"the bath is outside the theory's range: it is too slow (cutoff {cutoff:.3g} meV) to "
            f"follow a carrier with a coupling of {coupling:.3g} meV, so the full polaron "
            "transformation overstates the localisation"
        ]
    return []
