"""Blends and neat films: their phases, their starts, their files and their refusals."""

import numpy as np
import pytest
from films import ising
from hypothesis import given
from hypothesis import strategies as st
from support import GENERATION, SEPARATION, assert_agree, plan_of, simulate, write_input

from dkmc_hpc import InputError, Morphology, load_sweep, read_input
from dkmc_hpc.inputs.blend import starts_of
from dkmc_hpc.model.blend import Phases
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.study import point_from_keys

AS_IF_FLAT = {"donor_excitation_share": 1, "maximum_excitation_distance": 5e-9}
DRAWN = {"donor_fraction": 0.3, "domain_size": 4e-9}
DONOR_ALONE = {name: value for name, value in GENERATION.items() if name.startswith("donor_")}
DONOR_ALONE |= {"dimension": 1, "epsilon_r": 3.5}
PHASES = np.random.default_rng(1).integers(1, 3, (4, 5, 3))


def film_of(keys):
    return point_from_keys(keys).material


def grid(types, spacing=1.0, **more):
    types = np.asarray(types)
    positions = spacing * np.indices(types.shape).reshape(types.ndim, -1).T
    return Morphology(positions, types=types.ravel(), **more)


@given(st.lists(st.integers(0, 1), min_size=2, max_size=9), st.booleans())
def test_a_grid_repeats_or_is_mirrored_and_its_contacts_are_real(row, wraps):
    phases = Phases.centred(np.array(row), (wraps,))
    line = phases.at(phases.corner + np.arange(-len(row), 2 * len(row))[:, None])
    beside = row if wraps else row[::-1]
    assert line.tolist() == beside + row + beside
    electrons, holes = np.hsplit(phases.contacts, 2)
    assert (phases.at(electrons) - phases.at(holes) == 1).all()
    assert (np.abs(electrons - holes) == 1).all()
    assert len(electrons) == np.count_nonzero(np.diff(row + row[:1] * wraps))


@pytest.mark.parametrize(
    ("dimension", "fraction", "size"), [(1, 0.5, 12), (2, 0.2, 5), (2, 0.5, 2), (3, 0.7, 8)]
)
def test_a_drawn_blend_has_its_fraction_and_its_domain_size(dimension, fraction, size):
    drawn = Phases.drawn(dimension, fraction, size)
    rarer = (drawn.grid == (fraction > 0.5)).astype(int)
    runs = np.count_nonzero(np.diff(rarer, append=rarer[..., :1]) == 1)
    assert np.mean(drawn.grid == 0) == pytest.approx(fraction, abs=1e-4)
    assert (rarer.sum() / runs, drawn.domain_size) == pytest.approx((size, size), rel=0.03)


@pytest.mark.parametrize(("share", "expected"), [(None, 0.3), (0.8, 0.8), (0, 0)])
def test_excitons_start_in_either_phase_in_the_stated_shares(share, expected):
    film = film_of(GENERATION | DRAWN | {"donor_excitation_share": share})
    sites = starts_of(film).drawn(Landscape(1, 0), np.arange(20_000))[:, :1]
    assert np.mean(film.phases.at(sites) == 0) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_the_state_that_absorbs_is_in_the_phase_that_was_drawn():
    keys = (
        GENERATION | DRAWN | {"method": "kmc", "domain_size": 2e-9, "donor_excitation_share": 0.25}
    )
    keys |= {"acceptor_exciton_binding_energy": 300, "maximum_hops_cutoff": 1}
    keys |= {name: 0 for name in keys if name.endswith("disorder")}
    found = simulate(keys, landscape_iterations=4, trajectory_iterations=200)
    # The acceptor's exciton lies 400 meV above the donor's.
    in_acceptor = (found.initial_energy_meV - (1600 - 700 - 150)) / 400
    assert in_acceptor == pytest.approx(0.75, abs=0.04)


def test_a_bilayer_is_excited_at_a_uniform_depth_on_either_side():
    keys = GENERATION | {"maximum_excitation_distance": 2.5e-9, "donor_excitation_share": 0.5}
    starts = starts_of(film_of(keys))
    assert starts.configurations[:, 0].tolist() == [-1, -2, -3, 2, 3, 4]
    assert np.diff(starts.cumulative, prepend=0) == pytest.approx([0.2, 0.2, 0.1] * 2)


@pytest.mark.parametrize("method", ["kmc", "dkmc"])
@pytest.mark.parametrize("keys", [SEPARATION, GENERATION], ids=["CS", "CG"])
def test_a_chain_with_one_interface_is_the_flat_model(keys, method):
    keys = keys | {"method": method, "landscape_iterations": 10, "field": -1e7}
    keys |= {"hamiltonian_radius": 3} | (AS_IF_FLAT if "LUMO_offset" in keys else {})
    flat, gridded = simulate(keys), simulate(keys, morphology=grid([1] * 100 + [2] * 100))
    assert flat.landscapes["iqe"].std() > 0
    assert (flat.landscapes["iqe"] == gridded.landscapes["iqe"]).all()


@pytest.mark.slow
def test_a_grid_with_a_flat_interface_across_z_gives_the_flat_yield():
    keys = SEPARATION | {"dimension": 3, "method": "kmc", "separation_cutoff": 2.5e-9}
    keys |= {"landscape_iterations": 400, "trajectory_iterations": 2, "maximum_hops_cutoff": 1000}
    layers = grid(np.broadcast_to([2] * 20 + [1] * 20, (4, 4, 40)), cell_nm=[4, 4, 0])
    flat, gridded = simulate(keys, field=-4e7), simulate(keys, field=[0, 0, 4e7], morphology=layers)
    assert_agree((gridded.iqe, gridded.iqe_error), (flat.iqe, flat.iqe_error))


@pytest.mark.slow
def test_a_neat_film_is_a_blend_of_one_material():
    counts = {"landscape_iterations": 10, "hamiltonian_radius": 3, "field": 3e7}
    counts |= {"exciton_bath_reorganisation_energy": 150}
    renamed = {name.replace("donor", "acceptor"): value for name, value in DONOR_ALONE.items()}
    donor, *others = (
        simulate(keys | counts)
        for keys in (DONOR_ALONE, renamed, GENERATION | DRAWN | {"donor_fraction": 1})
    )
    assert 0 < donor.iqe == donor.bulk_separation < 1
    assert all((other.landscapes["iqe"] == donor.landscapes["iqe"]).all() for other in others)


def table(header, names, spacing=1.0, sep=","):
    rows = [(*(spacing * np.array(at)), names[phase - 1]) for at, phase in np.ndenumerate(PHASES)]
    return header + "".join(sep.join(map(str, row)) + "\n" for row in rows[::-1])


@pytest.mark.parametrize(
    ("name", "text", "keys", "spacing"),
    [
        ("morphology_0.txt", ising(PHASES), {"site_spacing": "0.8 nm"}, 0.8),
        ("morphology_0.txt", ising(PHASES, compressed=False), {}, 1),
        ("sites.csv", table("x,y,z,type\n", ("Donor", "Acceptor"), 0.7), {}, 0.7),
        ("sites.csv", table("x (A),y (A),z (A),type\n", "PY", 9), {"donor_type": "P"}, 0.9),
        ("sites.txt", table("", (1, 0), sep=" "), {"donor_type": 1}, 1),
    ],
)  # fmt: skip
def test_files_give_their_phases(name, text, keys, spacing, folder):
    (folder / name).write_text(text)
    unstated = {"dimension": None, "site_spacing": None, "morphology": name}
    film = read_input(write_input("in.yaml", SEPARATION | unstated | keys)).material
    assert (film.phases.grid == PHASES - 1).all()
    assert (film.dimension, film.site_spacing) == (3, pytest.approx(spacing * 1e-9))


def test_a_blend_runs_resumes_and_plots_against_the_field(folder, dkmc):
    (folder / "blend.txt").write_text(ising(PHASES))
    keys = SEPARATION | {"dimension": None, "morphology": "blend.txt", "method": "kmc"}
    keys |= {"sweep": {"field": ["0 V/um", "100 V/um"]}, "separation_cutoff": "2 nm"}
    write_input("in.yaml", keys, landscape_iterations=2)
    assert dkmc("run", "in.yaml", "-n", 1)[0] == 0
    status, out, err = dkmc("run", "in.yaml", "-n", 1, "--resume", "--set=landscape_iterations=3")
    assert status == 0, err
    assert f"donor {100 * np.mean(PHASES == 1):.3g}%" in out
    assert [(r.swept["field"], r.landscape_count) for r in load_sweep("in.h5")] == [
        (0, 3),
        (1e8, 3),
    ]
    assert dkmc("plot", "in.h5")[0] == 0


@pytest.mark.parametrize("keys", [SEPARATION, GENERATION], ids=["CS", "CG"])
@pytest.mark.slow
def test_a_random_mixture_runs_though_some_carriers_cannot_move(keys, dkmc):
    mixed = {"dimension": 2, "donor_fraction": 0.5, "domain_size": 2e-9, "window_states": 8}
    found = simulate(keys | mixed, landscape_iterations=30, options={"output": "mixed.h5"})
    assert 0 < found.iqe < 1
    assert load_sweep("mixed.h5")[0].converged is found.converged is False
    header, row = dkmc("show", "mixed.h5", "--csv")[1].splitlines()
    assert "converged" in header.split(",")


def test_a_blend_has_no_walls():
    assert plan_of(SEPARATION | DRAWN, method="kmc").shape == [None]


SCATTERED = Morphology(np.random.default_rng(0).random((40, 1)) * 40, types=[1, 2] * 20)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (SEPARATION | {"donor_fraction": 0.5}, "domain_size: this key is required"),
        (SEPARATION | DRAWN | {"domain_size": 1e-9}, "domain_size: .* from 1.43"),
        (SEPARATION | DRAWN | {"dimension": 3, "domain_size": 5e-8}, "domain_size: is 50"),
        (SEPARATION | DRAWN | {"donor_fraction": 1}, "no interface to start from"),
        (SEPARATION | DRAWN | {"N": 50}, "N: is not supported beside donor_fraction"),
        (SEPARATION | DRAWN | {"morphology": grid([1, 2])}, "donor_fraction: is not supported"),
        (SEPARATION | {"morphology": grid([1, 1])}, "morphology: gives one material alone"),
        (SEPARATION | {"morphology": grid([1, 2, 3])}, "has 3 types"),
        (SEPARATION | {"morphology": grid([0, 1])}, "donor_type: is required"),
        (SEPARATION | {"morphology": grid([0, 1]), "donor_type": 2}, "the types are 0, 1"),
        (SEPARATION | {"morphology": grid(PHASES)}, "dimension: is 1"),
        (SEPARATION | {"morphology": SCATTERED}, "do not fill a cubic grid"),
        (SEPARATION | {"morphology": Morphology([0, 1])}, "has no types"),
        (SEPARATION | {"morphology": grid([1, 2], energies_meV=[0, 1])}, "are not supported"),
        (SEPARATION | {"morphology": grid([1, 2], cell_nm=[3])}, "periodic cell"),
        (SEPARATION | {"morphology": grid([1, 2], 2), "site_spacing": 3e-9}, "has its own"),
        (SEPARATION | {"field": [1e7, 0]}, "field: has 2 values"),
        (SEPARATION | {"carrier_density": 1e-3}, "carrier_density: is not supported"),
        (GENERATION | {"acceptor_HOMO_LUMO_gap": 1400}, "the offsets give it"),
        (GENERATION | AS_IF_FLAT | {"morphology": grid([1, 2])}, "distance: leaves no site"),
        (DONOR_ALONE | {"maximum_excitation_distance": 2e-9}, "distance: leaves no site"),
        (GENERATION | DRAWN | {"donor_fraction": 1, "donor_excitation_share": 0.5}, "no site of"),
        (DONOR_ALONE | DRAWN, "LUMO_offset: this key is required"),
        (DONOR_ALONE | {"donor_CT_lifetime": None}, "donor_CT_lifetime: this key is required"),
        (DONOR_ALONE | {"donor_excitation_share": 1}, "not supported in a neat film"),
    ],
)
def test_impossible_films_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        simulate(keys, landscape_iterations=2)
