import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CHAIN, simulate, write_input

from dkmc_hpc import InputError, Material, Settings
from dkmc_hpc.inputs.numbers import quantity
from dkmc_hpc.study import KNOWN_KEYS, point_from_keys


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("100 ps", "s", 1e-10),
        ("0.15 eV", "meV", 150),
        ("0.15eV", "meV", 150),
        ("500 cm^-1", "meV", 61.99209922),
        ("500 cm⁻¹", "meV", 61.99209922),
        ("500 1/cm", "meV", 61.99209922),
        ("500 /cm", "meV", 61.99209922),
        ("500/cm", "meV", 61.99209922),
        ("500 cm**-1", "meV", 61.99209922),
        ("500 wavenumbers", "meV", 61.99209922),
        ("0.01 Hartree", "meV", 272.1138625),
        ("0.01 Ha", "meV", 272.1138625),
        ("1 kcal mol-1", "meV", 43.36410424),
        ("10 Bohr", "m", 5.29177211e-10),
        ("300 Kelvin", "K", 300),
        ("10 Debye", "debye", 10),
        ("1e12 1/s", "1/s", 1e12),
        ("1e12 s-1", "1/s", 1e12),
        ("8 Angstroms", "m", 8e-10),
        ("8 Å", "m", 8e-10),
        ("1d-9", "m", 1e-9),
        ("\u221245", "meV", -45),
        ("0,99", "", 0.99),
        ("5%", "", 0.05),
        ("25 °C", "K", 298.15),
        ("1 kJ/mol", "meV", 10.36426966),
        ("1 µs", "s", 1e-6),
        ("10 kV/cm", "V/m", 1e6),
        ("1 THz", "1/s", 1e12),
        ("500 MiB", "GiB", 500 / 1024),
    ],
)
def test_quantities_are_converted(text, unit, value):
    assert quantity(text, unit) == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"disorde": 1}, ["disorde", "did you mean disorder"]),
        ({"temperature": 300}, ["did you mean T"]),
        ({"disorder": None}, ["disorder", "required"]),
        ({"disorder": "150 ps"}, ["disorder", "unit"]),
        ({"disorder": "150 MeV"}, ["disorder", "range"]),
        ({"disorder": "1,500"}, ["disorder", "ambiguous"]),
        ({"disorder": ".nan"}, ["disorder", "finite"]),
        ({"disorder": -1}, ["disorder", "range"]),
        ({"disorder": 0}, ["disorder", "no centre"]),
        ({"disorder": 0.01}, ["disorder", "no centre"]),
        ({"dimension": 3, "disorder": 30, "buffer_sites": "all"}, ["disorder", "too weak"]),
        (
            {"process": "exciton_transport", "dimension": 3, "disorder": 30, "N": 99},
            ["exciton_disorder:"],
        ),
        ({"disorder": 0.08}, ["no centre", "in eV (80 meV)"]),
        ({"carrier": "proton"}, ["carrier", "electron, hole"]),
        ({"method": "sptre", "N": 33_000, "memory_budget": 1000}, ["N:", "up to 32,000 sites"]),
        ({"core_size": 4}, ["core_size", "hamiltonian_radius"]),
        ({"disorder": [1, 2]}, ["disorder"]),
        ({"end_time": "9**9**9**9 s"}, ["end_time"]),
        ({"end_time": 100}, ["end_time", "range"]),
        ({"site_spacing": 1}, ["site_spacing", "range"]),
        ({"T": 0}, ["T:"]),
        ({"dimension": 4}, ["dimension"]),
        ({"dimension": True}, ["dimension"]),
        ({"N": 2.5}, ["N:", "whole"]),
        ({"N": [5, 5]}, ["N:", "dimension is 1"]),
        ({"N": 10**7}, ["N:", "1,000,000"]),
        ({"accuracy": 1}, ["accuracy"]),
        ({"landscape_iterations": 10**12}, ["landscape_iterations"]),
        ({"landscape_iterations": 10**7, "number_of_sampling_times": 10**4}, ["GiB"]),
        ({"dimension": 3, "hamiltonian_radius": 100}, ["hamiltonian_radius", "limit"]),
        ({"method": "magic"}, ["method", "dkmc, sptre, kmc"]),
        ({"method": "sptre"}, ["N:"]),
        ({"method": "sptre", "dimension": 3, "N": 100}, ["N:", "more than memory_budget (2 GiB)"]),
        ({"method": "kmc", "hopping_rate": "miller_abrahams"}, ["attempt_frequency"]),
        ({"boundary": "periodic", "N": 5}, ["N:", "supercell"]),
        ({"boundary": "open", "start": "anywhere"}, ["start"]),
        ({"site_energies": "absent.npy"}, ["site_energies", "absent.npy"]),
        ({"sweep": {"T": 300}}, ["sweep", "list"]),
        ({"sweep": {"T": [300, -1]}}, ["T:"]),
        ({"sweep": {"TT": [300]}}, ["TT"]),
    ],
)
def test_bad_input_exits_2_and_names_the_key(dkmc, folder, keys, words):
    status, out, err = dkmc("run", write_input("in.yaml", CHAIN | keys))
    assert (status, out) == (2, "")
    assert all(word in err for word in words), err
    assert [path.name for path in folder.iterdir()] == ["in.yaml"]


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)


@pytest.mark.parametrize("name", sorted(set(KNOWN_KEYS.values()) - {"sweep"}))
@given(value=anything)
def test_any_value_is_either_taken_or_refused_by_name(name, value):
    try:
        point = point_from_keys(CHAIN | {name: value})
    except InputError as error:
        assert str(error).split(":")[0] in KNOWN_KEYS.values()
    else:
        assert point_from_keys(point.keys()).keys().keys() == point.keys().keys()


def test_descriptions_are_immutable_and_own_their_arrays():
    energies = np.arange(6.0).reshape(2, 3)
    material = Material(site_energies=energies, electronic_coupling="0.045 eV")
    energies[0, 0] = 99
    assert (material.dimension, material.N, material.electronic_coupling) == (2, (2, 3), 45)
    assert material.site_energies[0, 0] == 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings().seed = 1


RING = {"morphology": [[k] for k in range(30)], "cell": [30e-9], "coupling_cutoff": 1.1e-9}
DIPOLES = {"transition_dipole_moment": 5, "epsilon_r": 3, "electronic_coupling": None}
FEATURES = {
    "excitons": {"exciton_lifetime": 1e-10},
    "dipoles": DIPOLES,
    "field": {"field": 1e7},
    "carrier": {"carrier": "hole"},
    "lists": {"site_spacing": [2e-9]},
    "exponential": {"disorder_distribution": "exponential"},
    "correlation": {"correlation_length": 2e-9},
    "coupling_disorder": {"coupling_disorder": 5},
    "bath_modes": {"bath_modes": [[100, 50, 10]]},
    "morphology": RING,
    "given energies": {"site_energies": np.arange(30.0) ** 1.5},
}
# As docs/materials.md lists them.
EXCEPTIONS = {
    *itertools.product(("excitons", "dipoles"), ("field", "carrier")),
    ("dipoles", "coupling_disorder"),
    ("lists", "morphology"),
    ("correlation", "morphology"),
    *itertools.product(("exponential", "correlation"), ["given energies"]),
}


@pytest.mark.parametrize("pair", list(itertools.combinations(FEATURES, 2)), ids="+".join)
def test_features_combine_but_for_the_listed_exceptions(pair):
    keys = CHAIN | FEATURES[pair[0]] | FEATURES[pair[1]] | {"method": "kmc", "end_time": 1e-11}
    keys |= {"landscape_iterations": 2, "trajectory_iterations": 20}
    if "dipoles" in pair:
        keys["coupling_cutoff"] = None
    if pair in EXCEPTIONS:
        with pytest.raises(InputError, match="is not supported|takes one value"):
            simulate(keys)
    else:
        assert simulate(keys).hops > 0
