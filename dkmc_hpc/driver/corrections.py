"""Resume files whose rows came from a fault that has since been mended.

Rows of two models must not be averaged, so such a run goes on as it began, and says what is wrong.
"""

import dataclasses

import numpy as np

from dkmc_hpc.driver.clouds import cloud_of
from dkmc_hpc.driver.media import attempt_coupling
from dkmc_hpc.driver.transport import draft_medium
from dkmc_hpc.driver.windows import thinning_doubt
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.spec.materials import Solid
from dkmc_hpc.spec.settings import hops_by_attempts
from dkmc_hpc.spec.study import Point

_REMEDY = "; run it afresh, with --force or another output"


def as_it_began(point: Point, plan: Plan) -> Plan:
    """The plan of a stored run. Only those of the first release lack `material`."""
    if plan.material:
        return plan
    if not isinstance(point.material, Solid):
        other_range = point.settings.method == "kmc" and plan.exciton_hamiltonian_radius
        note = "this file was begun by a release whose KMC has another dipole range than its dKMC"
        return _noted(plan, [note] if other_range else [])
    settings, medium, notes = point.settings, draft_medium(point), []
    if hops_by_attempts(settings):
        used = _first_release_scale(point.material, plan) or medium.couplings.strength
        right = attempt_coupling(point.material, medium)
        if not np.isclose(used, right):
            notes.append(
                f"this file was begun by a release whose Miller-Abrahams rates are "
                f"{(right / used) ** 2:.3g} times the right ones{_REMEDY}"
            )
        plan = dataclasses.replace(plan, attempt_coupling=used)
    if plan.thinned_window and (doubt := thinning_doubt(settings, medium)):
        notes.append(f"this file was begun with thinned windows, although {doubt}{_REMEDY}")
    if settings.method == "sptre":
        notes.append("this file was begun by a release that counted too few carriers at the walls")
    return _noted(plan, notes)


def _noted(plan: Plan, notes: list[str]) -> Plan:
    return dataclasses.replace(plan, notes=list(dict.fromkeys(plan.notes + notes)))


def _first_release_scale(material: Solid, plan: Plan) -> float | None:
    """For a morphology it was the 95th percentile of |J|."""
    if material.morphology is None or getattr(material, "dipole_range", None):
        return None
    values = cloud_of(material, material.morphology, plan.boundary == "periodic")[2]
    percentile = np.quantile(np.abs(values), 0.95, method="higher")
    return float(np.hypot(percentile, material.coupling_disorder))
