"""Windows that are chosen on each landscape, against the Hamiltonian written out in full."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import GENERATION, SEPARATION, plan_of, simulate, solver_of, warned

from dkmc_hpc import InputError, Settings, converge
from dkmc_hpc.inputs.blend import blend_of, starts_of
from dkmc_hpc.model.blend import PairSpace
from dkmc_hpc.model.geometry import box
from dkmc_hpc.model.sites import Landscape, pack
from dkmc_hpc.planning import pairs
from dkmc_hpc.samples.pair_tiles import SelectedTiling
from dkmc_hpc.study import point_from_keys

UNEVEN = {
    "hole_bath_reorganisation_energy": 80,
    "donor_hole_coupling": -50,
    "site_spacing": 8e-10,
    "donor_fraction": 0.4,
    "domain_size": 2e-9,
    "N": None,
}
EXCITONS = {"acceptor_transition_dipole_moment": 6}


@pytest.fixture(autouse=True)
def brief_calibration(monkeypatch):
    monkeypatch.setattr(pairs, "WALKS", 4)


@cache
def film(dimension, has_excitons):
    keys = (GENERATION | EXCITONS if has_excitons else SEPARATION) | UNEVEN
    field = [3e7, -2e7, 1e7][:dimension]
    return point_from_keys(keys | {"dimension": dimension, "field": field}).material


def matrix(size, bonds, values):
    full = np.zeros((size, size))
    full[bonds[:, 0], bonds[:, 1]] = values
    return full + full.T


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 2), st.booleans(), st.integers(1, 60), st.integers(0, 2**32))
def test_a_window_is_a_block_of_the_hamiltonian_with_the_rest_folded_in(d, excitons, count, seed):
    blend, landscape = blend_of(film(d, excitons)), Landscape(seed, 0)
    core = starts_of(film(d, excitons)).drawn(landscape, np.arange(1))[0]
    core[0] += excitons and seed % 3
    window = SelectedTiling(blend, count, 2, 2).window(landscape, int(pack(core)))
    around = box(np.full(2 * d, -2), np.full(2 * d, 2))
    everything = core + around[(np.linalg.norm(around.reshape(-1, 2, d), axis=2) <= 2).all(axis=1)]
    space = PairSpace.of(everything[blend.allows(everything)])
    whole = blend.hamiltonian(landscape, space)
    bare, dressed = (
        matrix(len(space.ids), whole.bonds, v) for v in (whole.couplings, whole.dressed)
    )

    places, own, rim = np.searchsorted(space.ids, window.ids), window.hamiltonian, window.rim
    assert (space.ids[places] == window.ids).all()
    assert len(set(places)) == len(places)
    inside, outside = np.split(places, [len(own.diagonal)])
    assert len(inside) == count or not len(outside)
    block = matrix(len(inside), own.bonds, own.dressed)
    assert block == pytest.approx(dressed[np.ix_(inside, inside)], abs=1e-9)
    assert rim.couplings == pytest.approx(bare[inside[rim.bonds[:, 0]], outside[rim.bonds[:, 1]]])
    assert set(np.flatnonzero(bare[places[0]])) <= set(places), "the core keeps all of its hops"

    gaps = whole.diagonal[:, None] - whole.diagonal
    shifts = (count > 1) * dressed**2 * gaps / (gaps**2 + dressed**2 + 1e-300)
    left_out = np.delete(shifts, inside, axis=1).sum(axis=1)
    assert own.diagonal == pytest.approx((whole.diagonal + left_out)[inside], abs=1e-6)
    moved = (space.configurations[:, None] - space.configurations).reshape(*gaps.shape, 2, d)
    next_door = (shifts * (np.abs(moved).sum(axis=3).max(axis=2) == 1)).sum(axis=1)
    assert rim.energies == pytest.approx((whole.diagonal + next_door)[outside], abs=1e-6)


@pytest.mark.parametrize("keys", [SEPARATION, GENERATION], ids=["CS", "CG"])
@pytest.mark.slow
def test_a_window_of_everything_has_the_rates_of_a_whole_one(keys):
    keys = keys | {"dimension": 2, "N": 4, "separation_cutoff": 1.5e-9, "hamiltonian_radius": 10}
    keys |= {"site_spacing": 1e-9, "field": 2e7, "hole_bath_cutoff_energy": 40}
    if "LUMO_offset" in keys:
        keys |= {"N": 6, "dimension": 1, "maximum_excitation_distance": 1e-9}
    core = np.zeros(2 * keys["dimension"], np.int64)
    core[0] = 1
    chosen, whole = (
        tiles.solved(Landscape(3, 0), int(tiles.locate(core)))
        for more in ({"window_states": 300}, {"core_size": 1})
        for tiles in [solver_of(keys | more).sample]
    )
    assert chosen.values.energy == pytest.approx(whole.values.energy, abs=1e-6)
    assert chosen.hops.matrix() == pytest.approx(whole.hops.matrix(), rel=1e-6, abs=1e-15)
    assert chosen.decays == pytest.approx(whole.decays, rel=1e-6, abs=1e-15)


def test_the_rim_takes_the_hops_that_a_small_window_lacks():
    """At weak coupling, the core's total rate does not depend on which neighbours are inside."""
    weak = {name: value / 100 for name, value in GENERATION.items() if name.endswith("coupling")}
    weak |= {name: 0.5 for name in GENERATION if name.endswith("moment")}
    keys, key = GENERATION | weak | {"dimension": 3}, int(pack(np.zeros(6, np.int64)))
    alone, small, large = (
        solver_of(keys | more).sample.solved(Landscape(1, 0), key).hops.matrix().sum()
        for more in ({"method": "kmc"}, {"window_states": 8}, {"window_states": 100})
    )
    assert (small, large) == pytest.approx((alone, alone), rel=0.01)


@pytest.mark.slow
def test_which_runs_choose_their_windows():
    def states(keys, **more):
        return plan_of(keys, **more).windows.window_states

    assert states(SEPARATION, dimension=3) > 100
    assert states(GENERATION, dimension=3, method="kmc") == 1
    assert states(SEPARATION, window_states=20) == 20
    assert states(SEPARATION) is None
    assert states(GENERATION, dimension=2, method="kmc") is None
    assert states(SEPARATION, dimension=3, hamiltonian_radius=2) is None
    with pytest.raises(InputError, match="hopping_radius: is not supported beside window_states"):
        simulate(SEPARATION, window_states=20, hopping_radius=2)


def test_a_fixed_count_of_landscapes_keeps_its_ten_trajectories():
    keys = SEPARATION | {"dimension": 3, "window_states": 8, "trajectory_iterations": None}
    assert plan_of(keys, landscape_iterations=5).trajectories == 10
    assert plan_of(keys, landscape_iterations=None).trajectories == 2


def test_a_yield_that_grows_with_its_window_says_so():
    keys = SEPARATION | {"dimension": 3, "landscape_iterations": 8, "window_states": 16}
    keys |= {"CT_lifetime": 1e-12}
    spread = simulate(keys)
    assert spread.converged is False
    assert warned(spread, "the yield has not converged")
    local = simulate(keys, acceptor_electron_coupling=0.5, donor_hole_coupling=0.5)
    assert local.converged is True
    assert -0.02 < local.window_bias <= 0


def test_converge_grows_a_chosen_window():
    point = point_from_keys(SEPARATION | {"dimension": 2})
    asked = Settings(window_states=32, trajectory_iterations=3, seed=1)
    with pytest.warns(UserWarning) as caught:
        found = converge(point.material, asked, landscapes=3)
    assert any("window_states sets the window" in str(each.message) for each in caught)
    assert [row["window_sites"] for row in found.rows] == [8, 32, 80]
    assert [" *" in line for line in repr(found).splitlines()[1:4]] == [False, True, False]
