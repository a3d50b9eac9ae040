"""Yields in a field on an ordered lattice, against an absorbing chain in relative coordinates."""

import itertools

import numpy as np
import pytest
from support import assert_agree, simulate

HBAR, KT, COULOMB = 658.21196, 25.852, 1439.9645 / 6
MARCUS, BINDING, CUTOFF, LIFETIME_FS = 200, 330, 2.5, 150
ELECTRON_J, HOLE_J = 30, 20

ORDERED = {
    "method": "kmc",
    "hopping_rate": "marcus",
    "epsilon_r": 6,
    "marcus_reorganisation_energy": MARCUS,
    "separation_cutoff": CUTOFF * 1e-9,
    "landscape_iterations": 1,
}
INTERFACE = ORDERED | {
    "donor_HOMO_acceptor_LUMO_gap": 1600,
    "acceptor_electron_disorder": 0,
    "donor_hole_disorder": 0,
    "acceptor_electron_coupling": ELECTRON_J,
    "donor_hole_coupling": HOLE_J,
    "CT_lifetime": 10 * LIFETIME_FS * 1e-15,
}
NEAT = ORDERED | {
    **{f"acceptor_{who}_disorder": 0 for who in ("electron", "hole", "exciton")},
    "acceptor_HOMO_LUMO_gap": 1400,
    "acceptor_exciton_binding_energy": BINDING,
    "acceptor_electron_coupling": ELECTRON_J,
    "acceptor_hole_coupling": HOLE_J,
    "acceptor_transition_dipole_moment": 0,
    "acceptor_exciton_lifetime": LIFETIME_FS * 1e-15,
    "acceptor_CT_lifetime": 10 * LIFETIME_FS * 1e-15,
    "exciton_hamiltonian_radius": 1,
}


def absorbed(dimension, field, is_neat):
    """The yield. A state is the hole's depth and the electron's offset; a neat film's is 0."""

    def energy(offset):
        distance = np.linalg.norm(offset)
        # An exciton has one polaron's shift, and two charges have two.
        bound = -COULOMB / distance - MARCUS if distance else -BINDING - MARCUS / 2
        return bound + field * 1e-6 * offset[0]

    def exists(depth, offset):
        return is_neat or 0 <= depth < offset[0]

    offsets = itertools.product(range(-3, 4), repeat=dimension)
    states = itertools.product([0] if is_neat else range(3), offsets)
    states = [s for s in states if exists(*s) and np.linalg.norm(s[1]) <= CUTOFF]
    generator, exits = np.zeros((len(states),) * 2), np.zeros(len(states))
    steps = [sign * unit for unit in np.eye(dimension, dtype=int) for sign in (1, -1)]
    for row, (depth, offset) in enumerate(states):
        generator[row, row] = {0: 1, 1: 0.1}.get(np.abs(offset).sum(), 0) / LIFETIME_FS
        for step, (coupling, is_hole) in itertools.product(steps, ((ELECTRON_J, 0), (HOLE_J, 1))):
            new = (depth + step[0] * is_hole * (not is_neat), tuple(offset + step))
            if not exists(*new):
                continue
            gap = energy(new[1]) - energy(offset) + MARCUS
            rate = coupling**2 / HBAR * np.sqrt(np.pi / (MARCUS * KT))
            rate *= np.exp(-(gap**2) / (4 * MARCUS * KT))
            generator[row, row] += rate
            if new in states:
                generator[row, states.index(new)] -= rate
            else:
                exits[row] += rate
    start = 0, (0 if is_neat else 1, *(0,) * (dimension - 1))
    return np.linalg.solve(generator, exits)[states.index(start)]


@pytest.mark.parametrize(
    ("keys", "field"), [(INTERFACE, -6e7), (INTERFACE, 2e7), (NEAT, -7e7), (NEAT, 9e7)]
)
@pytest.mark.parametrize("dimension", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_ordered_yields_equal_the_absorbing_chain(dimension, keys, field):
    exact = absorbed(dimension, field, keys is NEAT)
    # Enough for three standard errors to be 2%.
    count = int(150**2 * (1 - exact) / exact)
    found = simulate(keys, dimension=dimension, field=field, trajectory_iterations=count)
    assert found.iqe == pytest.approx(exact, rel=0.02)


def test_a_field_toward_the_donor_pulls_the_pair_apart():
    """Holes go along the field, as in transport, and the donor lies at negative x."""
    few = {"dimension": 1, "trajectory_iterations": 2000}
    pulled, pushed = (simulate(INTERFACE | few, field=sign * 5e7).iqe for sign in (-1, 1))
    assert pulled > 5 * pushed


def test_reported_energies_leave_out_the_field():
    found = simulate(INTERFACE, dimension=1, field=-5e7, trajectory_iterations=50)
    assert found.initial_energy_meV == pytest.approx(1600 - COULOMB - MARCUS)
    assert found.separated_final_energy_meV == pytest.approx(1600 - COULOMB / 3 - MARCUS)


def test_a_neat_film_has_no_direction_of_its_own():
    keys = NEAT | {"dimension": 2, "trajectory_iterations": 10_000}
    found = simulate(keys, field=[0, 9e7]).iqe
    assert_agree((found, np.sqrt(found / 10_000)), (absorbed(2, -9e7, True), 0))
