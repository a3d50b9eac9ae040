"""Resume files whose rows came from a fault that has since been mended, and say what is wrong."""

import dataclasses

import numpy as np

from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.windows.carrier import thinning_warning
from dkmc_hpc.processes.transport.material.cloud import cloud_of
from dkmc_hpc.processes.transport.material.medium import attempt_coupling, problem_of
from dkmc_hpc.processes.transport.material.solid import Solid
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import hops_by_attempts, method_of

_REMEDY = "; run it afresh, with --force or another output"


def with_first_faults(point: Point[Solid], plan: Plan) -> Plan:
    settings, medium, notes = point.settings, problem_of(point).medium, []
    if hops_by_attempts(settings):
        used = _first_release_scale(point.material, plan) or medium.couplings.strength
        right = attempt_coupling(point.material, medium)
        if not np.isclose(used, right):
            notes.append(
                f"this file was begun by a release whose Miller-Abrahams rates are "
                f"{(right / used) ** 2:.3g} times the right ones{_REMEDY}"
            )
        plan = dataclasses.replace(plan, attempt_coupling=used)
    if plan.windows.thinned_window and (warning := thinning_warning(settings, medium)):
        notes.append(f"this file was begun with thinned windows, although {warning}{_REMEDY}")
    if not method_of(settings).solver.walks:
        notes.append("this file was begun by a release that counted too few carriers at the walls")
    return plan.with_notes(*notes)


def _first_release_scale(material: Solid, plan: Plan) -> float | None:
    """For a morphology it was the 95th percentile of |J|."""
    if material.morphology is None or material.dipoles:
        return None
    values = cloud_of(material, 0, plan.boundary == "periodic")[2]
    percentile = np.quantile(np.abs(values), 0.95, method="higher")
    return float(np.hypot(percentile, material.coupling_disorder))
