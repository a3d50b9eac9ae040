"""A sweep's points fill the ranks when landscapes are few."""

import heapq
import math
from collections import Counter
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import command, finish, start, write_input

from dkmc_hpc.driver import sweep_groups as kin
from dkmc_hpc.parallel.policy import Policy, Unit


@given(st.lists(st.sampled_from(["a", "b", None]), min_size=1, max_size=30), st.integers(1, 9),
       st.integers(1, 70))  # fmt: skip
@example(["a"] * 4, 5, 4)
def test_no_rank_does_more_than_its_share_of_a_sweep(names, landscapes, ranks):
    units = [Unit(point, k) for point in range(len(names)) for k in range(landscapes)]
    with mock.patch.object(kin, "sweep_groups", return_value=names):
        leaders = kin.with_followers(
            units, [SimpleNamespace(material=None)] * len(names), [], ranks
        )
    policy, idle, done = Policy(leaders, ranks, {}), [(0, rank) for rank in range(ranks)], []
    while not policy.exhausted:
        now, rank = heapq.heappop(idle)
        (leader,) = policy.request(rank).units
        done += [leader._replace(followers=()), *leader.followers]
        heapq.heappush(idle, (now + 1 + len(leader.followers), rank))
    assert Counter(done) == Counter(units)
    assert max(idle)[0] == math.ceil(len(units) / ranks)


@pytest.mark.slow
def test_ranks_that_no_landscape_can_use_are_noted(folder):
    keys = {"dimension": 2, "disorder": 100, "electronic_coupling": 30, "period": 8}
    write_input("in.yaml", keys, end_time="steady", landscape_iterations=1)
    assert "has work for 1 of the 2 ranks" in finish(start(command(2, "run", "in.yaml")))[2]
