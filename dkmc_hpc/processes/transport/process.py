"""Charge and exciton transport as processes: release carriers, and follow their moments."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dkmc_hpc.arrays import Ints
from dkmc_hpc.bulk.steady_state import SteadyExperiment
from dkmc_hpc.cache import Cache
from dkmc_hpc.errors import noting
from dkmc_hpc.inputs.carriers import ExcitonMaterial, Material
from dkmc_hpc.inputs.medium import (
    attempt_coupling,
    cloud_of,
    fluctuations_taken,
    medium_of,
    with_repeat,
)
from dkmc_hpc.inputs.rules import STEADY
from dkmc_hpc.inputs.settings import (
    Point,
    hops_by_attempts,
    method_of,
    stored_settings,
    unused_settings,
)
from dkmc_hpc.inputs.solid import Solid
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.methods import METHODS, SECOND_OPINION, SOUNDEST
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.planning.cost import effort_for
from dkmc_hpc.planning.fluctuations import chosen_repeat
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import (
    check_snapshots,
    planned_medium,
    problem_of,
    survey_medium,
    with_makeup,
)
from dkmc_hpc.planning.refusals import check_carrier
from dkmc_hpc.planning.routes import draft_plan, plan_on_tiles, plan_route
from dkmc_hpc.planning.steady import with_dilute_density, with_energy_axis, with_long_waves
from dkmc_hpc.planning.supercell import least_sides
from dkmc_hpc.planning.theory_choice import (
    Candidate,
    carrier_candidates,
    range_notes,
    recommends_green,
    second_opinion,
    suited_theory,
    too_low_notes,
)
from dkmc_hpc.planning.trial import Shortcut, carrier_shortcuts, smaller_carrier_plan
from dkmc_hpc.planning.windows import plan_window, thinning_warning
from dkmc_hpc.processes.process import Process
from dkmc_hpc.processes.transport.estimator import SamplingTimes
from dkmc_hpc.processes.transport.in_time import TransportEstimator
from dkmc_hpc.processes.transport.report import TRANSPORT_QUANTITIES, TransportReport
from dkmc_hpc.processes.transport.steady import SteadyEstimator
from dkmc_hpc.results.assumptions import (
    attempt_notes,
    check_fluctuations,
    end_time_choice,
    fluctuation_notes,
    material_notes,
    method_notes,
)
from dkmc_hpc.results.estimator import Estimator, StoredInput
from dkmc_hpc.results.implausible import material_warnings, network_warnings
from dkmc_hpc.results.limits import lifetime_warnings
from dkmc_hpc.solvers.solver import STATE_PROPERTIES, AnySolver, Tally, over_snapshots
from dkmc_hpc.solvers.walk import Explorer, path_columns
from dkmc_hpc.team import Team
from dkmc_hpc.units import FS_PER_S, NM_PER_M

NEAREST_STATE = -1

AnySolid = TypeVar("AnySolid", bound=Solid)

_REMEDY = "; run it afresh, with --force or another output"


@dataclass(frozen=True, eq=False, kw_only=True)
class Release(SteadyExperiment):
    """What every solver is asked, with the walk's starts and counts."""

    medium: Medium
    saved_trajectories: int

    def launch(self, explorer: Explorer, landscape: Landscape, numbers: range) -> Walkers:
        geometry = self.medium.geometry
        if self.start_anywhere:
            draws = landscape.uniforms(Stream.START, np.arange(numbers.start, numbers.stop))
            origins = geometry.site_positions((draws * geometry.site_count).astype(np.int64))
        else:
            origins = np.zeros((len(numbers), geometry.dimension))
        return Walkers(
            landscape.seed,
            landscape.number,
            numbers.start,
            keys=explorer.source.locate(origins),
            links=np.full(len(numbers), NEAREST_STATE),
            origins=np.ascontiguousarray(origins),
            times=self.times,
            periods=geometry.periods,
            values=geometry.dimension + STATE_PROPERTIES,
            recorded=self.saved_trajectories - numbers.start,
        )

    def count(self, walkers: Walkers, landscape: Landscape, numbers: range) -> Tally:
        _, hops, met_wall, _, _ = walkers.endings()
        sums = {
            "moments": walkers.moments(),
            "hops": np.asarray(hops.sum(), float),
            "met_wall": np.asarray(met_wall.sum(), float),
        }
        paths = {}
        if self.saved_trajectories:
            paths = path_columns(walkers.paths(), landscape, self.medium.spacing_nm)
        return Tally(len(numbers), sums, paths)


class CarrierProcess(Process[AnySolid]):
    """One charge or exciton in a solid, whatever is measured of it."""

    def input_warnings(self, point: Point[AnySolid]) -> list[str]:
        material, facts = point.material, survey_medium(problem_of(point).medium)
        found = material_warnings(material, point.settings, facts)
        return found + network_warnings(material, facts)

    def draft(self, point: Point[AnySolid]) -> Plan:
        material, settings, problem = point.material, point.settings, problem_of(point)
        medium, facts = problem.medium, survey_medium(problem.medium)
        reference = attempt_coupling(material, medium) if hops_by_attempts(settings) else None
        draft = draft_plan(problem, material.disorder_distribution, reference)
        taken = fluctuations_taken(point)
        draft = replace(
            draft, material=with_makeup(facts, material, medium, taken), fluctuations=taken
        )
        if problem.density:
            spacing = material.site_size ** (1 / material.dimension) * NM_PER_M
            draft = replace(draft, site_volume_nm3=float(f"{spacing**3:.12g}"))
        return draft.with_notes(
            *self.input_warnings(point),
            *range_notes(problem),
            *material_notes(material),
            *method_notes(point),
            *fluctuation_notes(point),
            *attempt_notes(material, reference, facts.largest_coupling_meV),
            *unused_settings(settings),
        )

    def solver(self, point: Point[AnySolid], plan: Plan, cache: Cache | None = None) -> AnySolver:
        effort = effort_for(point.settings, plan)

        def on_snapshot(snapshot: int) -> AnySolver:
            medium = planned_medium(point.material, plan, snapshot)
            sample, experiment = self.set_up(point, plan, medium)
            sample = replace(sample, cache=cache) if cache else sample
            return plan.method(point.settings).solver(sample, experiment, effort)

        return over_snapshots(on_snapshot, plan.frames, effort)

    @abstractmethod
    def set_up(self, point: Point[AnySolid], plan: Plan, medium: Medium) -> tuple[Any, Any]:
        """The solver's sample and experiment."""

    def single_carrier(self, point: Point[AnySolid]) -> Medium:
        return medium_of(point.material)

    def newly_read_keys(self, point: Point[AnySolid]) -> set[str]:
        return {"dynamic_disorder"} if point.material.has_listed_spreads else set()

    @staticmethod
    def as_auto_sees(point: Point[AnySolid]) -> Point[AnySolid]:
        """With as much of its fluctuations as any theory takes."""
        return point.with_settings(method=SOUNDEST) if point.material.fluctuates else point


class Transport(CarrierProcess[Solid]):
    estimator = TransportEstimator
    report = TransportReport
    quantities = TRANSPORT_QUANTITIES
    unsupported_keys = ("exciton_hamiltonian_radius", "exciton_hopping_radius", "window_states")

    def check(self, point: Point[Solid]) -> None:
        # A material that cannot be built has no warnings to add to its refusal.
        problem = problem_of(point)
        with noting(lambda: self.input_warnings(point)):
            self.refuse_unsupported(point.settings)
            check_fluctuations(point)
            SamplingTimes(point.settings).check()
            check_carrier(problem, self.draft(point).theory(point.settings))
            check_snapshots(point)

    def plan(self, point: Point[Solid], team: Team) -> Plan:
        point, repeat = _with_chosen_repeat(point, team)
        draft, problem = replace(self.draft(point), repeat=repeat), problem_of(point)
        with noting(lambda: self.input_warnings(point)):
            plan = plan_route(draft, problem, team)
            plan = plan or plan_on_tiles(draft, problem, partial(self.solver, point), team)
        if not point.settings.is_steady:
            plan = with_long_waves(plan, problem)
        elif point.material.charge and problem.held is None and not problem.density:
            plan = with_dilute_density(plan, problem)
        if point.settings.is_steady and problem.held is None:
            material, theory = point.material, plan.theory(point.settings)
            later = map(material.given_energies_of, range(1, plan.frames))
            given = [material.own_sign * energies for energies in later if energies is not None]
            plan = with_energy_axis(plan, planned_medium(material, plan, 0), theory, given)
        plan = plan.with_notes(*too_low_notes(problem, plan))
        plan = replace(plan, choices=plan.choices + end_time_choice(point.settings))
        if plan.over_lifetime or problem.lifetime is None:
            return plan
        return plan.with_notes(*lifetime_warnings(problem.lifetime, point.settings))

    def plan_with_windows(self, point: Point[Solid], team: Team) -> Plan:
        draft, problem = self.draft(point), problem_of(point)
        if point.settings.is_steady:
            return plan_window(draft, problem, team)
        return plan_on_tiles(draft, problem, partial(self.solver, point), team)

    def set_up(self, point: Point[Solid], plan: Plan, medium: Medium) -> tuple[Any, Any]:
        settings, kind = point.settings, plan.method(point.settings).sample
        release = Release(
            medium=medium,
            times=SamplingTimes(settings).times,
            start_anywhere=plan.start == "anywhere",
            with_spread=settings.position == "spread",
            saved_trajectories=settings.saved_trajectories,
            lifetime=(point.material.lifetime or 0) * FS_PER_S if plan.over_lifetime else None,
            traps=plan.traps,
            response=plan.method(settings).response,
            steady=plan.steady,
            density=point.material.charge.density if point.material.charge else None,
            is_drawn=plan.stands_for_more,
            is_pooled=plan.is_pooled,
            snapshots=plan.frames,
        )
        duration = settings.seconds * FS_PER_S
        return kind(plan.theory(settings), medium, plan.window, duration), release

    def sweep_group(self, point: Point[Solid]) -> str | None:
        method = method_of(point.settings)
        charge = point.material.charge
        has_network = method.has_hops or (charge is not None and np.any(charge.field))
        if not (point.settings.is_steady and method.theory.delocalised and has_network):
            return None
        return str(point.stored_input() | {"carrier_density": None, "field": None})

    def estimator_for(self, stored_input: StoredInput, plan: Plan) -> Estimator:
        if stored_settings(stored_input).is_steady:
            return SteadyEstimator(stored_input, plan)
        return super().estimator_for(stored_input, plan)

    def shortcuts(self, point: Point[Solid], plan: Plan) -> list[Shortcut]:
        dipoles = point.material.dipoles
        return carrier_shortcuts(problem_of(point), plan, dipoles.reach if dipoles else None)

    def theories(self, points: Sequence[Point[Solid]]) -> list[Candidate]:
        localises = all(point.material.localises for point in points)
        return carrier_candidates([problem_of(self.as_auto_sees(p)) for p in points], localises)

    def suited_theory(self, point: Point[Solid], plan: Plan) -> str:
        return suited_theory(problem_of(point), plan, self._refusal_by(point, method=SOUNDEST))

    def second_opinion(self, point: Point[Solid]) -> str | None:
        problem = problem_of(point)
        if problem.method.theory.varies_its_frame or not recommends_green(problem):
            return None
        if self._refusal_by(point, method=SOUNDEST, end_time=STEADY):
            return None
        at_rest = dict.fromkeys(("field", "carrier_density") if point.material.charge else ())
        refusal = self._refusal_by(point, end_time=STEADY, **SECOND_OPINION, **at_rest)
        return second_opinion(problem, refusal)

    def _refusal_by(self, point: Point[Solid], **keys: Any) -> str | None:
        """That of a theory without hops, once the keys of hops are left out."""
        idle = [name for kind in METHODS[SOUNDEST].kinds for name in kind.unsupported_keys]
        return self.refusal(point, dict.fromkeys([*idle, "core_size", "saved_trajectories"]) | keys)

    def least_supercell(self, point: Point[Solid]) -> list[int]:
        return least_sides(problem_of(point))

    def trial_version(self, point: Point[Solid], plan: Plan) -> Plan:
        return smaller_carrier_plan(plan, problem_of(point))

    def with_many_starts(self, point: Point[Solid]) -> Point[Solid]:
        if not problem_of(point).stands_for_the_bulk:
            return point
        bulk = Point(replace(point.material, N=None), point.settings)
        return bulk.with_settings(start="anywhere", trajectory_iterations=None)

    def on_supercell_of(self, point: Point[Solid], plan: Plan) -> Point[Solid]:
        if plan.boundary != "periodic" or point.material.morphology is not None:
            return point
        sized = Point(replace(point.material, N=tuple(plan.shape)), point.settings)
        return sized.with_settings(period=None, boundary="periodic", start=plan.start)

    def as_it_began(self, point: Point[Solid], plan: Plan) -> Plan:
        return with_first_faults(point, plan)


def _with_chosen_repeat(point: Point[Solid], team: Team) -> tuple[Point[Solid], list[int] | None]:
    """Collective. Snapshots are dear, so such a crystal gets no more copies than it needs."""
    material, problem = point.material, problem_of(point)
    if problem.medium.fluctuations is None or material.repeat or not material.is_repeated:
        return point, None
    repeat, axes = np.array(material.layout().copies), material.layout().axes

    def repeated(copies: Ints) -> Point[Solid]:
        repeat[axes] = copies
        return Point(with_repeat(material, tuple(repeat.tolist())), point.asked, point.holds)

    cutoff = (material.coupling_cutoff or 0) * NM_PER_M
    copies = chosen_repeat(problem, repeat[axes], cutoff, lambda n: problem_of(repeated(n)), team)
    return repeated(copies), repeat.tolist()


class ChargeTransport(Transport):
    material = Material


class ExcitonTransport(Transport):
    material = ExcitonMaterial


def with_first_faults(point: Point[Solid], plan: Plan) -> Plan:
    settings, medium, notes = point.settings, problem_of(point).medium, []
    if hops_by_attempts(settings):
        used = _first_release_scale(point.material, plan) or medium.couplings.strength
        right = attempt_coupling(point.material, medium)
        if not np.isclose(used, right):
            notes.append(
                f"this file was begun by a release whose Miller-Abrahams rates are "
                f"{(right / used) ** 2:.3g} times the right ones{_REMEDY}"
            )
        plan = dataclasses.replace(plan, attempt_coupling=used)
    if plan.windows.thinned_window and (warning := thinning_warning(settings, medium)):
        notes.append(f"this file was begun with thinned windows, although {warning}{_REMEDY}")
    if not method_of(settings).solver.walks:
        notes.append("this file was begun by a release that counted too few carriers at the walls")
    return plan.with_notes(*notes)


def _first_release_scale(material: Solid, plan: Plan) -> float | None:
    """For a morphology it was the 95th percentile of |J|."""
    if material.morphology is None or material.dipoles:
        return None
    values = cloud_of(material, 0, plan.boundary == "periodic")[2]
    percentile = np.quantile(np.abs(values), 0.95, method="higher")
    return float(np.hypot(percentile, material.coupling_disorder))
