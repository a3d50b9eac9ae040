"""Strong and weak scaling, measured up to --ranks and projected to 10,000 ranks.

Writes scaling.csv and scaling.png into FOLDER, which all nodes must be able to see.
"""

import argparse
import csv
import heapq
import pickle
import shlex
import time
from pathlib import Path

from harness import MATERIAL, timed_run

# isort: split
import numpy as np

from dkmc_hpc.analysis.figure_style import panels, rendered, styled
from dkmc_hpc.driver.ledger import Ledger
from dkmc_hpc.driver.supervisor import CHECKPOINT_SHARE
from dkmc_hpc.io.result_file import file_image
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.launcher import available_cores, find_mpiexec
from dkmc_hpc.parallel.policy import Policy, Unit
from dkmc_hpc.parallel.scheduler import Report
from dkmc_hpc.registry.processes import estimator_for, process_of
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone

JOB = MATERIAL | {"dimension": 3, "electronic_coupling": 30, "accuracy": 0.95}
JOB |= {"buffer_sites": "all"}
JOB |= {"boundary": "periodic", "start": "anywhere"}
PROJECTED_LANDSCAPES = 100_000
PROJECTED_RANKS = (10, 30, 100, 300, 1000, 3000, 10_000)
# A worker's report waits for the master's next poll, and then the worker for its own.
POLLING_SECONDS = 2e-3


def measure(launcher, most_ranks, landscapes, folder):
    counts = sorted({most_ranks >> k for k in range(most_ranks.bit_length())})
    walls = {}

    def wall(ranks, work):
        if (ranks, work) not in walls:
            keys = JOB | {"landscape_iterations": work}
            walls[ranks, work] = timed_run(keys, [*launcher, "-n", str(ranks)], folder).wall_seconds
        return walls[ranks, work]

    each = max(1, landscapes // most_ranks)
    rows = []
    for ranks in counts:
        strong, weak = wall(ranks, landscapes), wall(ranks, each * ranks)
        rows.append(
            ("strong, measured", ranks, landscapes, strong, wall(1, landscapes) / (ranks * strong))
        )
        rows.append(("weak, measured", ranks, each * ranks, weak, wall(1, each) / weak))
    return rows


def unit_costs(samples):
    """Measured seconds: of units, of the master for each unit, and of planning."""
    point = point_from_keys(JOB | {"landscape_iterations": 1})
    began = time.perf_counter()
    chosen = process_of(point).plan(point, Alone())
    planning = time.perf_counter() - began
    work, seconds = process_of(point).solver(point, chosen), []
    for landscape in range(samples):
        began = time.perf_counter()
        tally = work.extend(Landscape(1, landscape), Tally(), Alone())[0]
        seconds.append(time.perf_counter() - began)
    message = pickle.dumps(Report(1, [(0, 0, tally)]))
    ledger = Ledger(estimator_for(point.stored_input(), chosen))
    policy, count = Policy([Unit(0, k) for k in range(5000)], 1, {}), 5000
    began = time.perf_counter()
    for landscape in range(count):
        ledger.record(landscape, pickle.loads(message).results[0][2], 1)
        pickle.dumps(policy.request(1))
    return np.array(seconds), (time.perf_counter() - began) / count, planning, ledger


def saving_seconds_per_unit(ledger):
    """To average the rows and lay out the file, as the master does for a checkpoint."""
    began = time.perf_counter()
    file_image([ledger.result(complete=False)])
    return (time.perf_counter() - began) / len(ledger.tallies)


def replay(ranks, unit_seconds, master_seconds):
    """The time until all units are done, with the real policy and a master serving in turn."""
    drawn = np.random.default_rng(0).choice(unit_seconds, PROJECTED_LANDSCAPES)
    known = {}
    policy = Policy([Unit(0, k, ranks) for k in range(len(drawn))], ranks, known)
    reports, master_free = [(0.0, rank, 0) for rank in range(ranks)], 0.0
    while reports:
        arrival, rank, finished = heapq.heappop(reports)
        master_free = max(master_free, arrival) + master_seconds * max(finished, 1)
        if finished:
            known[0] = float(unit_seconds.mean())
        if handout := policy.request(rank):
            busy = sum(drawn[unit.landscape] for unit in handout.units) / len(handout.team)
            for member in handout.team:
                done = master_free + busy + POLLING_SECONDS
                heapq.heappush(reports, (done, member, len(handout.units)))
    return master_free, drawn.sum()


def project(samples):
    unit_seconds, master_seconds, planning, ledger = unit_costs(samples)
    saving = saving_seconds_per_unit(ledger)
    print(
        f"a unit takes {unit_seconds.mean():.2f} s; for each, the master spends "
        f"{master_seconds * 1e6:.0f} us on receipt and {saving * 1e6:.0f} us on saving"
    )
    rows = []
    for ranks in PROJECTED_RANKS:
        working, total = replay(ranks, unit_seconds, master_seconds)
        wall = planning + working / (1 - CHECKPOINT_SHARE) + saving * PROJECTED_LANDSCAPES
        rows.append(
            ("strong, projection", ranks, PROJECTED_LANDSCAPES, wall, total / (ranks * wall))
        )
    return rows


def save(rows, folder):
    header = ("kind", "ranks", "landscapes", "wall_seconds", "efficiency")
    with (folder / "scaling.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    with styled():
        figure, (axes,) = panels(1, 1)
        for kind in dict.fromkeys(row[0] for row in rows):
            ranks, efficiency = np.transpose([(row[1], row[4]) for row in rows if row[0] == kind])
            axes.plot(ranks, efficiency, ":" if "projection" in kind else "o-", label=kind)
        axes.set(xscale="log", xlabel="Ranks", ylabel="Parallel efficiency", ylim=(0, 1.1))
        axes.legend(loc="lower left")
        (folder / "scaling.png").write_bytes(rendered(figure, "png"))
    for row in sorted(rows):
        print("{:<20}{:>7} ranks{:>8} landscapes{:>10.1f} s  efficiency {:.3f}".format(*row))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--ranks", type=int, default=available_cores())
    parser.add_argument("--landscapes", type=int, default=64, help="of the strong-scaling job")
    parser.add_argument("--launcher", default=find_mpiexec(), help="such as 'srun --mpi=pmix'")
    parser.add_argument("--samples", type=int, default=6, help="units timed for the projection")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    measured = measure(
        shlex.split(options.launcher), options.ranks, options.landscapes, options.folder
    )
    save(measured + project(options.samples), options.folder)
