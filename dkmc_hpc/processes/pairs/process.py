"""Charge separation and charge generation as processes."""

import math
from dataclasses import replace
from typing import ClassVar

from dkmc_hpc.cache import Cache
from dkmc_hpc.errors import noting
from dkmc_hpc.kinds import UNAVAILABLE
from dkmc_hpc.planning.cost.model import effort_for
from dkmc_hpc.planning.pairs.selected import with_growth
from dkmc_hpc.planning.pairs.windows import check_pair, pair_tiling, plan_pair
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.warnings.plausibility import COUPLING, DISORDER, LEVEL_DIFFERENCE
from dkmc_hpc.planning.warnings.stated_bath import (
    bath_assumptions,
    implausible_bath,
    localisation_note,
)
from dkmc_hpc.processes.pairs.estimator import GenerationEstimator, SeparationEstimator
from dkmc_hpc.processes.pairs.experiment import PairExperiment
from dkmc_hpc.processes.pairs.levels import blend_of
from dkmc_hpc.processes.pairs.material import ChargeGeneration, ChargeSeparation, Junction
from dkmc_hpc.processes.pairs.quantities import PAIR_QUANTITIES
from dkmc_hpc.processes.pairs.report import PairReport
from dkmc_hpc.processes.pairs.starts import starts_of
from dkmc_hpc.processes.pairs.tiles import PairRules, PairTiles
from dkmc_hpc.processes.pairs.window_growth import PROBING_HOPS, window_growth
from dkmc_hpc.processes.process import Process
from dkmc_hpc.solvers.solver import AnySolver
from dkmc_hpc.solvers.walk import Walk
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import method_of, unused_settings
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Hopping

# The ends of keys' names, and the values that are plausible for such keys.
_PLAUSIBLE = {
    "_disorder": DISORDER,
    "_coupling": COUPLING,
    **dict.fromkeys(("_gap", "_offset", "_binding_energy"), LEVEL_DIFFERENCE),
}


class PairProcess(Process[Junction]):
    report = PairReport
    quantities = PAIR_QUANTITIES
    needs = (Walk,)
    unsupported_keys: ClassVar[tuple[str, ...]] = (
        "end_time",
        "number_of_sampling_times",
        "sampling_times",
        "period",
        "overlap_radius",
        "buffer_sites",
    )
    refused_values = {
        ("boundary", "periodic"): UNAVAILABLE,
        ("start", "anywhere"): UNAVAILABLE,
        ("hopping_rate", "miller_abrahams"): UNAVAILABLE,
        ("cutoffs", "paper"): f"{UNAVAILABLE}; give hamiltonian_radius and hopping_radius",
    }

    def check(self, point: Point[Junction]) -> None:
        with noting(lambda: self.input_warnings(point)):
            self.refuse_unsupported(point.settings)
            check_pair(blend_of(point.material), point.settings)
            starts_of(point.material)

    def input_warnings(self, point: Point[Junction]) -> list[str]:
        junction = point.material
        found = [
            warning
            for name, value in junction.as_dict().items()
            for ending, plausible in _PLAUSIBLE.items()
            if name.endswith(ending) and value is not None
            for warning in plausible.warnings(name, abs(value))
        ]
        for bath, shift in zip(junction.baths, blend_of(junction).shifts, strict=True):
            found += implausible_bath(bath, -shift)
        return list(dict.fromkeys(found))

    def plan(self, point: Point[Junction], team: Team) -> Plan:
        junction = point.material
        notes = self.input_warnings(point) + unused_settings(point.settings)
        notes += dict.fromkeys(note for bath in junction.baths for note in bath_assumptions(bath))
        if method_of(point.asked).theory.delocalised:
            localising = (bath for bath in junction.baths if bath.localises)
            notes += dict.fromkeys(localisation_note(bath, point) for bath in localising)
        plan = plan_pair(blend_of(junction), point.settings, starts_of(junction).depth, notes, team)
        if (states := plan.windows.window_states or 1) == 1:
            return plan
        small, _ = _parts(point, plan.with_windows(window_states=states // 4))
        large, start = _parts(point, plan)
        rules = replace(start.rules, most_hops=PROBING_HOPS)
        short = replace(start, rules=rules, saved_trajectories=0)
        return with_growth(plan, window_growth(small, large, short, team))

    def solver(self, point: Point[Junction], plan: Plan, cache: Cache | None = None) -> AnySolver:
        effort = effort_for(point.settings, plan)
        return method_of(point.settings).solver(*_parts(point, plan), effort)


def _parts(point: Point[Junction], plan: Plan) -> tuple[PairTiles, PairExperiment]:
    junction, settings, blend = point.material, point.settings, blend_of(point.material)
    rules = PairRules(
        separation=junction.separation_cutoff / junction.site_spacing,
        most_hops=junction.maximum_hops_cutoff,
        exciton_weight=getattr(junction, "exciton_population_cutoff", 1.0),
        hopping_radius=plan.limits.hopping_radius,
        exciton_hopping_radius=plan.windows.exciton_hopping_radius or math.inf,
    )
    assert isinstance(theory := plan.theory(settings), Hopping)
    tiles = PairTiles(theory, blend, pair_tiling(blend, plan), rules)
    return tiles, PairExperiment(blend, rules, starts_of(junction), settings.saved_trajectories)


class Separation(PairProcess):
    material = ChargeSeparation
    estimator = SeparationEstimator
    unsupported_keys = (
        *PairProcess.unsupported_keys,
        "exciton_hamiltonian_radius",
        "exciton_hopping_radius",
    )


class Generation(PairProcess):
    material = ChargeGeneration
    estimator = GenerationEstimator

    def as_it_began(self, point: Point[Junction], plan: Plan) -> Plan:
        if method_of(point.settings).theory.delocalised:
            return plan
        return plan.with_notes(
            "this file was begun by a release whose KMC has another dipole range than its dKMC"
        )
