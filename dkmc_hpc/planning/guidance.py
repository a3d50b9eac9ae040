"""Which theory suits a material. "Which method?" in the docs has the evidence."""

import numpy as np

from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.period import NO_LIMIT, steady_remedy
from dkmc_hpc.planning.period_choice import LONGEST_DENSE
from dkmc_hpc.planning.period_pilot import period_pilot
from dkmc_hpc.planning.period_plan import ROUGHEST
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.planning.validity import bath_notes
from dkmc_hpc.registry.methods import DEFAULT_METHOD, methods_that
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.secular import Secular

# The pilot's side: long enough for dipoles' main bonds, and the longest that it may grow to.
PILOT_SIDE, LONGEST_PILOT = 5, 2048
# Up to this ratio of dKMC's conductance to KMC's, delocalisation hardly matters.
HARDLY_ENHANCED = 1.1
# A given sample is judged by sigma / kappa J alone. Drawn lattices have no limit below about this,
# by dimension. Fitted to their pilots at sigma = 40 and 100 meV; a chain's is only a guess.
EXTENDED_BELOW = {1: 0.1, 2: 2.5, 3: 9.5}


def suited_theory(brief: Brief, plan: Plan) -> str:
    medium = brief.medium
    if bath_notes(medium):
        return "none is sure: they all need the polaron frame, which is poor for this bath"
    if medium.frame.phi0 == np.inf:
        return "KMC: this bath localises every state, and the other theories come down to it"
    if brief.is_crystal or (brief.is_repeated and medium.is_fixed):
        return f"without disorder, only PTRE: {steady_remedy()}"
    if not medium.is_uniform:
        typical = medium.frame.dressed(survey_medium(medium).typical_coupling_meV[0])
        is_extended = medium.energies.width < EXTENDED_BELOW[medium.dimension] * typical
        return f"by sigma / kappa J alone, {_without_a_limit() if is_extended else _with_a_limit()}"
    if (plan.far_share or 0) > NO_LIMIT[0] and brief.method.theory.delocalised:
        return _without_a_limit()
    if medium.energies.width > ROUGHEST * medium.frame.kT:
        return f"dKMC (method: {DEFAULT_METHOD}), or KMC; so much disorder has no steady state"
    secular, localised = (
        period_pilot(medium, theory, PILOT_SIDE, LONGEST_PILOT, Alone())
        for theory in (Secular(), StandardHopping())
    )
    if secular is None or localised is None:
        return _with_a_limit()
    if secular.has_no_limit(LONGEST_DENSE[medium.dimension]):
        return _without_a_limit()
    if np.exp(secular.log_conductances - localised.log_conductances).max() <= HARDLY_ENHANCED:
        baseline = methods_that(lambda method: method.is_baseline)
        return f"any: states are hardly delocalised, and method: {baseline} is the cheapest"
    if brief.is_dipolar:
        return f"PTRE, since dKMC's D keeps growing with dipole_range: {steady_remedy()}"
    return _with_a_limit()


def _without_a_limit() -> str:
    return f"PTRE, since dKMC has no limit here: {steady_remedy()}"


def _with_a_limit() -> str:
    coherent = methods_that(lambda method: method.theory.coherent)
    return (
        f"dKMC (method: {DEFAULT_METHOD}); it can lie several times above PTRE, so compare their "
        f"steady states (method: {coherent})"
    )


def theory_notes(brief: Brief) -> list[str]:
    return bath_notes(brief.medium) if brief.method.theory.in_polaron_frame else []
