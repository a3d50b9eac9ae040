"""The end of a run: the ranks that keep tallies reduce them, and write the file."""

from dataclasses import dataclass, replace

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.ledger import Name
from dkmc_hpc.driver.preparation import Output
from dkmc_hpc.driver.rounds import MOST_BYTES_ALONE
from dkmc_hpc.driver.supervisor import Supervisor, labelled
from dkmc_hpc.driver.worker import Worker
from dkmc_hpc.estimation.summarise import IDENTITY, joined, summarise
from dkmc_hpc.io.results.collective_write import write_collectively
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import estimator_for, estimator_of
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.study import Study

# A point takes about a hundred reductions. Among more ranks than this, the master is quicker by
# itself unless the sums are large.
FEW_KEEPERS = 8


@dataclass(frozen=True)
class _Point:
    """What the keepers are told of one. The `surplus` was started ahead in vain."""

    plan: Plan
    example: Tally | None
    surplus: frozenset[Name]


def keepers_of(supervisor: Supervisor, ranks: int) -> tuple[int, ...]:
    """The ranks that reduce and write."""
    if sum(book.nbytes for book in supervisor.ledgers) > MOST_BYTES_ALONE:
        return tuple(sorted(supervisor.rounds.keepers))
    return tuple(range(ranks)) if ranks <= FEW_KEEPERS and not supervisor.is_a_step else (0,)


def finish(
    study: Study, worker: Worker, supervisor: Supervisor | None, keepers: Group, output: Output
) -> list[Result]:
    """Collective. The root, which has the supervisor, alone gets the results."""
    told, in_parallel = list[_Point](), False
    if supervisor is not None:
        for number, book in enumerate(supervisor.ledgers):
            worker.tallies[number] = book.masters_own() if keepers.size > 1 else book.tallies
            told.append(_Point(book.plan, book.example, frozenset(book.ahead)))
        in_parallel = keepers.size > 1 and supervisor.clears_a_parallel_write()
    told, in_parallel = keepers.broadcast((told, in_parallel))
    parts = []
    for number, (point, each) in enumerate(zip(study.points, told, strict=True)):
        estimator = estimator_for(point.stored_input(), each.plan)
        own = {name: t for name, t in worker.tallies[number].items() if name not in each.surplus}
        parts.append(summarise(estimator, own, each.example, True, keepers))
    results, needs_rows = parts, output.returns_rows or not in_parallel
    if keepers.size > 1:
        sent = [_outline(part, needs_rows, len(parts) > 1) for part in parts]
        results = [joined(pieces) for pieces in zip(*keepers.gather(sent), strict=True)]
    if supervisor is not None:
        if needs_rows and keepers.size > 1:
            # The master has these already.
            pairs = zip(results, (book.sums(True) for book in supervisor.ledgers), strict=True)
            results = [replace(r, _sums=s._sums, trajectories=s.trajectories) for r, s in pairs]
        provenance = supervisor.provenance("parallel" if in_parallel else "serial")
        results = labelled(results, study, provenance)
    if in_parallel and output.path is not None:
        write_collectively(output.path, results, parts, keepers)
    elif supervisor is not None and supervisor.claim is not None:
        supervisor.claim.write(list(map(_bare, results)) if supervisor.is_a_step else results)
    return results


def _bare(result: Result) -> Result:
    """Its sums alone, which are far quicker to write."""
    return replace(result, averages={}, landscapes={n: result.landscapes[n] for n in IDENTITY})


def _outline(part: Result, with_all_rows: bool, is_swept: bool) -> Result:
    """Rows that no summary needs would take seconds to gather in a large job."""
    rows = part.landscapes
    if not with_all_rows:
        kept = [*IDENTITY, headline := estimator_of(part).headline]
        if is_swept:
            # A sweep's points are compared landscape by landscape.
            kept.append(f"running_{headline}")
        rows = {name: values for name, values in rows.items() if name in kept}
    return replace(part, landscapes=rows, trajectories={}, _sums={})
