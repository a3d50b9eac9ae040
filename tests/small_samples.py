"""The samples of the exact references, as matrices and as input keys."""

import json
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from support import simulate

from dkmc_hpc import Morphology
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.processes.registry import estimator_for, process_of
from dkmc_hpc.results.estimator import all_rows
from dkmc_hpc.solvers.moment_equations import Transforms
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.green.tilted_cell import Ladder
from dkmc_hpc.units import CM_S_PER_NM_FS

SAMPLES, DRIVEN, KINETIC = (
    json.loads((Path(__file__).parent / f"reference/{name}.json").read_text())
    for name in ("exact_diffusion", "exact_driven", "kinetic_samples")
)
IN_A_FIELD = [sample for sample in DRIVEN + KINETIC if sample["force"]]
IN_A_LIFETIME = [sample for sample in DRIVEN + KINETIC if sample["lifetime_fs"]]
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
    cell = np.diag([side if side > 2 else 10.0 for side in shape])
    places, energies = np.array(list(np.ndindex(*shape)), float), sample["site_energies"]
    return {
        "morphology": Morphology(places, np.array(energies, float), cell),
        "pair_couplings": np.array([bond[:3] for bond in bonds_of(sample, antiperiodic)], float),
        "bath_shape": bath,
        "bath_reorganisation_energy": reorganisation,
        "bath_cutoff_energy": cutoff,
        "end_time": "steady",
    }


def driven_keys(sample):
    """A force of 1 meV a spacing is 10^6 V/m."""
    return keys_of(sample, False) | {"field": 1e6 * sample["force"]}


def _solved_by_green(keys, line_width):
    """No key sets the line width."""
    point = point_from_keys(keys | {"method": "green", "seed": 1})
    plan = process_of(point).plan(point, Alone())
    plan = replace(plan, spectra=replace(plan.spectra, line_width=line_width))
    tally, _ = process_of(point).solver(point, plan).extend(Landscape(1, 0), Tally(), Alone())
    return estimator_for(point.stored_input(), plan), tally


def _rows_by_green(keys, line_width):
    estimator, tally = _solved_by_green(keys, line_width)
    return all_rows(estimator, [tally], Group())


def width_of(sample):
    return 3.0 if sample["bath"][0] == "super_ohmic" else 0.15


def spread_by_green(sample, as_the_reference=True):
    """In spacings^2 along the first axis, along which five copies stand for an endless repeat.

    Otherwise it is that of a ring as it is given, with default keys.
    """
    exciton = {"process": "exciton_transport", "exciton_lifetime": 1e-15 * sample["lifetime_fs"]}
    if not as_the_reference:
        return simulate(keys_of(sample, False) | exciton, method="green").decay_msd_nm2
    (length, *sides), energies = sample["shape"], sample["site_energies"]
    repeated = sample | {"shape": [5 * length, *sides], "site_energies": 5 * energies}
    estimator, tally = _solved_by_green(keys_of(repeated, False) | exciton, width_of(sample))
    found = Transforms.from_stored(tally.sums["transforms"], estimator.plan.dimension)
    return found.growth[0, 0, -1, 0].real * estimator.plan.spacing_nm[0] ** 2


def diffusion_by_green(sample, antiperiodic, line_width):
    """In cm^2/s along the first axis."""
    rows = _rows_by_green(keys_of(sample, antiperiodic), line_width)
    return rows["diffusion_tensor_cm2_s"][0, 0, 0]


def drift_by_green(sample, as_the_reference=True):
    """In spacings/fs, at the reference's line width. Its energies end 600 meV below the lowest
    level, which is too soon for the default bath."""
    width = width_of(sample)
    bottom = min(sample["site_energies"]) - sample["bath"][1] - 600

    def ladder(**own):
        return Ladder(**own | {"bottom": bottom} if as_the_reference else own)

    with patch("dkmc_hpc.theories.green.in_a_field.Ladder", ladder):
        return (
            _rows_by_green(driven_keys(sample), width)["drift_velocity_cm_s"][0, 0] / CM_S_PER_NM_FS
        )
