"""The theories that `method: auto` tries, from the soundest down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dkmc_hpc.methods import BASELINE, DEFAULT_METHOD, SECOND_OPINION, SOUNDEST
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.warnings.which_theory import (
    agrees_with_hopping,
    has_weak_bath,
    is_known_too_low,
    is_too_slow,
)
from dkmc_hpc.spec.settings import as_localised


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
