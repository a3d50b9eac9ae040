"""Charge and exciton transport as processes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dkmc_hpc.analysis.estimator import Estimator, StoredInput
from dkmc_hpc.errors import noting
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.advice import carrier_shortcuts
from dkmc_hpc.planning.carrier_plan import check_carrier, draft_plan, plan_on_tiles
from dkmc_hpc.planning.carrier_windows import plan_window
from dkmc_hpc.planning.cost import effort_for
from dkmc_hpc.planning.guidance import range_notes, suited_theory, too_low_notes
from dkmc_hpc.planning.period_choice import least_sides
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.routes import plan_route
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.planning.trial import smaller_carrier_plan
from dkmc_hpc.processes.process import Process, theory_for
from dkmc_hpc.processes.transport.coherent import CoherentEstimator
from dkmc_hpc.processes.transport.composition import with_makeup
from dkmc_hpc.processes.transport.crowded import CrowdedEstimator
from dkmc_hpc.processes.transport.doubts import material_doubts, network_doubts
from dkmc_hpc.processes.transport.estimator import ChargeEstimator, ExcitonEstimator
from dkmc_hpc.processes.transport.experiment import Release
from dkmc_hpc.processes.transport.first_release import with_first_faults
from dkmc_hpc.processes.transport.green import CrowdedGreenEstimator, GreenEstimator
from dkmc_hpc.processes.transport.limits import lifetime_warnings
from dkmc_hpc.processes.transport.material import ExcitonMaterial, Material
from dkmc_hpc.processes.transport.medium import (
    attempt_coupling,
    brief_of,
    check_frames,
    medium_of,
    planned_medium,
)
from dkmc_hpc.processes.transport.notes import attempt_notes, material_notes, method_notes
from dkmc_hpc.processes.transport.quantities import TRANSPORT_QUANTITIES
from dkmc_hpc.processes.transport.report import TransportReport
from dkmc_hpc.processes.transport.sampling_times import SamplingTimes
from dkmc_hpc.processes.transport.solid import Solid
from dkmc_hpc.processes.transport.steady import SteadyEstimator
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.shelf import Shelf
from dkmc_hpc.solvers.companions import Companions
from dkmc_hpc.solvers.filling import Crowd
from dkmc_hpc.solvers.frames import FrameByFrame, over_frames
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import hops_by_attempts, method_of, stored_settings, unused_settings
from dkmc_hpc.team import Team
from dkmc_hpc.units import FS_PER_S, NM_PER_M


class Transport(Process[Solid]):
    report = TransportReport
    quantities = TRANSPORT_QUANTITIES
    meaningless_keys = ("exciton_hamiltonian_radius", "exciton_hopping_radius")

    def check(self, point: Point[Solid]) -> None:
        # A material that cannot be built has no doubts to add to its refusal.
        brief = brief_of(point)
        with noting(lambda: self.doubts(point)):
            self.refuse_unsupported(point.settings)
            SamplingTimes(point.settings).check()
            check_carrier(brief, theory_for(point.settings, self.draft(point)))
            check_frames(point)

    def doubts(self, point: Point[Solid]) -> list[str]:
        material, facts = point.material, survey_medium(brief_of(point).medium)
        return material_doubts(material, point.settings, facts) + network_doubts(material, facts)

    def plan(self, point: Point[Solid], team: Team) -> Plan:
        draft, brief = self.draft(point), brief_of(point)
        with noting(lambda: self.doubts(point)):
            plan = plan_route(draft, brief, theory_for(point.settings, draft), team)
            plan = plan or plan_on_tiles(draft, brief, partial(self.solver, point), team)
        plan = plan.with_notes(*too_low_notes(brief, plan))
        if plan.over_lifetime:
            return plan
        return plan.with_notes(*lifetime_warnings(point.material.lifetime, point.settings))

    def plan_with_windows(self, point: Point[Solid], team: Team) -> Plan:
        draft, brief = self.draft(point), brief_of(point)
        if point.settings.is_steady:
            return plan_window(draft, brief, team)
        return plan_on_tiles(draft, brief, partial(self.solver, point), team)

    def draft(self, point: Point[Solid]) -> Plan:
        material, settings, brief = point.material, point.settings, brief_of(point)
        doubts, largest = self.doubts(point), survey_medium(brief.medium).largest_coupling_meV
        reference = attempt_coupling(material, brief.medium) if hops_by_attempts(settings) else None
        draft = draft_plan(brief, material.disorder_distribution, reference)
        if draft.material is not None:
            draft = replace(draft, material=with_makeup(draft.material, material))
        if brief.density:
            spacing = material.site_size ** (1 / material.dimension) * NM_PER_M
            draft = replace(draft, site_volume_nm3=float(f"{spacing**3:.12g}"))
        return draft.with_notes(
            *doubts,
            *range_notes(brief),
            *material_notes(material),
            *method_notes(point),
            *attempt_notes(material, reference, largest),
            *unused_settings(settings),
        )

    def solver(self, point: Point[Solid], plan: Plan) -> Solver[Any, Any]:
        effort = effort_for(point.settings, plan)
        return over_frames(partial(self._solver_on, point, plan), plan.frames, effort)

    def _solver_on(self, point: Point[Solid], plan: Plan, frame: int) -> Solver[Any, Any]:
        settings, method = point.settings, method_of(point.settings).along(plan.route)
        medium = planned_medium(point.material, plan, frame)
        density = point.material.charge.density if point.material.charge else None
        release = Release(
            medium,
            times=SamplingTimes(settings).times,
            start_anywhere=plan.start == "anywhere",
            with_spread=settings.position == "spread",
            saved_trajectories=settings.saved_trajectories,
            lifetime=(point.material.lifetime or 0) * FS_PER_S if plan.over_lifetime else None,
            trap_energy=plan.trap_energy,
            plants_traps=plan.planted,
            companions=Companions(plan.companions, plan.rough_share, plan.localised_companions),
            cluster=tuple(plan.cluster) if plan.cluster else None,
            barriers=tuple((int(width), height) for width, height in plan.barriers),
            crowd=Crowd(density, plan.fermi_level, plan.driven_level),
        )
        duration = settings.seconds * FS_PER_S
        sample = method.sample(theory_for(settings, plan), medium, plan.window, duration)
        return method.solver(sample, release, effort_for(settings, plan))

    def kinship(self, point: Point[Solid], plan: Plan) -> str | None:
        theory = method_of(point.settings).theory
        if not (point.settings.is_steady and theory.delocalised and theory.in_polaron_frame):
            return None
        keys = point.stored_input() | {"carrier_density": None, "field": None}
        return str((keys, plan.shape, plan.double_precision))

    def share_with_kin(self, solver: Solver[Any, Any], shelf: Shelf) -> None:
        if isinstance(solver, FrameByFrame):
            solver.prepare = partial(self.share_with_kin, shelf=shelf)
        elif isinstance(solver.sample, WholePeriod):
            solver.sample = replace(solver.sample, shelf=shelf)

    def estimator_for(self, stored_input: StoredInput, plan: Plan) -> Estimator:
        if (settings := stored_settings(stored_input)).is_steady:
            is_crowded = stored_input.get("carrier_density") or np.any(stored_input.get("field", 0))
            if not (theory := method_of(settings).theory).in_polaron_frame:
                return (CrowdedGreenEstimator if is_crowded else GreenEstimator)(stored_input, plan)
            if is_crowded:
                return CrowdedEstimator(stored_input, plan)
            return (CoherentEstimator if theory.coherent else SteadyEstimator)(stored_input, plan)
        return super().estimator_for(stored_input, plan)

    def shortcuts(self, point: Point[Solid], plan: Plan) -> list[str]:
        return carrier_shortcuts(point.settings, plan, brief_of(point).medium.force is not None)

    def suited_theory(self, point: Point[Solid], plan: Plan) -> str:
        return suited_theory(brief_of(point), plan)

    def least_period(self, point: Point[Solid]) -> list[int]:
        return least_sides(brief_of(point))

    def trial_version(self, point: Point[Solid], plan: Plan) -> Plan:
        return smaller_carrier_plan(plan, brief_of(point))

    def with_many_starts(self, point: Point[Solid]) -> Point[Solid]:
        if not brief_of(point).stands_for_the_bulk:
            return point
        bulk = Point(replace(point.material, N=None), point.settings)
        return bulk.with_settings(start="anywhere", trajectory_iterations=None)

    def on_period_of(self, point: Point[Solid], plan: Plan) -> Point[Solid]:
        if plan.boundary != "periodic" or point.material.morphology is not None:
            return point
        sized = Point(replace(point.material, N=tuple(plan.shape)), point.settings)
        return sized.with_settings(period=None, boundary="periodic", start=plan.start)

    def as_it_began(self, point: Point[Solid], plan: Plan) -> Plan:
        return with_first_faults(point, plan)

    def single_carrier(self, point: Point[Solid]) -> Medium:
        return medium_of(point.material)


class ChargeTransport(Transport):
    material = Material
    estimator = ChargeEstimator


class ExcitonTransport(Transport):
    material = ExcitonMaterial
    estimator = ExcitonEstimator
