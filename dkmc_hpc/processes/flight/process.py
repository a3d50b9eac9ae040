"""Time of flight as a process: charge transport, where the input has a film_thickness."""

from collections.abc import Sequence
from dataclasses import replace

from dkmc_hpc.errors import noting
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.auto import Candidate, carrier_candidates
from dkmc_hpc.planning.carrier import check_cell, check_period_key
from dkmc_hpc.planning.cost.advice import Shortcut
from dkmc_hpc.planning.flight import check_film, plan_film, too_thick_for_auto, trial_film
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.long_waves import narrow_film_notes
from dkmc_hpc.planning.warnings.which_theory import too_low_notes
from dkmc_hpc.processes.flight.estimator import FLIGHT_QUANTITIES, FlightEstimator
from dkmc_hpc.processes.flight.experiment import Flight, flight_edges
from dkmc_hpc.processes.flight.report import FlightReport
from dkmc_hpc.processes.transport.material.carriers import Material
from dkmc_hpc.processes.transport.material.medium import (
    check_snapshots,
    fluctuations_taken,
    medium_of,
    problem_of,
)
from dkmc_hpc.processes.transport.process import CarrierProcess, ChargeTransport
from dkmc_hpc.processes.transport.warnings.assumptions import check_fluctuations
from dkmc_hpc.samples.film import Film
from dkmc_hpc.spec.combinations import refuse_unsupported
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.rules import STEADY
from dkmc_hpc.spec.settings import Settings, method_of
from dkmc_hpc.team import Team
from dkmc_hpc.units import NM_PER_M


class TimeOfFlight(CarrierProcess[Material]):
    material = Material
    estimator = FlightEstimator
    report = FlightReport
    quantities = FLIGHT_QUANTITIES
    needs = (Film,)
    unsupported_keys = (*ChargeTransport.unsupported_keys, "start")

    def refuse_unsupported(self, settings: Settings) -> None:
        refuse_unsupported(settings, settings.method, type(self), "with film_thickness")

    def check(self, point: Point[Material]) -> None:
        problem = _problem(point)
        with noting(lambda: self.input_warnings(point)):
            self.refuse_unsupported(point.settings)
            check_fluctuations(point)
            check_period_key(problem)
            check_cell(problem, point.settings.boundary)
            check_film(problem, _thickness_nm(point))
            check_snapshots(point)

    def plan(self, point: Point[Material], team: Team) -> Plan:
        with noting(lambda: self.input_warnings(point)):
            plan = plan_film(self.draft(point), _problem(point), _thickness_nm(point), team)
        notes = too_low_notes(_problem(point), plan) + narrow_film_notes(plan, _problem(point))
        return plan.with_notes(*notes)

    def set_up(self, point: Point[Material], plan: Plan, medium: Medium) -> tuple[Film, Flight]:
        theory, edges = plan.theory(point.settings), flight_edges(point.settings, plan)
        kind = method_of(point.settings).film
        assert kind is not None
        film = kind(theory, medium, plan.window, edges[-1], plan.film_sites or 0)
        return film, Flight(film, edges, point.settings.saved_trajectories)

    def shortcuts(self, point: Point[Material], plan: Plan) -> list[Shortcut]:
        steady = {"film_thickness": None, "end_time": STEADY}
        thinner = {"film_thickness": (point.material.film_thickness or 0) / 2}
        return [
            Shortcut(steady, "a thick film's mobility is found with no walk"),
            Shortcut(thinner, "the states halve, and the hops at least do"),
            Shortcut({}, "an end_time of some ten transit times stops carriers in deep traps"),
        ]

    def theories(self, points: Sequence[Point[Material]]) -> list[Candidate]:
        problems = [_problem(self.as_auto_sees(point)) for point in points]
        localises = all(point.material.localises for point in points)
        slow = map(too_thick_for_auto, problems, map(_thickness_nm, points))
        return carrier_candidates(problems, localises, next(filter(None, slow), None))

    def trial_version(self, point: Point[Material], plan: Plan) -> Plan:
        return trial_film(plan, _problem(point))


def _thickness_nm(point: Point[Material]) -> float:
    return (point.material.film_thickness or 0) * NM_PER_M


def _problem(point: Point[Material]) -> Problem:
    """A lattice of a given size is periodic only if the input says so."""
    problem = problem_of(point)
    if point.settings.boundary != "periodic" or problem.is_morphology or problem.is_endless:
        return problem
    return replace(
        problem, medium=medium_of(point.material, None, True, 0, fluctuations_taken(point))
    )
