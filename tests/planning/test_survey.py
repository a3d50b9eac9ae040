"""What check and the summaries say was read, and the values that they question."""

import re

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import CHAIN, ROOT, SEPARATION, besides_too_low, plan_of, write_input

from dkmc_hpc import Material, Morphology
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.planning import trial
from dkmc_hpc.planning.problem import survey_medium

BRIEF = {"method": "kmc", "landscape_iterations": 2, "trajectory_iterations": 5}
RING = {"morphology": np.arange(20.0), "cell": [20e-9], "disorder": 50}


def ring_pairs(coupling, step=1):
    return [[k, (k + step) % 20, coupling] for k in range(20)]


def test_check_and_every_summary_say_what_was_read(dkmc, monkeypatch):
    monkeypatch.setattr(trial, "TRIAL_SECONDS", 0.1)
    keys = {"dimension": 2, "N": [30, 40], "disorder": "0.08 eV", "electronic_coupling": [25, 0]}
    write_input("in.yaml", BRIEF | keys, site_spacing="8 Å", bath_reorganisation_energy=120)
    for words in (("check", "in.yaml"), ("run", "in.yaml"), ("show", "in.h5")):
        out = dkmc(*words)[1]
        assert "30 x 40; spacing 0.8 nm" in out
        assert "sigma 80 meV, lambda 120 meV" in out
        assert "typical J 25 meV, largest 25 meV" in out
        assert "2 neighbours a site; they percolate only along axis 1" in out
    write_input("sweep.yaml", BRIEF | CHAIN, sweep={"disorder": [50, 100, 70]})
    assert "sigma 50 to 100 meV" in dkmc("run", "sweep.yaml")[1]
    pairs = dkmc("run", ROOT / "examples/separation_1d.yaml", "--set", "landscape_iterations=2")[1]
    assert "typical J 75 meV" in pairs


def test_negligible_bonds_do_not_change_the_typical_coupling():
    far = [row for step in range(2, 10) for row in ring_pairs(1e-3, step)]
    pairs = [[0, 1, 300], *ring_pairs(200)[1:]]
    for listed in (pairs, pairs + far):
        plan = plan_of(RING | BRIEF, pair_couplings=listed)
        assert plan.material.typical_coupling_meV == [200]
        assert plan.material.largest_coupling_meV == 300
        assert any("outside the theory's range" in note for note in plan.notes)
    assert plan.material.neighbours == 18


@given(st.integers(0, 2**32), st.floats(0.45, 0.75))
def test_percolation_agrees_with_a_flood_fill_of_many_copies(seed, filling):
    present = np.random.default_rng(seed).random((8, 8)) < filling
    labels = ndimage.label(np.tile(present, (9, 9)))[0]
    middle = labels[32:40, 32:40]
    winds = np.zeros((8, 8, 2), bool)
    for step in np.ndindex(7, 7):
        rows, columns = 8 + 8 * np.array(step)
        same = (labels[rows : rows + 8, columns : columns + 8] == middle) & present
        winds |= same[..., None] & (np.array(step) != 3)
    sites = Morphology(np.argwhere(present), cell_nm=(8, 8))
    material = Material(
        morphology=sites, disorder=50, electronic_coupling=9, coupling_cutoff=1.1e-9
    )
    facts = survey_medium(medium_of(material, None, True))
    assert facts.percolates == winds.any(axis=(0, 1)).tolist()
    assert facts.cut_off_sites == present.sum() - winds.any(axis=2).sum()


@pytest.mark.parametrize("cell", [[20e-9], None])
def test_a_chain_with_a_broken_bond_does_not_percolate(cell):
    pairs = ring_pairs(20)[: 20 if cell else 19]
    assert besides_too_low(plan_of(RING | BRIEF, cell=cell, pair_couplings=pairs).notes) == []
    pairs[9][2] = 0
    assert "do not percolate" in plan_of(RING | BRIEF, cell=cell, pair_couplings=pairs).notes[0]


PLANE_OF_SITES = {"disorder": 50, "electronic_coupling": 10, "coupling_cutoff": 1.1e-9}
SQUARE = twins.lattice((6, 6), 0)[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (CHAIN | {"disorder": 0.003}, "disorder: .* in hartree"),
        (CHAIN | {"disorder": 800}, r"disorder: .* in cm\^-1 \(99.2 meV\)"),
        (CHAIN | {"electronic_coupling": 0.045}, r"electronic_coupling: .* in eV \(45 meV\)"),
        (CHAIN | {"bath_reorganisation_energy": 0.1}, r"in eV \(100 meV\)"),
        (CHAIN | {"bath_modes": [[100, 0.5, 10]]}, r"Huang-Rhys factors \(50 meV\)"),
        (RING | {"pair_couplings": ring_pairs(9e-4)}, r"J\^2 in eV\^2 \(30 meV\)"),
        (RING | {"morphology": 8.0 * np.arange(20), "cell": None,
                 "pair_couplings": ring_pairs(20)[:19]}, r"in Å \(0.8 nm\)"),
        (RING | {"cell": None, "pair_couplings": ring_pairs(20)}, "19 nm long.* give its cell"),
        (PLANE_OF_SITES | {"morphology": [*SQUARE, [2.0, 4.5]]}, "1 of 37 sites are cut off"),
        (PLANE_OF_SITES | {"morphology": SQUARE, "site_spacing": 4e-10,
                           "coupling_decay_length": 1e-10}, "site_spacing: .* 0.0248 meV"),
        (CHAIN | {"site_energies": [5300, 5400], "carrier": "hole"}, "ionisation energy"),
        (SEPARATION | {"donor_HOMO_acceptor_LUMO_gap": 1.6}, r"gap: .* in eV"),
        (SEPARATION | {"donor_hole_disorder": 0.15}, r"donor_hole_disorder: .* in eV"),
    ],
)  # fmt: skip
def test_an_implausible_value_is_questioned_with_the_likely_slip(keys, words):
    assert re.search(words, " ".join(plan_of(keys | BRIEF).notes))
