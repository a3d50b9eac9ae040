"""Charge and exciton transport as processes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dkmc_hpc.errors import noting
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.carrier_plan import check_carrier, draft_plan, plan_carrier
from dkmc_hpc.planning.convergence import stands_for_the_bulk
from dkmc_hpc.planning.cost import effort_for
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.planning.trial import smaller_carrier_plan
from dkmc_hpc.planning.validity import bath_notes
from dkmc_hpc.processes.process import Process, theory_for
from dkmc_hpc.processes.transport.doubts import (
    attempt_notes,
    material_doubts,
    material_notes,
    network_doubts,
)
from dkmc_hpc.processes.transport.estimator import ChargeEstimator, ExcitonEstimator
from dkmc_hpc.processes.transport.experiment import Release
from dkmc_hpc.processes.transport.first_release import with_first_faults
from dkmc_hpc.processes.transport.limits import lifetime_warnings
from dkmc_hpc.processes.transport.material import ExcitonMaterial, Material, Solid
from dkmc_hpc.processes.transport.medium import attempt_coupling, brief_of, medium_of
from dkmc_hpc.processes.transport.quantities import TRANSPORT_QUANTITIES
from dkmc_hpc.processes.transport.report import TransportReport
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import hops_by_attempts, method_of, unused_settings
from dkmc_hpc.team import Team
from dkmc_hpc.units import FS_PER_S


class Transport(Process[Solid]):
    report = TransportReport
    quantities = TRANSPORT_QUANTITIES
    meaningless_keys = ("exciton_hamiltonian_radius", "exciton_hopping_radius")

    def check(self, point: Point[Solid]) -> None:
        # A material that cannot be built has no doubts to add to its refusal.
        brief = brief_of(point)
        with noting(lambda: self.doubts(point)):
            self.refuse_unsupported(point.settings)
            check_carrier(brief)

    def doubts(self, point: Point[Solid]) -> list[str]:
        material, facts = point.material, survey_medium(brief_of(point).medium)
        return material_doubts(material, point.settings, facts) + network_doubts(material, facts)

    def plan(self, point: Point[Solid], team: Team) -> Plan:
        material, settings, brief = point.material, point.settings, brief_of(point)
        doubts, largest = self.doubts(point), survey_medium(brief.medium).largest_coupling_meV
        reference = attempt_coupling(material, brief.medium) if hops_by_attempts(settings) else None
        draft = draft_plan(brief, material.disorder_distribution, reference).with_notes(
            *doubts,
            *bath_notes(brief.medium),
            *material_notes(material),
            *attempt_notes(material, reference, largest),
            *lifetime_warnings(material.lifetime, settings.end_time),
            *unused_settings(settings),
        )
        with noting(lambda: doubts):
            return plan_carrier(draft, brief, partial(self.solver, point), team)

    def solver(self, point: Point[Solid], plan: Plan) -> Solver[Any, Any]:
        settings, method = point.settings, method_of(point.settings)
        shape = None if point.material.morphology else tuple(plan.shape)
        medium = medium_of(point.material, shape, plan.boundary == "periodic")
        duration = settings.end_time * FS_PER_S
        release = Release(
            medium,
            times=np.linspace(0, duration, settings.number_of_sampling_times + 1),
            start_anywhere=plan.start == "anywhere",
            with_spread=settings.position == "spread",
            saved_trajectories=settings.saved_trajectories,
        )
        sample = method.sample(theory_for(settings, plan), medium, plan.window, duration)
        return method.solver(sample, release, effort_for(settings, plan))

    def trial_version(self, point: Point[Solid], plan: Plan) -> Plan:
        return smaller_carrier_plan(plan, brief_of(point))

    def with_many_starts(self, point: Point[Solid]) -> Point[Solid]:
        if not stands_for_the_bulk(brief_of(point)):
            return point
        bulk = Point(replace(point.material, N=None), point.settings)
        return bulk.with_settings(start="anywhere", trajectory_iterations=None)

    def on_period_of(self, point: Point[Solid], plan: Plan) -> Point[Solid]:
        if plan.boundary != "periodic" or point.material.morphology is not None:
            return point
        sized = Point(replace(point.material, N=tuple(plan.shape)), point.settings)
        return sized.with_settings(boundary="periodic", start=plan.start)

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
