"""The partition sum of a drawn material, against plain sampling and against a path integral."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson
from support import solver_of

from dkmc_hpc import Morphology
from dkmc_hpc.bulk.carriers import bulk_partition, with_traps
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.team import Alone
from dkmc_hpc.units import BOLTZMANN

KT = BOLTZMANN * 300
LANDSCAPES = [Landscape(1, number) for number in range(2500)]


def cluster_of(keys, shape):
    sample = solver_of(keys | {"end_time": "steady", "dimension": len(shape), "period": 12}).sample
    return replace(sample, medium=sample.medium.on_supercell(shape))


def by_paths(shape, disorder, coupling):
    """Z over its value without coupling, summed over closed walks in imaginary time.

    Gaussian energies average exactly: a walk that spends the shares l of its time on the sites has
    the weight exp[(sigma / kT)^2 sum(l^2) / 2].
    """
    random, d, sites = np.random.default_rng(1), len(shape), np.prod(shape)
    mean_hops, walks, total = 2 * d * coupling / KT, 20000, 0.0
    moves = np.vstack([np.eye(d), -np.eye(d)]).astype(np.int8)
    for hops in range(0, int(poisson.isf(1e-3, mean_hops)), 2):
        steps = moves[random.integers(2 * d, size=(walks, hops))]
        closed = steps[~(steps.sum(axis=1) % shape).any(axis=1)]
        places = np.pad(closed.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        visited = np.ravel_multi_index(tuple(places.T), shape, mode="wrap").T
        shares = np.zeros((len(closed), sites))
        stays = random.dirichlet(np.ones(hops + 1), len(closed))
        np.add.at(shares, (np.arange(len(closed))[:, None], visited), stays)
        weights = np.exp((disorder / KT) ** 2 * ((shares**2).sum(axis=1) - 1) / 2)
        total += np.exp(mean_hops) * poisson.pmf(hops, mean_hops) * weights.sum() / walks
    return total


@pytest.mark.parametrize(
    ("shape", "disorder", "coupling"),
    [((4, 4, 4), 100, 75), ((8, 8), 100, 75), ((16,), 100, 250), ((4, 4, 4), 100, 12)],
)
@pytest.mark.slow
def test_z_is_the_path_integrals_and_no_few_landscapes_hold_it(shape, disorder, coupling):
    keys = {"disorder": disorder, "electronic_coupling": coupling, "bath_reorganisation_energy": 30}
    cluster = cluster_of(keys, list(shape))
    weights = np.array([bulk_partition(cluster, each).weight for each in LANDSCAPES[:600]])
    expected = by_paths(shape, disorder, cluster.medium.dressed_coupling)
    assert weights.mean() - 1 == pytest.approx(expected - 1, rel=0.06)
    assert weights.std() < 0.6 * weights.mean()


@pytest.mark.parametrize("shape", [[24], [5, 5]])
@pytest.mark.parametrize(
    "more",
    [{}, {"correlation_length": 1.5e-9}, {"disorder_distribution": "exponential", "disorder": 8}],
)
@pytest.mark.slow
def test_planted_traps_give_the_plain_partition_sum(more, shape):
    assert_is_the_plain_sum(cluster_of({"disorder": 25, "electronic_coupling": 60} | more, shape))


def test_so_they_do_in_a_film_of_unequal_types():
    places, types = np.indices((5, 5)).reshape(2, -1).T * 1.0, np.arange(25) % 4 // 3
    keys = {"morphology": Morphology(places, cell_nm=[5, 5], types=types), "end_time": "steady"}
    keys |= {"disorder": 20, "electronic_coupling": 60, "coupling_cutoff": 1.1e-9}
    keys["site_types"] = {"0": {}, "1": {"energy": -30, "disorder": 25}}
    assert_is_the_plain_sum(solver_of(keys).sample)


def assert_is_the_plain_sum(sample):
    levels = np.array([sample.states(each).energies for each in LANDSCAPES])
    weights = np.exp(-levels / KT)
    found = [bulk_partition(sample, each) for each in LANDSCAPES[:400]]
    planted = np.mean([each.weight for each in found])
    assert planted > 1.2
    assert planted * np.exp(found[0].log_scale) == pytest.approx(weights.mean(), rel=0.03)
    energy = np.mean([each.energy for each in found]) / planted
    assert energy == pytest.approx(np.average(levels, weights=weights), abs=1.5)


@pytest.mark.parametrize(
    ("method", "coupling", "count"), [("dkmc", 30, 1), ("green", 30, 2), ("green", 10, 1)]
)
def test_the_theorys_own_bandwidth_says_whether_a_trap_is_enough(method, coupling, count):
    """In a plane it is twice the coupling, which the polaron frame dresses to a third."""
    keys = {"method": method, "disorder": 100, "electronic_coupling": coupling}
    cluster = cluster_of(keys, [6, 6])
    assert len(with_traps(cluster, LANDSCAPES[0])) == count


@pytest.mark.parametrize("method", ["dkmc", "green"])
def test_a_film_is_its_own_unplanted_cluster(method):
    film = Morphology(np.indices((5, 5)).reshape(2, -1).T * 1.0, cell_nm=[5, 5])
    keys = {"morphology": film, "disorder": 40, "electronic_coupling": 60, "method": method}
    solver = solver_of(keys | {"coupling_cutoff": 1.1e-9, "end_time": "steady"})
    apart = bulk_partition(solver.sample, LANDSCAPES[0])
    found = solver.sums(LANDSCAPES[0], Alone()).partition
    assert found == pytest.approx([apart.weight, apart.energy, apart.ipr], rel=0.01)
