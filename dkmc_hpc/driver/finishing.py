"""The end of a run: the ranks that keep tallies reduce them, and write the file."""

from collections.abc import Sequence
from dataclasses import replace

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.preparation import Output
from dkmc_hpc.driver.supervisor import Supervisor, labelled
from dkmc_hpc.estimation.summarise import IDENTITY, Tallies, joined, summarise
from dkmc_hpc.io.results.collective_write import write_collectively
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import estimator_for, estimator_of
from dkmc_hpc.study import Study


def finish(
    study: Study,
    plans: list[Plan],
    shares: Sequence[Tallies],
    supervisor: Supervisor | None,
    keepers: Group,
    output: Output,
) -> list[Result]:
    """Collective. The root, which has the supervisor, alone gets the results."""
    examples, in_parallel = keepers.broadcast(
        ([book.example for book in supervisor.ledgers], supervisor.clears_a_parallel_write())
        if supervisor
        else ([], False)
    )
    parts = [
        summarise(estimator_for(point.stored_input(), plan), share, example, True, keepers)
        for point, plan, share, example in zip(study.points, plans, shares, examples, strict=True)
    ]
    sent = parts if output.returns_rows or not in_parallel else outlines(parts)
    results = [joined(pieces) for pieces in zip(*keepers.gather(sent), strict=True)]
    if supervisor is not None:
        provenance = supervisor.provenance("parallel" if in_parallel else "serial")
        results = labelled(results, study, provenance)
    if in_parallel and output.path is not None:
        write_collectively(output.path, results, parts, keepers)
    elif supervisor is not None and supervisor.claim is not None:
        supervisor.claim.write(results)
    return results


def outlines(parts: Sequence[Result]) -> list[Result]:
    """Without the rows that no summary needs, which in a large job would take seconds to gather."""
    found = []
    for part in parts:
        headline = estimator_of(part).headline
        # A sweep's points are compared landscape by landscape.
        kept = (*IDENTITY, headline, *[f"running_{headline}"] * (len(parts) > 1))
        rows = {name: values for name, values in part.landscapes.items() if name in kept}
        found.append(replace(part, landscapes=rows, trajectories={}, _sums={}))
    return found
