"""The samples of reference/exact_diffusion.json, as matrices and as input keys."""

import json
from pathlib import Path

import numpy as np

SAMPLES = json.loads((Path(__file__).parent / "reference/exact_diffusion.json").read_text())
DISORDERED = [sample for sample in SAMPLES if any(sample["site_energies"])]


def bonds_of(sample, antiperiodic):
    """Each as (m, n, J, axis). Axes longer than 2 are periodic, and the first may change sign."""
    shape = sample["shape"]
    numbers = np.arange(np.prod(shape)).reshape(shape)
    for place in np.ndindex(*shape):
        for axis, side in enumerate(shape):
            if (crosses := place[axis] == side - 1) and side <= 2:
                continue
            sign = -1 if crosses and antiperiodic and axis == 0 else 1
            yield numbers[place], np.roll(numbers, -1, axis)[place], sign * sample["J"], axis


def matrices_of(sample, antiperiodic):
    """H, and V along the first axis."""
    hamiltonian = np.diag(np.array(sample["site_energies"], float))
    velocity = np.zeros_like(hamiltonian)
    for m, n, coupling, axis in bonds_of(sample, antiperiodic):
        hamiltonian[m, n] = hamiltonian[n, m] = coupling
        velocity[n, m], velocity[m, n] = np.array([coupling, -coupling]) * (axis == 0)
    return hamiltonian, velocity


def keys_of(sample, antiperiodic):
    shape, (bath, reorganisation, cutoff) = sample["shape"], sample["bath"]
    return {
        "morphology": 1e-9 * np.array(list(np.ndindex(*shape))),
        "cell": np.diag([1e-9 * (side if side > 2 else 10) for side in shape]),
        "site_energies": np.array(sample["site_energies"], float),
        "pair_couplings": np.array([bond[:3] for bond in bonds_of(sample, antiperiodic)], float),
        "bath_shape": bath,
        "bath_reorganisation_energy": reorganisation,
        "bath_cutoff_energy": cutoff,
        "end_time": "steady",
    }
