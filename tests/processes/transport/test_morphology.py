from pathlib import Path

import numpy as np
import pytest
import twins
from support import assert_agree, simulate, write_input

from dkmc_hpc import InputError, Material, Morphology, read_input
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.model.sites import Landscape

LAW = {"electronic_coupling": 15, "coupling_decay_length": "3 Å", "coupling_cutoff": "1.6 nm"}


def final_msd(result):
    return result.msd_nm2[[10, -1]], result.msd_error_nm2[[10, -1]]


def jittered(side, dimension, seed=0):
    random = np.random.default_rng(seed)
    grid = np.indices((side,) * dimension).reshape(dimension, -1).T
    return grid + random.uniform(-0.25, 0.25, grid.shape), random.normal(0, 100, len(grid))


@pytest.mark.parametrize("method", ["dkmc", "kmc"])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.slow
def test_an_imported_lattice_gives_the_lattices_result(method, periodic):
    energies = np.random.default_rng(0).normal(0, 100, (24, 24))
    positions, _ = twins.lattice((24, 24), 0)
    order = np.random.default_rng(1).permutation(576)
    cloud = Morphology(
        positions[order] + 7.3, energies.ravel()[order], (24, 24) if periodic else None
    )
    keys = {"method": method, "electronic_coupling": 25, "landscape_iterations": 16}
    keys |= {"trajectory_iterations": 2000, "start": "anywhere" if periodic else "centre"}
    keys |= {"boundary": "periodic" if periodic else "open"}
    imported = simulate(keys, morphology=cloud, coupling_cutoff=1.1e-9)
    assert_agree(final_msd(imported), final_msd(simulate(keys, site_energies=energies)))


def test_an_imported_lattice_has_the_same_master_equation():
    energies = np.random.default_rng(0).normal(0, 100, (4, 5, 6))
    positions, J = twins.lattice(energies.shape, 30)
    pairs = np.column_stack((np.argwhere(J) + 1, J[J != 0]))
    cloud = Morphology(positions, energies)
    np.testing.assert_allclose(
        simulate(method="sptre", morphology=cloud, pair_couplings=pairs).msd_nm2,
        simulate(method="sptre", site_energies=energies, electronic_coupling=30).msd_nm2,
        rtol=1e-8,
        atol=1e-10,
    )


@pytest.mark.slow
def test_an_irregular_sample_meets_its_whole_master_equation():
    positions, energies = jittered(12, 3)
    kept = np.random.default_rng(2).random(len(energies)) < 0.87
    keys = LAW | {"morphology": Morphology(positions[kept], 1.5 * energies[kept])}
    exact = simulate(keys, method="sptre").msd_nm2[[10, -1]]
    tiled = simulate(keys, landscape_iterations=16, hamiltonian_radius=3.5)
    assert tiled.provenance["tiles_built"] >= 8
    assert_agree(final_msd(tiled), (exact, 0), sigmas=2, bias=0.03)


def test_a_skewed_cell_of_the_same_crystal_gives_the_same_diffusion():
    positions, _ = twins.lattice((12, 12), 0)
    result = simulate(
        morphology=Morphology(positions, np.zeros(144), [[12, 0], [12, 12]]),
        electronic_coupling=1,
        coupling_cutoff=1.1e-9,
        method="kmc",
        hopping_rate="miller_abrahams",
        attempt_frequency=1e12,
        landscape_iterations=20,
        trajectory_iterations=1000,
    )
    tensor = result.diffusion_tensor_cm2_s, result.diffusion_tensor_error_cm2_s
    assert_agree(tensor, (1e-2 * np.eye(2), 0), scale=1e-2)


def test_the_distance_law():
    medium = medium_of(Material(morphology=[0, 1, 2.3, 4.5], disorder=50, **LAW))
    found = medium.hamiltonian(Landscape(0, 0), medium.geometry.whole())
    assert found.bonds.tolist() == [[0, 1], [1, 2]]
    np.testing.assert_allclose(found.couplings, [15, 15 / np.e])


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ([1, 7, 5], "row 3 .* missing site"),
        ([1, 2, 20], "row 3 .* repeats the pair of row 2"),
        ([2, 1, 21], "row 3 .* asymmetric: row 2"),
        ([2, 2, 5], "row 3 .* itself"),
        ([1.5, 3, 5], "row 3 .* not whole"),
    ],
)
def test_a_bad_pair_is_named_by_its_row(extra, words):
    with pytest.raises(InputError, match=f"pair_couplings: {words}"):
        Material(morphology=range(4), disorder=50, pair_couplings=[[0, 1, 9], [1, 2, 20], extra])


def test_pairs_that_could_count_from_0_or_1_are_not_guessed():
    with pytest.raises(InputError, match="first_site_index"):
        Material(morphology=range(4), disorder=50, pair_couplings=[[1, 2, 20]])


def test_every_file_format_gives_the_same_morphology(folder):
    positions, energies = jittered(4, 3)
    rows = np.column_stack((positions, energies))
    np.save("sites.npy", rows)
    np.savez("sites.npz", positions=positions, energies=energies, cell=[4.0, 4, 4])
    np.savetxt("plain.csv", rows, delimiter=",")
    named = np.column_stack((np.arange(64), energies / 1e3, 10 * positions[:, ::-1]))
    np.savetxt(
        "named.csv", named, delimiter=";", header="id;Energy (eV);z (Å);y_A;X [Å]", comments=""
    )
    Path("sites.xyz").write_text(
        '64\nLattice="40 0 0 0 40 0 0 0 40" Properties=species:S:1:pos:R:3:energies:R:1\n'
        + "".join("C {} {} {} {}\n".format(*row) for row in rows * (10, 10, 10, 1e-3))
    )
    for name in ("sites.npy", "sites.npz", "plain.csv", "named.csv", "sites.xyz"):
        found = read_input(write_input("in.yaml", LAW, morphology=name)).material.morphology
        np.testing.assert_allclose(found.positions_nm, positions, atol=1e-9, err_msg=name)
        np.testing.assert_allclose(found.energies_meV, energies, atol=1e-9, err_msg=name)
        if name.endswith("z"):
            np.testing.assert_allclose(found.cell_nm, 4 * np.eye(3))
