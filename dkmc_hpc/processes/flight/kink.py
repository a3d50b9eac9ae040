"""The usual transit time: where straight lines through the early and the late current cross,
on logarithmic axes."""

import math
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints

# The early line is fitted over this factor in time, up to when this share of carriers has arrived.
EARLY_SPAN, EARLY_SHARE = 10, 0.02
# The late one is fitted between these shares.
LATE_SHARES = 0.6, 0.95
# Each goes through this many points at most, which are means over neighbouring times.
POINTS = 6


@dataclass(frozen=True, eq=False)
class Kink:
    """The indices of the `times` that make each point of the two lines."""

    times: Floats
    early: list[Ints]
    late: list[Ints]

    @classmethod
    def of(cls, times: Floats, current: Floats, arrived: Floats) -> "Kink | None":
        """None if the current does not show both branches."""
        first, start, stop = np.searchsorted(arrived, (EARLY_SHARE, *LATE_SHARES)).tolist()
        if (
            stop >= len(times)
            or (begin := int(np.searchsorted(times, times[first] / EARLY_SPAN))) < 1
        ):
            return None
        windows = np.arange(begin, first), np.arange(min(start, stop - 1), stop + 1)
        kink = cls(times, *(np.array_split(each, min(POINTS, len(each))) for each in windows))
        with np.errstate(invalid="ignore", divide="ignore"):
            (early, _), (late, _) = kink.lines(current)
            is_seen = late < early and times[begin] < kink.time(current) < times[stop]
        return kink if is_seen else None

    def lines(self, current: Floats) -> list[tuple[Floats, Floats]]:
        """The slope and the intercept of each, in ln(current) against ln(time).

        The last axis of `current` is time.
        """
        found = []
        for groups in (self.early, self.late):
            x = np.array([np.log(self.times[group]).mean() for group in groups])
            charges = [sum(current[..., k] * self.times[k] for k in g) / len(g) for g in groups]
            y = [np.log(charge) - at for charge, at in zip(charges, x, strict=True)]
            weights = (x - x.mean()) / math.fsum((x - x.mean()) ** 2)
            slope = np.asarray(sum(weight * each for weight, each in zip(weights, y, strict=True)))
            found.append((slope, np.asarray(sum(y) / len(y) - slope * x.mean())))
        return found

    def time(self, current: Floats) -> Floats:
        (early, early_height), (late, late_height) = self.lines(current)
        return np.asarray(np.exp((late_height - early_height) / (early - late)))
