"""A landscape's row has the same bits, whichever other rows its rank holds."""

from dataclasses import replace

import numpy as np
import pytest
from support import given_sample, simulate

from dkmc_hpc.processes.registry import estimator_of
from dkmc_hpc.results.estimator import IDENTITY, worked_out

pytestmark = pytest.mark.usefixtures("unmeasured_lengths")
PLANE = {"dimension": 2, "disorder": 100, "electronic_coupling": 30, "period": 5, "method": "kmc"}
CUBE = PLANE | {"dimension": 3, "period": 4}
STEADY, IN_TIME = {"end_time": "steady"}, {"end_time": 1e-5}
GREEN = {"method": "green", "accuracy": 0.95, "bath_shape": "drude", "disorder": 40}
FLUCTUATING = given_sample((4, 3), 40) | {"electronic_coupling": 30, "dynamic_disorder": 10}


class Reductions:
    """Alone, it notes the outcomes. Given those, it stands for a rank among others."""

    def __init__(self, known=None):
        self.noted, self._known = [], known and iter(known)

    def total(self, values):
        self.noted.append(next(self._known) if self._known else values)
        return self.noted[-1]

    maximum = total


@pytest.mark.parametrize(
    "keys",
    [
        CUBE | STEADY,
        CUBE | STEADY | {"disorder_correlation": "dipolar", "carrier_density": 1e-3, "period": 6},
        CUBE | STEADY | {"field": [1e7, 2e7, 3e7], "carrier_density": 1e-3},
        PLANE | STEADY | {"electronic_coupling": [30, 10], "site_spacing": [1e-9, 2e-9]},
        PLANE | STEADY | {"dimension": 1, "period": 30},
        PLANE | STEADY | {"exciton_lifetime": 1e-6},
        CUBE | IN_TIME | {"disorder": 150},
        CUBE | IN_TIME | {"field": [1e7, 2e7, 3e7]},
        CUBE | IN_TIME | {"disorder_correlation": "dipolar", "period": 6},
        PLANE | {"method": "sptre", "sampling_times": "logarithmic", "exciton_lifetime": 1e-9},
        CUBE | STEADY | GREEN | {"exciton_lifetime": 1e-8, "period": 3},
        FLUCTUATING | STEADY | GREEN | {"disorder": None, "carrier_density": 0.01},
    ],
)
@pytest.mark.slow
def test_one_row_or_none_or_a_great_many(keys):
    """NumPy takes other paths for one row, and from 256 kB."""
    whole = simulate(keys, landscape_iterations=13)
    estimator, alone = estimator_of(whole), Reductions()
    assert whole.cutoffs["route"]

    def rows_of(places, ranks):
        sums = {name: values[places] for name, values in whole._sums.items()}
        identity = {name: whole.landscapes[name][places] for name in IDENTITY}
        return worked_out(estimator, replace(whole, landscapes=identity, _sums=sums), ranks)

    rows_of(np.arange(13), alone)
    many = np.arange(40 if "transforms" in whole._sums else 33_000) % 13
    for places in (many, many[:0], many[3:5], *many[:13, None]):
        part = rows_of(places, Reductions(alone.noted))
        for name, values in part.landscapes.items():
            np.testing.assert_array_equal(values, whole.landscapes[name][places], name)
        np.testing.assert_equal(dict(part.averages), dict(whole.averages))
