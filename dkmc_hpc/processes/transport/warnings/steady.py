"""Warnings that a steady state has failed, missed its density, or felt its supercell."""

import numpy as np

from dkmc_hpc.analysis.wording import counted
from dkmc_hpc.estimation.estimator import Averages, Estimator
from dkmc_hpc.planning.supercells.bias import allowed_bias, interference_bias, supercell_in_words
from dkmc_hpc.planning.supercells.lengths import is_too_short
from dkmc_hpc.planning.warnings.validity import BIAS_MARGIN, MISSED_DENSITY
from dkmc_hpc.processes.transport.conditions import Conditions
from dkmc_hpc.processes.transport.warnings.frame import frame_warnings
from dkmc_hpc.processes.transport.warnings.limits import enlarge, how_to_measure, supercell_warnings


def steady_warnings(conditions: Conditions, estimator: Estimator, averages: Averages) -> list[str]:
    if estimator.method.theory.coherent:
        found = _failures(conditions, estimator, averages) + interference_warnings(
            conditions, estimator, averages
        )
    else:
        found = supercell_warnings(conditions, estimator, averages)
        if not averages[estimator.headline] > 0:
            found.append("no path of hops crosses the supercell, so the steady mobility is zero")
    density, solved = conditions.density, averages.get("solved_density")
    if density and solved:
        odds = solved / density * (1 - density) / max(1 - solved, 1e-300)
        if not 1 / MISSED_DENSITY < odds < MISSED_DENSITY:
            found.append(
                f"the supercells held {solved:.4g} carriers a site in place of {density:.4g}, "
                "so the result is extrapolated further than its error bar allows for"
            )
    return found + frame_warnings(averages)


def _failures(conditions: Conditions, estimator: Estimator, averages: Averages) -> list[str]:
    plan = estimator.plan
    negative = f"when a deep trap's state reaches round the supercell ({enlarge(conditions, plan)})"
    causes = {
        "unsettled_count": "the equations did not converge, as when "
        + str(estimator.method.response.fails_when),
        "negative_count": "D was negative along some axis, as the Redfield equation can give "
        + ("across a high barrier" if plan.steady.barriers else negative),
    }
    outcome = "the averages leave such landscapes out, which can bias them"
    if np.isnan(averages[estimator.headline]):
        outcome = "there is no result"
    return [
        ("on this sample" if estimator.is_exact else f"on {counted(count, 'landscape')}")
        + f" {cause}; {outcome}"
        for name, cause in causes.items()
        if (count := averages[name])
    ]


def interference_warnings(
    conditions: Conditions, estimator: Estimator, averages: Averages
) -> list[str]:
    """It must not hide behind a bias of the other sign."""
    plan = estimator.plan
    bias = interference_bias(plan)
    if not is_too_short(plan, estimator.settings):  # The plan has said that.
        bias = max(averages.get("period_bias", 0), bias, key=abs)
    if abs(bias) <= BIAS_MARGIN * allowed_bias(estimator.settings):
        return []
    return [
        f"the result has not settled on a supercell of {supercell_in_words(plan)}, which biases "
        f"it by an estimated {bias:+.0%}; {enlarge(conditions, plan)}. "
        + how_to_measure(conditions)
    ]
