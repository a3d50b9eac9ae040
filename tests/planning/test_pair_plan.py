"""The windows and the precision that pairs get."""

import numpy as np
import pytest
from support import GENERATION, SEPARATION, plan_of, solver_of

from dkmc_hpc.api.converge import GrowingSizes, scanned_study
from dkmc_hpc.kernels import eigen
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.study import Study, point_from_keys

DEEP = GENERATION | {"maximum_excitation_distance": 2e-8, "hamiltonian_radius": 8}


def test_the_bias_of_generation_includes_the_excitons_window():
    """Paired runs at this depth find that an exciton radius of 1 loses (9.7 +/- 2.0)% beside 10."""
    narrow, wide = (plan_of(DEEP, exciton_hamiltonian_radius=r) for r in (1, 10))
    assert narrow.window_bias - wide.window_bias == pytest.approx(-0.097, abs=0.03)
    assert "exciton_hamiltonian_radius" in narrow.notes[0]
    chosen = plan_of(DEEP, hamiltonian_radius=None)
    assert chosen.windows.exciton_hamiltonian_radius > 10
    assert chosen.window_bias > -0.01


@pytest.mark.parametrize(
    "keys", [{}, {"hamiltonian_radius": 3}, {"maximum_excitation_distance": 2e-8}], ids=str
)
def test_the_kmc_twin_of_generation_has_the_same_dipole_range(keys):
    full, localised = (plan_of(GENERATION | keys, method=m) for m in ("dkmc", "kmc"))
    assert full.windows.exciton_hamiltonian_radius == localised.windows.exciton_hamiltonian_radius
    assert full.windows.core == localised.windows.core


def test_converge_grows_the_excitons_window_from_the_runs_own():
    point = point_from_keys(DEEP | {"hamiltonian_radius": None})
    own = plan_of(point.keys())
    study, plan = scanned_study(
        Study((point,)), GrowingSizes([own.windows.hamiltonian_radius, 20], None, 10)
    )
    radii = [each.settings.exciton_hamiltonian_radius for each in study.points]
    assert radii == [
        own.windows.exciton_hamiltonian_radius + step for step in (0, 20 - plan.window.buffer)
    ]


@pytest.mark.parametrize(
    ("couplings", "radius", "single"),
    [((75, 75), 8, True), ((15, 15), 8, True), ((15, 15), 24, False), ((75, 1), 8, False)],
)
def test_pair_tiles_choose_their_precision_as_others_do(couplings, radius, single, monkeypatch):
    choices = []

    def noted(*arguments, single):
        choices.append(single)
        return diagonalise(*arguments, single=single)

    keys = dict(zip(("acceptor_electron_coupling", "donor_hole_coupling"), couplings, strict=True))
    source = solver_of(SEPARATION | keys | {"hamiltonian_radius": radius}).sample
    diagonalise = eigen.diagonalise
    monkeypatch.setattr(eigen, "diagonalise", noted)
    source.build(Landscape(1, 0), int(source.locate(np.array([40, -40]))))
    assert choices == [single]
