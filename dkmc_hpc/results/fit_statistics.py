"""Least squares on the logarithms of mobilities and of keys, with errors and what they imply."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from dkmc_hpc.arrays import Floats

# The model's logarithms at those of the keys. They are NaN where the model cannot be run.
Model = Callable[[Floats], Floats]
# Told of places at which the model is about to be asked, so that it can run them together.
Notice = Callable[[Sequence[Floats]], object]
# All of these are in the logarithm of a key. The first step is at most about the second.
DERIVATIVE_STEP, FIRST_STEP, LAST_STEP = 0.02, 0.5, 1e-3
# Random walks part ways at the least change, so their slopes need long steps to either side.
NOISY_STEP = 0.15
# A pull this weak toward the start moves no key that the data fix, and holds any that they do not.
PRIOR_WIDTH = 10.0
MOST_STEPS = 25
# Unguarded steps are at most the first number long, and so many in a row may lead uphill.
LONGEST_STEP, MOST_UPHILL = 1.0, 2
# Without errors in the data, the rows weigh as if they had this one.
NOMINAL_ERROR = 0.05
# Given errors are too small for the residuals if a worse fit has less than this chance.
UNLIKELY = 0.01
# Without them, a fit is poor from this root mean square residual.
POOR_RESIDUAL = 0.3
# A key is loose from the first relative error, and has none to speak of from the second.
LOOSE, UNFIXED = 0.3, 1.0
# A loose key owes that to another from this correlation.
ENTANGLED = 0.9
# Other minima are sought from each key's start, times and over this factor.
OTHER_START = 3.0
# Two minima are one if no key differs by the first number in its logarithm, or if they lie within
# the second number of standard errors. Within that many, the data allow both.
SAME_PLACE, SAME_ERRORS = 0.2, 3.0


@dataclass(frozen=True, eq=False)
class Optimum:
    logs: Floats
    residuals: Floats
    jacobian: Floats
    has_settled: bool


def row_widths(data_errors: Floats | None, sampling: Floats) -> Floats:
    """What each residual is divided by. `sampling` is the covariance of the model's logarithms."""
    if data_errors is None:
        return np.full(len(sampling), NOMINAL_ERROR)
    return np.sqrt(data_errors**2 + sampling.diagonal())


class _KnownMinimum(Exception):
    """A search is heading for one that has been found."""


def minima(
    model: Model,
    start: Floats,
    data: Floats,
    widths: Floats,
    is_noisy: bool = False,
    notice: Notice = lambda places: None,
) -> list[Optimum]:
    """The best, and then any others that the data allow, or that `start` itself leads to."""
    found = [minimised(model, start, data, widths, is_noisy, notice)]
    steps = math.log(OTHER_START) * np.vstack((np.eye(len(start)), -np.eye(len(start))))
    places = [place for place in start + steps if not _is_known(place, found, widths)]
    notice([each for place in places for each in _stencil(place, is_noisy)])
    for place in places:
        if _is_known(place, found, widths) or not np.isfinite(model(place)).all():
            continue
        with suppress(_KnownMinimum):
            other = minimised(model, place, data, widths, is_noisy, notice, found)
            found += (
                [other] if other.has_settled and not _is_known(other.logs, found, widths) else []
            )
    squares = [float(np.sum((each.residuals / widths) ** 2)) for each in found]
    # A model that misses the data has errors that are wider in proportion.
    unit = max(min(squares) / max(len(data) - len(start), 1), 1)
    best = 0 if squares[0] <= min(squares) + unit else int(np.argmin(squares))
    allowed = [k for k, each in enumerate(squares) if each <= squares[best] + SAME_ERRORS**2 * unit]
    return [found[k] for k in dict.fromkeys([best, 0, *allowed])]


def _stencil(logs: Floats, is_noisy: bool) -> list[Floats]:
    """A place, and those from which its slopes are found."""
    steps = (NOISY_STEP if is_noisy else DERIVATIVE_STEP) * np.eye(len(logs))
    return [logs, *(logs + steps), *(logs - steps if is_noisy else ())]


def _is_known(logs: Floats, known: Sequence[Optimum], widths: Floats) -> bool:
    return any(
        np.abs(logs - each.logs).max() < SAME_PLACE
        or np.linalg.norm(each.jacobian @ (logs - each.logs) / widths) < SAME_ERRORS
        for each in known
    )


def _approached(residuals: Model, jacobian: Model, place: Floats) -> Floats:
    """The best place on a path of Gauss-Newton steps, which may lead uphill.

    The mobility's size confines the keys to a narrow, curved valley. A search that only ever goes
    downhill creeps along it.
    """
    here = residuals(place)
    best, least, uphill = place, here @ here, 0
    for _ in range(MOST_STEPS):
        step = -np.linalg.lstsq(jacobian(place), here)[0]
        if (length := np.abs(step).max()) < DERIVATIVE_STEP:
            break
        place = place + step * min(LONGEST_STEP / length, 1)
        here = residuals(place)
        best, least, uphill = (
            (place, here @ here, 0) if here @ here < least else (best, least, uphill + 1)
        )
        if uphill > MOST_UPHILL or not np.isfinite(here).all():
            break
    return best


def minimised(
    model: Model,
    start: Floats,
    data: Floats,
    widths: Floats,
    is_noisy: bool = False,
    notice: Notice = lambda places: None,
    known: Sequence[Optimum] = (),
) -> Optimum:
    """SciPy sizes its steps by its variables, so those start at FIRST_STEP whatever the keys."""
    size = NOISY_STEP if is_noisy else DERIVATIVE_STEP

    def residuals(variables: Floats) -> Floats:
        moved = variables - FIRST_STEP
        return np.append((model(start + moved) - data) / widths, moved / PRIOR_WIDTH)

    measured: list[tuple[Floats, Floats]] = []

    def nearby(variables: Floats) -> Floats | None:
        """Each column costs a run, and one that was measured this close by is as good."""
        return next((m for at, m in measured if np.abs(variables - at).max() < size / 2), None)

    def before_slopes(variables: Floats) -> Floats:
        if nearby(variables) is None:
            notice(_stencil(start + variables - FIRST_STEP, is_noisy))
        return residuals(variables)

    def jacobian(variables: Floats) -> Floats:
        if (matrix := nearby(variables)) is not None:
            return matrix
        here, columns = before_slopes(variables), []
        for step in size * np.eye(len(start)):
            slopes = [residuals(variables + step) - here]
            if is_noisy or not np.isfinite(slopes[0]).all():
                slopes.append(here - residuals(variables - step))
            finite = [slope for slope in slopes if np.isfinite(slope).all()]
            columns.append(sum(finite, 0 * here) / max(len(finite), 1) / size)
        measured.append((variables.copy(), np.array(columns).T))
        aim = start + variables - FIRST_STEP - np.linalg.lstsq(measured[-1][1], here)[0]
        if _is_known(aim, known, widths):
            raise _KnownMinimum
        return measured[-1][1]

    first = np.full(len(start), FIRST_STEP)
    found = optimize.least_squares(
        residuals, first if is_noisy else _approached(before_slopes, jacobian, first), jacobian,
        xtol=LAST_STEP / FIRST_STEP, ftol=1e-3, max_nfev=MOST_STEPS,
    )  # fmt: skip
    rows = len(data)
    return Optimum(
        start + found.x - FIRST_STEP,
        found.fun[:rows] * widths,
        found.jac[:rows] * widths[:, None],
        bool(found.success),
    )


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`errors` are relative, and infinite for a key that the data do not fix."""

    errors: Floats
    correlations: Floats
    warnings: list[str]


def uncertainty(
    optimum: Optimum, data_errors: Floats | None, sampling: Floats, keys: Sequence[str]
) -> Uncertainty:
    """Both the data's errors and the model's sampling error are carried through to the keys."""
    widths, prior = row_widths(data_errors, sampling), np.eye(len(keys)) / PRIOR_WIDTH**2
    weighted = optimum.jacobian.T / widths**2
    inverse = np.linalg.inv(weighted @ optimum.jacobian + prior)
    response = inverse @ weighted
    variances, warnings = _data_variances(optimum.residuals, data_errors, widths, len(keys))
    covariance = response @ (np.diag(np.nan_to_num(variances)) + sampling) @ response.T
    covariance += inverse @ prior @ inverse
    errors = np.sqrt(covariance.diagonal())
    correlations = covariance / np.outer(errors, errors)
    warnings += _loose_keys(keys, errors, correlations)
    if not optimum.has_settled:
        warnings.append(
            f"the fit had not settled after {MOST_STEPS} steps; start it from these values"
        )
    errors = np.where(errors > UNFIXED, np.inf, np.nan if np.isnan(variances).any() else errors)
    return Uncertainty(errors, correlations, warnings)


def _data_variances(
    residuals: Floats, errors: Floats | None, widths: Floats, key_count: int
) -> tuple[Floats, list[str]]:
    spare, rms = len(residuals) - key_count, math.sqrt(np.mean(residuals**2))
    poor = f"the model misses the data by a factor of {math.exp(rms):.3g} (rms)"
    advice = "vary another key, or check the units and the conditions"
    if errors is None:
        if not spare:
            cause = "with as many keys as rows, no scatter is left to give errors"
            return np.full(len(residuals), np.nan), [f"{cause}; add rows, or a column `error`"]
        # A scatter from few rows is itself uncertain, and Student's t keeps the coverage at 68%.
        variance = special.stdtrit(spare, special.ndtr(1)) ** 2 * np.sum(residuals**2) / spare
        warnings = [f"{poor}; {advice}"] if rms > POOR_RESIDUAL else []
        return np.full(len(residuals), variance), warnings
    chi_square = float(np.sum((residuals / widths) ** 2))
    if special.chdtrc(max(spare, 1), chi_square) >= UNLIKELY:
        return errors**2, []
    ratio = chi_square / max(spare, 1)
    return ratio * widths**2, [
        f"{poor}, which is more than their errors allow, so those are taken to be "
        f"{math.sqrt(ratio):.2g} times as large; {advice}"
    ]


def _loose_keys(keys: Sequence[str], errors: Floats, correlations: Floats) -> list[str]:
    pairs = [
        (i, j)
        for i, j in itertools.combinations(range(len(keys)), 2)
        if max(errors[i], errors[j]) > LOOSE and abs(correlations[i, j]) > ENTANGLED
    ]
    return [
        f"the data cannot tell {keys[i]} and {keys[j]} apart: a change in one is made up by the "
        f"other (correlation {correlations[i, j]:+.3f}). Fix one of them, or add other conditions"
        for i, j in pairs
    ] + [
        f"the data hardly fix {key}, since the mobility depends little on it here"
        for k, key in enumerate(keys)
        if errors[k] > LOOSE and not any(k in pair for pair in pairs)
    ]
