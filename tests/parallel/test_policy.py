from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from dkmc_hpc.parallel.policy import Policy, Unit


def hand_out_everything(units, ranks, seconds):
    policy, idle, handouts = Policy(units, ranks, seconds), list(range(ranks)), []
    while idle:
        if handout := policy.request(idle.pop(0)):
            handouts.append(handout)
            idle += handout.team
    assert policy.exhausted
    return handouts


@given(st.lists(st.integers(0, 80), min_size=1, max_size=3), st.integers(1, 12), st.integers(1, 20))
def test_every_unit_goes_out_exactly_once(counts, ranks, largest_team):
    units = [
        Unit(p, k, largest_team, p == 2) for p, count in enumerate(counts) for k in range(count)
    ]
    handouts = hand_out_everything(units, ranks, {0: 0.01})
    assert Counter(unit for handout in handouts for unit in handout.units) == Counter(units)
    assert all(len(set(h.team)) == len(h.team) <= largest_team for h in handouts)


def test_a_few_landscapes_fill_all_ranks():
    handouts = hand_out_everything([Unit(0, k, 1000) for k in range(3)], 64, {})
    assert sorted(rank for handout in handouts for rank in handout.team) == list(range(64))


def test_cheap_units_go_out_in_batches_that_shrink():
    handouts = hand_out_everything([Unit(0, k) for k in range(10_000)], 4, {0: 0.002})
    assert len(handouts) < 150
    assert len(handouts[-1].units) == 1
