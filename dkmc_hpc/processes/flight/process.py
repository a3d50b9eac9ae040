"""Time of flight as a process: charge transport, where the input has a film_thickness."""

from dataclasses import replace
from functools import partial
from typing import Any

from dkmc_hpc.errors import noting
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.carrier_plan import check_cell, check_period_key
from dkmc_hpc.planning.cost import effort_for
from dkmc_hpc.planning.film_plan import check_film, plan_film, trial_film
from dkmc_hpc.planning.guidance import too_low_notes
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.flight.estimator import FLIGHT_QUANTITIES, FlightEstimator
from dkmc_hpc.processes.flight.experiment import Flight, flight_edges
from dkmc_hpc.processes.flight.report import FlightReport
from dkmc_hpc.processes.process import Process, theory_for
from dkmc_hpc.processes.transport.material import Material
from dkmc_hpc.processes.transport.medium import (
    brief_of,
    check_frames,
    medium_of,
    planned_medium,
)
from dkmc_hpc.processes.transport.process import ChargeTransport
from dkmc_hpc.samples.film import Film
from dkmc_hpc.solvers.frames import over_frames
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.solvers.walk import Walk
from dkmc_hpc.spec.combinations import refuse_unsupported
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.team import Team
from dkmc_hpc.units import NM_PER_M

_TRANSPORT = ChargeTransport()


class TimeOfFlight(Process[Material]):
    material = Material
    estimator = FlightEstimator
    report = FlightReport
    quantities = FLIGHT_QUANTITIES
    needs = (Walk,)
    meaningless_keys = (*ChargeTransport.meaningless_keys, "start")

    def refuse_unsupported(self, settings: Settings) -> None:
        refuse_unsupported(settings, settings.method, type(self), "with film_thickness")

    def check(self, point: Point[Material]) -> None:
        brief = _brief(point)
        with noting(lambda: self.doubts(point)):
            self.refuse_unsupported(point.settings)
            check_period_key(brief)
            check_cell(brief, point.settings.boundary)
            check_film(brief, _thickness_nm(point))
            check_frames(point)

    def doubts(self, point: Point[Material]) -> list[str]:
        return _TRANSPORT.doubts(point)

    def plan(self, point: Point[Material], team: Team) -> Plan:
        with noting(lambda: self.doubts(point)):
            plan = plan_film(_TRANSPORT.draft(point), _brief(point), _thickness_nm(point), team)
        return plan.with_notes(*too_low_notes(_brief(point), plan))

    def solver(self, point: Point[Material], plan: Plan) -> Solver[Any, Any]:
        effort = effort_for(point.settings, plan)
        return over_frames(partial(self._solver_on, point, plan), plan.frames, effort)

    def _solver_on(self, point: Point[Material], plan: Plan, frame: int) -> Solver[Any, Any]:
        settings, edges = point.settings, flight_edges(point.settings)
        medium = planned_medium(point.material, plan, frame)
        theory = theory_for(settings, plan)
        film = Film(theory, medium, plan.window, edges[-1], plan.film_sites or 0)
        flight = Flight(film, edges, settings.saved_trajectories)
        return Walk(film, flight, effort_for(settings, plan))

    def shortcuts(self, point: Point[Material], plan: Plan) -> list[str]:
        return [
            "without film_thickness, end_time: steady gives a thick film's mobility with no walk",
            "a thinner film: the tiles grow in proportion to it, and the hops at least so",
            "an end_time of some ten transit times stops the carriers that rattle in deep traps",
        ]

    def trial_version(self, point: Point[Material], plan: Plan) -> Plan:
        return trial_film(plan, _brief(point))

    def single_carrier(self, point: Point[Material]) -> Medium:
        return _TRANSPORT.single_carrier(point)


def _thickness_nm(point: Point[Material]) -> float:
    return (point.material.film_thickness or 0) * NM_PER_M


def _brief(point: Point[Material]) -> Brief:
    """A lattice of a given size is periodic only if the input says so."""
    brief = brief_of(point)
    if point.settings.boundary != "periodic" or brief.is_morphology or brief.is_endless:
        return brief
    return replace(brief, medium=medium_of(point.material, None, True))
