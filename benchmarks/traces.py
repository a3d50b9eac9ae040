"""Record the work of a run, and play it back with a sleep in the place of every solve.

A unit's trace is a list of steps. Each is a stretch of one rank's work, or one of the ways in which
a team divides work, with the traces of its parts and the sizes of their messages.
"""

import hashlib
import json
import math
import pickle
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from unittest import mock

import numpy as np

from dkmc_hpc import team as teams
from dkmc_hpc.driver.rounds import PLANNING, Judging, Worker
from dkmc_hpc.parallel.group import USUAL_PAUSE
from dkmc_hpc.planning.size_scan import SizeScan
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.team import Alone, Interrupted
from dkmc_hpc.theories.green import ordered_cell
from dkmc_hpc.theories.green.lone_site import LoneSite
from dkmc_hpc.theories.green.tilted_cell import TiltedCell

# The bytes a second that a rank gets from a collective, with pickling, as measured on two ranks.
# Large messages are slept too, since a few cores would else do the copying of all the ranks.
BANDWIDTH = 4.3e8


# Their stand-in has so many bytes.
TOKEN = 1000
# A real solve looks about this often whether it should stop.
STOP_SECONDS = 0.1


def copying_seconds(members, size):
    return size / BANDWIDTH if members > 1 else 0


def meeting_seconds(members, size=0):
    """For the projection. Each round of its barrier is charged half of a poll."""
    return math.log2(members) * USUAL_PAUSE / 2 + copying_seconds(members, size)


def play(trace, team, held):
    """`held` has the names of what this rank has made and kept."""
    if team.size > 1:
        for step in trace:
            step.play(team, held)
        return
    # In few sleeps, since each costs the cores that all ranks share.
    end = time.perf_counter() + span(trace, 1, held)
    while (left := end - time.perf_counter()) > 0:
        team.share(None)
        time.sleep(min(left, STOP_SECONDS))


def span(trace, members, held):
    """The seconds that it would take so many."""
    return sum(step.span(members, held) for step in trace)


@dataclass
class Work:
    """Every member does it."""

    seconds: float
    # A sleep runs over, so the next is shorter by as much.
    owed = [0.0]  # noqa: RUF012

    def play(self, team, held):
        began, wanted = time.perf_counter(), self.seconds - self.owed[0]
        if wanted > 0:
            time.sleep(wanted)
        self.owed[0] = min(time.perf_counter() - began - wanted, 2e-4)

    def span(self, members, held):
        return self.seconds


class Meeting:
    def play(self, team, held):
        team.share(None)

    def span(self, members, held):
        return meeting_seconds(members)


@dataclass
class Once:
    """Work that a rank does only if it has not kept the outcome."""

    name: tuple
    trace: list

    def play(self, team, held):
        is_table = self.name[0] == "table"
        if not (self.name in held if is_table else all(team.share(self.name in held))):
            play(self.trace, team, held)
        held.add(self.name)

    def span(self, members, held):
        seconds = 0 if self.name in held else span(self.trace, members, held)
        held.add(self.name)
        return seconds


@dataclass
class Energies:
    """So many, which are divided evenly."""

    seconds: float
    count: int
    size: int

    def play(self, team, held):
        work = Work(self._longest(team.size) + copying_seconds(team.size, self.size))
        teams.share_out(team, lambda _: work.play(team, held) or bytes(TOKEN), team.size)

    def _longest(self, members):
        return self.seconds * math.ceil(self.count / members) / self.count

    def span(self, members, held):
        return self._longest(members) + meeting_seconds(members, self.size)


@dataclass
class Jobs:
    """Of `count` jobs, the `traces` of those that ran. With `widths`, subteams share them."""

    traces: list
    count: int
    size: int = 0
    widths: tuple = ()

    def play(self, team, held):
        def job(number, subteam=None):
            play(self._trace(number), subteam or Alone(team.should_stop), held)
            Work(copying_seconds(team.size, self.size * min(team.size, self.count))).play(
                team, held
            )
            return bytes(min(self.size, TOKEN))

        if self.widths:
            teams.share_among_subteams(team, job, self.widths)
        else:
            list(islice(teams.as_needed(team, job, self.count), len(self.traces)))

    def _trace(self, number):
        return self.traces[number % len(self.traces)]

    def span(self, members, held):
        sizes = teams.subteam_sizes(members, self.widths or [1] * self.count)
        seconds, kept = 0, [set(held) for _ in range(min(members, self.count))]
        for first in range(0, len(self.traces), members):
            wave = range(first, min(first + members, self.count))
            seconds += max(span(self._trace(k), sizes[k], kept[k % members]) for k in wave)
            seconds += meeting_seconds(members, self.size * len(wave))
        held.update(*kept)
        return seconds


@dataclass
class Sum:
    """Of so many `numbers`."""

    seconds: list
    numbers: int

    def play(self, team, held):
        copying = copying_seconds(team.size, 8 * self.numbers)

        def term(number):
            Work(self.seconds[number] + copying).play(team, held)
            return [np.zeros(TOKEN // 8)]

        teams.summed(team, term, len(self.seconds))
        Work(copying).play(team, held)

    def span(self, members, held):
        waves = [self.seconds[k : k + members] for k in range(0, len(self.seconds), members)]
        return sum(map(max, waves)) + (len(waves) + 1) * meeting_seconds(members, 8 * self.numbers)


class Recorder(Alone):
    """A team of one, which notes what a larger one could have shared."""

    def __init__(self):
        super().__init__()
        self.steps, self._since = [], time.thread_time()

    def add(self, step):
        self.pause()
        self.steps.append(step)

    def pause(self):
        now = time.thread_time()
        self.steps.append(Work(now - self._since))
        self._since = now

    def traced(self, work, *arguments):
        """The outcome of work(), and a trace of its own."""
        self.pause()
        outer, self.steps = self.steps, []
        found = work(*arguments)
        self.pause()
        inner, self.steps = self.steps, outer
        return found, inner

    def share(self, item):
        self.add(Meeting())
        return [item]


class _Wide:
    """Stands for a team that is large enough to scan sizes together."""

    size = math.inf


class Record:
    """By point and task: the trace, and the outcome."""

    def __init__(self, units=None):
        self.units, self._team, self._known = units or {}, None, {}

    @staticmethod
    def name_of(point):
        text = json.dumps([point.stored_input(), point.holds], sort_keys=True)
        return hashlib.sha256(text.encode()).digest()[:8]

    def find(self, name, task):
        """A landscape that was started ahead in vain stands in for any other."""
        own = self.units[name]
        return own[task] if task in own else own[task[0], task[1] % (len(own) - 1)]

    @contextmanager
    def recording(self):
        """On one rank."""
        swaps = {
            teams.as_needed: self._as_needed,
            teams.summed: self._summed,
            teams.share_among_subteams: self._share_among_subteams,
            ordered_cell.least_degree_first: self._elimination,
        }
        scan = SizeScan._until_settled
        self._real = {function.__name__: function for function in swaps}
        with ExitStack() as stack:
            for module in [m for name, m in sys.modules.items() if name.startswith("dkmc_hpc")]:
                for function, swap in swaps.items():
                    if vars(module).get(function.__name__) is function:
                        stack.enter_context(mock.patch.object(module, function.__name__, swap))
            for owner, name, swap in (
                (SizeScan, "_until_settled", lambda *given: scan(*given[:-1], _Wide())),
                (Worker, "__call__", self._unit),
                (LoneSite, "self_energy", self._self_energy),
                (Supercell, "_kept", self._kept),
                (ordered_cell.OrderedCell, "local_green", self._local_green),
                (TiltedCell, "local_green", self._local_green),
            ):
                stack.enter_context(mock.patch.object(owner, name, _around(owner, name, swap)))
            yield

    def _unit(self, call, worker, unit, team):
        self._team = Recorder()
        outcome, trace = self._team.traced(call, worker, unit, self._team)
        name, self._team = self.name_of(worker._points[unit.point]), None
        self.units.setdefault(name, {})[unit.task] = trace, outcome
        return outcome

    def _is_shared(self, team):
        return isinstance(team, Recorder | _Wide)

    def _as_needed(self, team, work, count):
        if not self._is_shared(team):
            yield from self._real["as_needed"](team, work, count)
            return
        self._team.add(jobs := Jobs([], count))
        for number in range(count):
            found, trace = self._team.traced(work, number)
            jobs.traces.append(trace)
            jobs.size = jobs.size or len(pickle.dumps(found))
            yield found

    def _share_among_subteams(self, team, work, widths):
        if not self._is_shared(team):
            return self._real["share_among_subteams"](team, work, widths)
        done = [self._team.traced(work, number, self._team) for number in range(len(widths))]
        found, traces = map(list, zip(*done, strict=True))
        self._team.add(Jobs(traces, len(widths), len(pickle.dumps(found[0])), tuple(widths)))
        return found

    def _timed(self, work, *arguments):
        found, trace = self._team.traced(work, *arguments)
        return found, span(trace, 1, set())

    def _summed(self, team, work, count):
        if not self._is_shared(team):
            return self._real["summed"](team, work, count)
        seconds = []

        def timed(number):
            found, spent = self._timed(work, number)
            seconds.append(spent)
            return found

        found, spent = self._timed(self._real["summed"], Alone(), timed, count)
        # What is left is the adding, which the members divide too.
        self._team.add(Sum([each + spent / count for each in seconds], sum(map(np.size, found))))
        return found

    def _local_green(self, call, cell, grid, diagonal, team):
        if not self._is_shared(team):
            return call(cell, grid, diagonal, team)
        found, seconds = self._timed(call, cell, grid, diagonal, Alone())
        parts = len(list(cell.rows(grid))) if isinstance(cell, TiltedCell) else len(diagonal)
        self._team.add(Energies(seconds, parts, found.nbytes))
        return found

    def _once(self, name, make):
        if self._team is None:
            return make()
        found, trace = self._team.traced(make)
        self._team.add(self._known.setdefault(name, Once(name, trace)))
        return found

    def _self_energy(self, call, bath, z):
        name = "table", bath.frame.kT, bath.frame.reorganisation, bath.line_width
        self._once(name, lambda: bath._table)
        return call(bath, z)

    def _elimination(self, sites, bonds):
        real = self._real["least_degree_first"]
        return self._once(("table", sites, len(bonds)), lambda: real(sites, bonds))

    def _kept(self, call, sample, name, make, planted, team):
        if sample.cache is None or planted is not None:
            return call(sample, name, make, planted, team)
        own = "kept", self._known.setdefault(sample.cache, len(self._known)), str(name)
        return self._once(own, lambda: call(sample, name, make, planted, Alone()))

    @contextmanager
    def replaying(self):
        held, families = set(), []

        def unit(call, worker, unit, team):
            if isinstance(unit.task, Judging):
                return call(worker, unit, team)
            trace, outcome = self.of(worker, unit, held, families)
            try:
                play(trace, team, held)
            except Interrupted:
                if unit.task == PLANNING:
                    raise
                return None, False
            return outcome

        with mock.patch.object(Worker, "__call__", _around(Worker, "__call__", unit)):
            yield

    def of(self, worker, unit, held, families):
        """Its trace and outcome. A rank keeps states only for its last of the `families`."""
        if families != [unit.family] or unit.family is None:
            held -= {name for name in held if name[0] == "kept"}
        families[:] = [unit.family]
        names = vars(worker).setdefault("names", {})
        if unit.point not in names:
            names[unit.point] = self.name_of(worker._points[unit.point])
        return self.find(names[unit.point], unit.task)


def _around(owner, name, swap):
    real = getattr(owner, name)
    return lambda *given: swap(real, *given)
