"""Put a theory in the place of `method: auto`."""

from collections.abc import Sequence
from dataclasses import replace

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.methods import BASELINE, METHODS, OTHER_FRAMES, is_auto
from dkmc_hpc.planning.auto import Candidate
from dkmc_hpc.processes.registry import estimator_of, process_of, refusal_of
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import THEORY_KEYS, Settings
from dkmc_hpc.study import Study


def with_theory(study: Study, stored: Sequence[Result] = ()) -> Study:
    """With one theory in place of every `method: auto`. A stored run keeps the one that it had."""
    open_points = {k: point for k, point in enumerate(study.points) if is_auto(point.asked.method)}
    if not open_points:
        return study
    if stored:
        settings = estimator_of(stored[min(open_points)]).settings
        keys, choice = {name: getattr(settings, name) for name in THEORY_KEYS}, None
    else:
        keys, choice = _first_that_runs(list(open_points.values()))
    points = (p.with_settings(**keys) if is_auto(p.asked.method) else p for p in study.points)
    return replace(study, points=tuple(points), theory_choice=choice)


def _first_that_runs(points: list[Point]) -> tuple[dict[str, str], str]:
    """Or else the last, which asks for least, and whose refusal then stands."""
    passed_over = []
    for candidate in _asked_for(points) or process_of(points[0]).theories(points):
        if candidate.obstacle:
            passed_over.append(f"{_label(candidate)} {candidate.obstacle}")
            continue
        refusals = (refusal_of(point, candidate.keys) for point in points)
        if (refusal := next(filter(None, refusals), None)) is None:
            break
        # A refusal has its key, its cause, and then its remedy.
        key, _, cause = refusal.splitlines()[0].split("; ")[0].partition(": ")
        passed_over.append(f"{_label(candidate)} cannot take this input's {key} ({cause})")
    keys = ", ".join(f"{name}: {value}" for name, value in candidate.keys.items())
    choice = f"method: auto chose {_label(candidate)} ({keys}), because {candidate.reason}"
    return dict(candidate.keys), "; ".join([choice, *passed_over])


def _asked_for(points: list[Point]) -> list[Candidate]:
    """A key that only one theory takes has made the choice."""
    for point in points:
        if point.asked.hopping_rate != Settings.hopping_rate:
            return [Candidate({"method": BASELINE}, "no other theory takes a hopping_rate")]
        for name in OTHER_FRAMES.get(point.asked.polaron_frame, ()):
            return [Candidate({"method": name}, "no other theory takes that polaron_frame")]
    return []


def _label(candidate: Candidate) -> str:
    frames = OTHER_FRAMES.get(candidate.keys.get("polaron_frame", ""), {})
    return (METHODS | frames)[candidate.keys["method"]].label
