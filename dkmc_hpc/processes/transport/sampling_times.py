"""The times at which a carrier's moments are sampled, and slopes on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.analysis.slopes import late_slope, running_slope, uneven_running_slope
from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.units import FS_PER_S

# Logarithmic times begin at a femtosecond, or at this share of the end time if that is sooner.
FIRST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class SamplingTimes:
    """From zero to the end time, in a unit of which `second` make a second."""

    settings: Settings
    second: float = FS_PER_S

    @property
    def is_even(self) -> bool:
        return self.settings.sampling_times == "even"

    @cached_property
    def times(self) -> Floats:
        end, count = self.settings.seconds * self.second, self.settings.number_of_sampling_times
        if self.settings.is_steady:
            return np.empty(0)
        if self.is_even:
            return np.linspace(0, end, count + 1)
        return np.append(
            0, np.geomspace(min(self.second / FS_PER_S, FIRST_SHARE * end), end, count)
        )

    def check(self) -> None:
        if self.is_even or self.settings.is_steady:
            return
        needed = 1 + int(np.ceil(np.log2(self.times[-1] / self.times[1])))
        if self.settings.number_of_sampling_times < needed:
            raise InputError(
                "number_of_sampling_times: a slope is taken over half of each time, so logarithmic "
                f"times may be up to a factor of two apart; this end_time needs {needed}"
            )


def slopes_on(times: Floats, is_even: bool, curves: Floats) -> tuple[Floats, Floats]:
    """The late slope, and the running one."""
    if is_even:
        return late_slope(times, curves), running_slope(times, curves)
    running = uneven_running_slope(times, curves)
    return running[..., -1].copy(), running
