"""Project a job to many ranks: each step's real code is timed alone, and the schedule replayed.

Left out are the launch, the network and the file system.
"""

import heapq
import math
import pickle
import time
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

from dkmc_hpc.driver.finishing import outlines
from dkmc_hpc.driver.preparation import Output, Outset
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.driver.supervisor import CHECKPOINT_SHARE, FIRST_CHECKPOINT_SECONDS, Supervisor
from dkmc_hpc.driver.worker import Worker
from dkmc_hpc.estimation.summarise import joined, summarise
from dkmc_hpc.io.results.collective_write import laid_out, places_of
from dkmc_hpc.io.results.result_file import file_image
from dkmc_hpc.parallel.group import LONGEST_PAUSE, Group
from dkmc_hpc.parallel.messages import ORDER, Deal, Dismissal, Post, Report
from dkmc_hpc.parallel.policy import Handout, Policy, Unit
from dkmc_hpc.parallel.worker import RELAY_SECONDS
from dkmc_hpc.parallel.worker_groups import dealt, keepers_of, worker_groups_of
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.study import Study, point_from_keys
from dkmc_hpc.team import Alone

# A report waits for its server's next poll, and then the worker for its own.
POLLING_SECONDS = 2 * LONGEST_PAUSE
# Collectives of all ranks, beside those of planning: to begin, and to end.
WORLD_COLLECTIVES = 5
# Those of the keepers, beside the averages': for the results, the rows' places and the file.
WRITING_COLLECTIVES = 6
# The share of a landscape's time that a team cannot divide. Fitted to teams of two, which took 0.6
# of one rank's time.
UNSHARED = 0.2
REPEATS = 3


def timed(work, *arguments):
    began = time.perf_counter()
    return work(*arguments), time.perf_counter() - began


def best_timed(work, *arguments):
    """For work that can be repeated: the least time, which a busy machine spoils least."""
    return min((timed(work, *arguments) for _ in range(REPEATS)), key=lambda pair: pair[1])


def collective_seconds(ranks):
    """Each round of its barrier is charged a whole poll."""
    return math.ceil(math.log2(ranks)) * LONGEST_PAUSE


def in_a_team(seconds, tiles, members):
    """It is as quick as its member with most tiles, apart from the work that each must do."""
    return seconds * (UNSHARED + (1 - UNSHARED) * math.ceil(tiles / members) / tiles)


class Counting(Group):
    """A rank alone, which counts the reductions that it would take part in."""

    count = 0

    def _reduce(self, values, operation):
        self.count += 1
        return values


@dataclass
class Projection:
    """`steps` are the seconds of a run with parallel HDF5, and `serial` what its lack adds."""

    ideal: float
    steps: dict
    serial: float

    @property
    def wall(self):
        return sum(self.steps.values())


class Projector:
    def __init__(self, keys, landscapes, samples):
        from mpi4py import MPI

        self._study = Study((point_from_keys(keys | {"landscape_iterations": landscapes}),))
        self._post = Post(Group(MPI.COMM_SELF))
        self._planning = min(self._plan() for _ in range(REPEATS))
        self._bench = Worker(self._study, [self._chosen], keeps_its_own=False)
        # In passes, since a machine is slow for some seconds at a time.
        done = [timed(self._bench, Unit(0, (1, k)), Group()) for k in [*range(samples)] * REPEATS]
        self._tally = done[0][0][0]
        self.unit_seconds = np.reshape([seconds for _, seconds in done], (REPEATS, -1)).min(axis=0)
        self._drawn = np.random.default_rng(0).choice(self.unit_seconds, landscapes)
        report, handout = Report(1, [(0, (1, 0), self._tally)]), Handout((Unit(0, (1, 0)),), (1,))
        self.serving = self._passing(report, 500) + self._passing(handout, 500)

    def _plan(self):
        """With ranks to spare, each stage takes as long as its longest job."""
        stages = []

        def share_out(_, work, count):
            found, seconds = zip(*(timed(work, k) for k in range(count)), strict=True)
            stages.append((sum(seconds), max(seconds)))
            return list(found)

        def share_among_crews(team, work, count, largest):
            found = share_out(team, lambda number: work(number, Alone()), count)
            alone, longest = stages.pop()
            stages.append((alone, in_a_team(longest, found[0].tiles_built, largest)))
            return found

        point = self._study.points[0]
        with (
            mock.patch("dkmc_hpc.planning.windows.hop_reach.share_out", share_out),
            mock.patch("dkmc_hpc.planning.windows.sampling.share_among_crews", share_among_crews),
        ):
            self._chosen, total = timed(process_of(point).plan, point, Alone())
        self._stages = len(stages)
        return total - sum(alone - shared for alone, shared in stages)

    def _passing(self, message, repeats=1):
        """Seconds to send and to receive, through MPI."""
        began = time.perf_counter()
        for _ in range(repeats):
            request = self._post.begin_sending(message, 0, ORDER)
            self._post.receive(ORDER)
            request.wait()
        return (time.perf_counter() - began) / repeats

    def _replay(self, units, ranks, start):
        """When each unit is back at its server, which takes one report at a time."""
        known, back, tiles = {}, [], self._tally.tiles_built
        policy, setting_up = timed(Policy, units, ranks, known)
        reports, free = [(start, rank, 0) for rank in range(ranks)], start + setting_up
        while reports:
            arrival, rank, finished = heapq.heappop(reports)
            free = max(free, arrival) + self.serving * max(finished, 1)
            if finished:
                known[0] = float(self.unit_seconds.mean())
                back += [free] * finished
            if handout := policy.request(rank):
                busy = sum(self._drawn[unit.landscape[1]] for unit in handout.units)
                done = free + in_a_team(busy, tiles, len(handout.team)) + POLLING_SECONDS
                for place, member in enumerate(handout.team):
                    heapq.heappush(reports, (done, member, len(handout.units) * (place == 0)))
        assert len(back) == len(units)
        return np.array(back)

    def _collected(self, arrivals):
        """When the master has taken all batches, with its checkpoints between them."""
        now, held, due = 0.0, 0, FIRST_CHECKPOINT_SECONDS
        for arrival, count in zip(*np.unique(arrivals, return_counts=True), strict=True):
            if max(now, arrival) > due:
                spent = held * self.saving
                now = max(now, due) + spent
                due = now + max(Output.checkpoint_seconds, spent / CHECKPOINT_SHARE)
            now, held = max(now, arrival) + count * self.collecting, held + count
        return now

    def _collect(self, supervisor, hands):
        """Fill the ledger as leaders would, and time a landscape's way there and into a file."""
        seconds = packing = 0.0
        for hand in hands:
            for first in range(0, len(hand), 16):
                outcomes = [(0, unit.landscape, self._tally) for unit in hand[first : first + 16]]
                packed, spent = timed(self._bench.pack, outcomes)
                report = Report(1, packed=packed)
                seconds += self._passing(report) + timed(supervisor.accept, report)[1]
                packing += spent
        self.collecting = (seconds + packing) / len(self._drawn)
        ledger = supervisor.ledgers[0]
        some = replace(ledger, tallies={(1, k): self._tally for k in range(10_000)})
        self.saving = best_timed(lambda: file_image([some.result(complete=False)]))[1] / 10_000

    def _ending(self, supervisor, hands, ranks):
        """Seconds with parallel HDF5, and how many more without."""
        ledger, keepers, own = supervisor.ledgers[0], len(keepers_of(ranks)), Counting()
        seconds = best_timed(supervisor.next_round, ranks)[1] + best_timed(supervisor.own_share)[1]
        seconds += (keepers + ranks / keepers) * self._passing(Dismissal(False), 500)
        share = {unit.landscape: self._tally for unit in hands[0]}
        part, reducing = timed(summarise, ledger.estimator, share, ledger.example, True, own)
        seconds += reducing + (own.count + WRITING_COLLECTIVES) * collective_seconds(keepers)

        def gathered(sent):
            return joined([pickle.loads(pickle.dumps(sent, 5)) for _ in hands])

        outline, gathering = best_timed(gathered, outlines([part])[0])
        with mock.patch.object(own, "gather_all", lambda item: [item] * len(hands)):
            places, placing = timed(places_of, part, own)
        laying = best_timed(laid_out, [outline], [part], [places])[1]
        in_parallel = gathering + placing + laying
        in_series = timed(lambda: file_image([gathered(part)]))[1]
        return seconds + in_parallel, in_series - in_parallel

    def project(self, ranks):
        """For enough ranks to have worker groups."""
        group, worker_groups = Group(), worker_groups_of(ranks)
        quiet = Outset(), group, Output(), StopRequest(), Progress(False)
        supervisor = Supervisor(self._study, [self._chosen], *quiet)
        group.size = ranks
        units, now = best_timed(supervisor.next_round, ranks)
        hands, spent = timed(dealt, units, ranks)
        now += spent
        self._collect(supervisor, hands)
        arrivals = []
        for hand, members in zip(hands, worker_groups, strict=True):
            message, spent = timed(pickle.dumps, Deal(hand, members, {}), 5)
            now += spent + self.serving
            back = self._replay(hand, len(members), now + timed(pickle.loads, message)[1])
            arrivals.append(np.minimum(np.ceil(back / RELAY_SECONDS) * RELAY_SECONDS, back.max()))
        working = self._collected(np.concatenate(arrivals))
        ending, serial = self._ending(supervisor, hands, ranks)
        meeting = (WORLD_COLLECTIVES + 2 * self._stages) * collective_seconds(ranks)
        steps = {"planning": self._planning, "meeting": meeting, "dealing": now}
        steps |= {"working": working - now, "ending": ending}
        return Projection(self._drawn.sum() / ranks, steps, serial)
