"""How many landscapes a target error needs. The answer depends on the rows alone."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from dkmc_hpc.methods import SLABS
from dkmc_hpc.planning.plan import Plan

# Fewer rows give an error bar that is too uncertain to stop on. Rows of carriers that all start
# on one site are strongly skewed, and need more than rows that average over many starts.
# "Error bars" in docs/validation.md gives the coverage, for targets of 5 and 8%.
FEWEST_AVERAGED_ROWS, FEWEST_SKEWED_ROWS = 16, 64
# A film in slabs is costly, and its row is a mean over thousands of sites.
FEWEST_FILMS = 10
# Without landscape_iterations as a cap, a target that needs more than this is given up.
MOST_UNASKED, FEWEST_TO_GIVE_UP = 200_000, 256
# Aiming beyond the target keeps runs from ending on a chance dip of the error estimate.
OVERSHOOT = 1.15
# Idle ranks work ahead to at most this many times the current round.
FURTHEST_AHEAD = 64


def fewest_landscapes(plan: Plan) -> int:
    """A chain's resistances are skewed too."""
    if plan.route == SLABS:
        return FEWEST_FILMS
    is_even = plan.averages_starts and not plan.steady.barriers
    return FEWEST_AVERAGED_ROWS if is_even else FEWEST_SKEWED_ROWS


def widening(count: int) -> float:
    """The standard deviation of Student's t, by which a run to a target widens its errors.

    Such a run tends to stop when its rows happen to scatter little. This is the posterior width
    of the mean, which does not depend on why the run stopped.
    """
    return math.sqrt((count - 1) / (count - 3)) if count >= FEWEST_FILMS else 1.0


def relative_error(rows: np.ndarray) -> float:
    """Rows that all agree have met no rare event yet, and get the error that one would give.

    Rows that are NaN have failed. If most have, more would be no use, and the error counts as met.
    """
    if 2 * len(known := rows[~np.isnan(rows)]) <= len(rows):
        return 0.0
    rows = known
    if not np.ptp(rows):
        return 1 / len(rows) if rows.any() else 1.0
    error = widening(len(rows)) * float(rows.std(ddof=1)) / math.sqrt(len(rows))
    return error / max(abs(float(rows.mean())), 1e-300)


def worst_error(rows: Mapping[str, np.ndarray], targets: Mapping[str, float]) -> float:
    return max(factor * relative_error(rows[name]) for name, factor in targets.items())


def landscapes_wanted(
    error_of: Callable[[int], float | None], target: float, fewest: int, cap: int | None
) -> int:
    """Replay the rounds, and return the size of the first that is unfinished or final.

    error_of(n) gives the relative error from the first n landscapes, or None if that is not known.
    """
    count = min(fewest, cap or fewest)
    while count != cap and (error := error_of(count)) is not None:
        needed = count * min(error / target, 1e6) ** 2
        if error <= target or (
            cap is None and count >= FEWEST_TO_GIVE_UP and needed > MOST_UNASKED
        ):
            break
        more = min(math.ceil(min(OVERSHOOT * needed, 4 * count)), cap or 2 * MOST_UNASKED)
        if more == count:
            break
        count = more
    return count


def landscapes_likely(errors: Mapping[int, float], target: float, spread: float, count: int) -> int:
    """How many a run will end on, whose current round ends at `count`.

    `errors` are those of the finished rounds. Before the first, a landscape's `spread` is assumed.
    """
    if errors:
        spread = min(errors[last := max(errors)], 1e6) * math.sqrt(last)
    return max(count, min(math.ceil(OVERSHOOT * (spread / target) ** 2), FURTHEST_AHEAD * count))
