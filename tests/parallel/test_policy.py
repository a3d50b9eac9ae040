import heapq
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkmc_hpc.parallel.policy import Policy, Unit, in_a_team


def played(units, ranks, seconds=None, lasts=lambda unit: 1.0, ahead=lambda count: []):
    """The hand-outs, and when the last has ended."""
    policy, ends, handouts, now = Policy(range(ranks), ahead), [], [], 0.0
    policy.measured(seconds or {})
    policy.add(units)
    while True:
        for handout in policy.handouts(now):
            assert not set(handout.team) & {rank for _, team in ends for rank in team}
            whole = sum(map(lasts, handout.units))
            heapq.heappush(ends, (now + in_a_team(whole, len(handout.team)), handout.team))
            handouts.append(handout)
        if not policy.is_busy:
            return handouts, now
        now, team = heapq.heappop(ends)
        policy.release(team[0])


@given(st.lists(st.integers(0, 80), min_size=1, max_size=4), st.integers(1, 12), st.integers(1, 20))
def test_every_unit_goes_out_exactly_once(counts, ranks, largest_team):
    units = [
        Unit(p, k, largest_team, needs_all=p == 2, family=k if p % 2 else None, field=str(p))
        for p, count in enumerate(counts)
        for k in range(count)
    ]
    handouts, _ = played(units, ranks, {0: 0.01, 1: 1.0})
    assert Counter(unit for handout in handouts for unit in handout.units) == Counter(units)
    for handout in handouts:
        size = len(set(handout.team))
        assert size == ranks if handout.units[0].needs_all else size <= largest_team


def test_a_few_landscapes_fill_all_ranks():
    handouts, _ = played([Unit(0, k, 1000) for k in range(3)], 64)
    assert sorted(rank for handout in handouts for rank in handout.team) == list(range(64))


def test_cheap_units_go_out_in_batches_that_shrink():
    handouts, _ = played([Unit(0, k) for k in range(10_000)], 4, {0: 0.002})
    assert len(handouts) < 150
    assert len(handouts[-1].units) == 1


@pytest.mark.parametrize(("count", "ranks", "most"), [(4, 2, 2), (5, 2, 2.56), (70, 64, 1.25)])
def test_teams_share_the_end_of_a_round_only_where_that_is_sooner(count, ranks, most):
    assert played([Unit(0, k, 32) for k in range(count)], ranks, {0: 1.0})[1] <= most


def test_ranks_that_a_round_leaves_idle_work_ahead_but_one_rank_never_does():
    for ranks, expected in ((8, [0, 1, 2, 3, 4]), (1, [0, 1])):
        spare = [Unit(0, k) for k in (2, 3, 4)]

        def ahead(count, spare=spare):
            return [spare.pop(0) for _ in range(min(count, len(spare)))]

        handouts, _ = played([Unit(0, 0), Unit(0, 1)], ranks, ahead=ahead)
        assert [handout.units[0].task for handout in handouts] == expected


@given(st.integers(1, 30), st.integers(1, 9), st.integers(1, 70))
def test_a_family_is_cut_only_as_far_as_keeps_the_ranks_busy(points, landscapes, ranks):
    units = [Unit(point, k, family=k) for point in range(points) for k in range(landscapes)]
    handouts, end = played(units, ranks)
    assert end <= 1.5 * len(units) / ranks + 1
    assert ranks > 1 or len(handouts) == landscapes


def test_the_points_in_one_field_stay_together_while_there_are_fields_enough():
    units = [Unit(p, k, family=k, field=str(p % 4)) for p in range(12) for k in range(48)]
    first = played(units, 64)[0][:100]
    assert all(set(Counter(u.field for u in h.units).values()) == {3} for h in first)


def test_families_go_before_lone_landscapes_but_after_the_plans_that_wait():
    units = [Unit(0, "plan", leads_to_more=True), Unit(1, "lone"), Unit(2, "kin", family=0)]
    assert [handout.units[0].task for handout in played(units, 1)[0]] == ["plan", "kin", "lone"]
