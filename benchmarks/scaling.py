"""Replay real jobs on many ranks, and project them to 10,000. All nodes must see the FOLDER.

record   runs each job on one rank, and keeps its work
replay   runs the real program on real ranks, with a sleep of its length in the place of each solve
project  runs the real master against ranks that are simulated
memory   measures the master's, on a job of 10,000 supercells
foresee  prints what `check` says of each job's useful ranks; of a fit, it sees one point alone
draw     writes scaling.csv and scaling.png, from all that the folder has
"""

import argparse
import csv
import gc
import heapq
import json
import pickle
import shlex
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

from harness import HERE

# isort: split
import h5py
import numpy as np
from ruamel.yaml import YAML
from traces import Record, meeting_seconds, span

import dkmc_hpc
from dkmc_hpc.api.check import wall_time
from dkmc_hpc.parallel.group import USUAL_PAUSE, Group
from dkmc_hpc.parallel.launcher import find_mpiexec, join_job, launch_environment
from dkmc_hpc.parallel.policy import in_a_team
from dkmc_hpc.parallel.scheduler import Report
from dkmc_hpc.results.figure_style import panels, rendered, styled

INIT = YAML(typ="safe").load(dkmc_hpc.init()) | {"seed": 1}
TABLE = YAML(typ="safe").load(HERE.parent / "examples/device_table_3d.yaml") | {"seed": 1}
TABLE["sweep"]["field"] = [0, 1e7, 3e7, 1e8]
FILM = Path(dkmc_hpc.__file__).parent / "tutorial/thiophene.yaml"
JOBS = {"init": INIT, "point": INIT | {"target_error": 0.01}, "table": TABLE, "film": FILM}
JOBS["fit"] = INIT | {"disorder": 90, "electronic_coupling": 8}
# Made up, to be about those of the file of `dkmc init`.
MEASURED = {"T": [260, 280, 300, 330], "mobility": [1.1e-4, 3.1e-4, 7.3e-4, 1.9e-3]}
MEASURED["error"] = [0.05 * each for each in MEASURED["mobility"]]
# Its target is out of reach, so it goes through every round.
MANY_SUPERCELLS = {"dimension": 3, "disorder": 100, "electronic_coupling": 10, "method": "kmc"}
MANY_SUPERCELLS |= {"period": 4, "end_time": 1e-4, "target_error": 1e-4, "seed": 1}
WITH_PEAK = """
import resource, sys
from dkmc_hpc.cli.main import main
assert main() == 0
if sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
REPLAYED, PROJECTED = (1, 2, 4, 8, 16, 32, 64), (16, 32, 64, 128, 256, 512, 1000, 3000, 10_000)
# For the projection: the master's seconds to send or take one message.
MESSAGE_SECONDS = 4e-5
# With more ranks than cores, a rank that waits inside MPI must give way to the others.
GIVING_WAY = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def input_of(job):
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(path := JOBS[job], Path):
            (path := Path(folder, "in.yaml")).write_text(json.dumps(JOBS[job]))
        return dkmc_hpc.read_input(path)


def seconds_of(job, folder, comm=None):
    """Collective. From the input, once it is read, to the written result."""
    given, group = input_of(job), Group(comm)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        options = {"comm": comm, "output": Path(group.broadcast(scratch), "out")}
        began = time.perf_counter()
        if job == "fit":
            keys = ["disorder", "electronic_coupling"]
            dkmc_hpc.fit(given.material, given.settings, MEASURED, keys, **options)
        else:
            dkmc_hpc.run_sweep(given.material, given.settings, given.sweep, **options)
        seconds = time.perf_counter() - began
        group.barrier()
    return seconds


def note(folder, job, kind, ranks, seconds):
    print(f"{job:6}{kind:11}{ranks:>6} ranks{seconds:10.2f} s", flush=True)
    (folder / f"{job}-{kind}-{ranks}.seconds").write_text(str(seconds))


def record(job, options):
    # Imports are start-up, so they are done with first.
    warm_up()
    with (found := Record()).recording():
        note(options.folder, job, "recorded", 1, seconds_of(job, options.folder))
    (options.folder / f"{job}.work").write_bytes(pickle.dumps(found.units))


@cache
def warm_up():
    material = dkmc_hpc.Material(dimension=2, disorder=61, electronic_coupling=9, T=301)
    keys = {"method": "green", "end_time": "steady", "period": 4, "landscape_iterations": 2}
    with tempfile.TemporaryDirectory() as scratch:
        dkmc_hpc.run(material, dkmc_hpc.Settings(**keys), output=Path(scratch, "out"))


def recorded(job, options):
    return Record(pickle.loads((options.folder / f"{job}.work").read_bytes()))


def replay(options):
    for ranks in options.ranks or REPLAYED:
        words = [*shlex.split(options.launcher), "-n", str(ranks), sys.executable, __file__]
        words += ["on-a-rank", options.folder, "--jobs", *options.jobs]
        subprocess.run(words, env=launch_environment() | GIVING_WAY, check=True)


def on_a_rank(job, options):
    group = Group(comm := join_job())
    warm_up()
    with recorded(job, options).replaying():
        # The collector need not walk through the record.
        gc.freeze()
        seconds = seconds_of(job, options.folder, comm)
    if group.is_root:
        note(options.folder, job, "replay", group.size, seconds)


class SimulatedMaster:
    """Its own work takes real time. What it would wait is `skipped`, over all of its runs."""

    def __init__(self, work, ranks):
        self._work, self._ranks, self.skipped = work, ranks, 0.0
        self._held = [(set(), []) for _ in range(ranks)]

    def __call__(self, group, policy, worker, accept, tick):
        self._policy, self._worker, self._accept, self._tick = policy, worker, accept, tick
        return self

    def run(self):
        reports = []
        while not self._tick():
            for handout in self._policy.handouts(time.perf_counter() + self.skipped):
                self.skipped += MESSAGE_SECONDS * len(handout.team)
                began = time.perf_counter()
                seconds, report = self._simulated(handout)
                self.skipped -= time.perf_counter() - began
                end = time.perf_counter() + self.skipped + USUAL_PAUSE + seconds
                heapq.heappush(reports, (end, report.rank, report))
            end, rank, report = heapq.heappop(reports)
            self.skipped = max(self.skipped, end - time.perf_counter()) + MESSAGE_SECONDS
            self._accept(report)
            self._policy.measured(report.seconds)
            self._policy.release(rank)

    def _simulated(self, handout):
        report, members, total = Report(handout.team[0]), len(handout.team), 0
        for unit in handout.units:
            states = [self._held[rank] for rank in handout.team]
            for each in states:
                trace, outcome = self._work.of(self._worker, unit, *each)
            held = set.intersection(*(own for own, _ in states))
            total += (seconds := span(trace, members, held))
            for own, _ in states:
                own |= held
            report.results.append((unit.point, unit.task, outcome[0]))
            if not unit.leads_to_more:
                report.seconds[unit.point] = seconds / in_a_team(1, members)
        return total + meeting_seconds(members), report

    def dismiss(self):
        """Each rank is stopped and dismissed, and all meet four times in a run."""
        self.skipped += MESSAGE_SECONDS * self._ranks + 4 * meeting_seconds(self._ranks)

    close = dismiss


def project(job, options):
    warm_up()
    work = recorded(job, options)
    gc.freeze()
    for ranks in options.ranks or PROJECTED:
        with (
            mock.patch("dkmc_hpc.driver.supervisor.Master", master := SimulatedMaster(work, ranks)),
            mock.patch("dkmc_hpc.driver.supervisor.computing", return_value=range(ranks)),
            mock.patch("dkmc_hpc.driver.execution.keepers_of", return_value=(0,)),
        ):
            seconds = seconds_of(job, options.folder)
        note(options.folder, job, "projection", ranks, seconds + master.skipped)


def foresee(job, options):
    given = input_of(job)
    checks = dkmc_hpc.check(given.material, given.settings, given.sweep)
    print(f"{job:6}{wall_time(checks if given.sweep else [checks])}", flush=True)


def memory(options):
    """Beside the size of the sums, which a checkpoint must hold."""
    launcher = [*shlex.split(options.launcher), "-n", str((options.ranks or [8])[0])]
    for count in (100, 10_000):
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            source, result = Path(scratch, "in.yaml"), Path(scratch, "in.h5")
            source.write_text(json.dumps(MANY_SUPERCELLS | {"landscape_iterations": count}))
            words = [*launcher, sys.executable, "-c", WITH_PEAK, "run", source, "-o", result]
            environment = launch_environment() | GIVING_WAY
            found = subprocess.run(words, env=environment, check=True, capture_output=True)
            with h5py.File(result) as file:
                sums = sum(each.nbytes for each in file["points/0/sums"].values()) / 2**20
                writer = file.attrs["writer"]
        peak = int(found.stdout.split()[-1]) / 2**10
        print(f"{count:>6} landscapes, {writer}: sums {sums:.0f} MiB, master {peak:.0f} MiB")


def draw(folder):
    found = {}
    for path in folder.glob("*.seconds"):
        job, kind, ranks = path.stem.split("-")
        found[job, kind, int(ranks)] = float(path.read_text())
    rows = [
        (job, kind, ranks, seconds, found[job, "replay", 1] / seconds)
        for (job, kind, ranks), seconds in sorted(found.items())
    ]
    with (folder / "scaling.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("job", "kind", "ranks", "wall_seconds", "gain"), *rows])
    with styled({"figure.figsize": (4, 3.1)}):
        figure, (axes,) = panels(1, 1)
        for number, job in enumerate(JOBS):
            for kind, style in (("replay", "o-"), ("projection", ":")):
                own = np.reshape([row[2::2] for row in rows if row[:2] == (job, kind)], (-1, 2))
                axes.plot(
                    *own.T, style, color=f"C{number}", label=job if kind == "replay" else None
                )
        axes.plot([1, 300], [1, 300], color="0.7", linewidth=0.8, zorder=0)
        axes.set(xscale="log", yscale="log", xlabel="Ranks", ylabel="Gain over one rank")
        axes.legend(title="Replay; dotted: projection", loc="upper left")
        (folder / "scaling.png").write_bytes(rendered(figure, "png"))
    for job, kind, ranks, seconds, gain in rows:
        print(f"{job:6}{kind:11}{ranks:>6} ranks{seconds:10.2f} s{gain:8.1f}{gain / ranks:7.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    by_job = {"record": record, "on-a-rank": on_a_rank, "project": project, "foresee": foresee}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("step", choices=["replay", "memory", "draw", *by_job])
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--ranks", nargs="+", type=int)
    parser.add_argument("--launcher", default=find_mpiexec(), help="such as 'srun --mpi=pmix'")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    if options.step == "replay":
        replay(options)
    elif options.step == "memory":
        memory(options)
    elif options.step == "draw":
        draw(options.folder)
    else:
        for name in options.jobs:
            by_job[options.step](name, options)
