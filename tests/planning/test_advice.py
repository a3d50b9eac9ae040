"""What `check` advises must run."""

import re

import pytest
from support import write_input

from dkmc_hpc.planning import trial

EXCITON = {"dimension": 2, "disorder": 50, "transition_dipole_moment": 10, "epsilon_r": 3.5}
CHARGE = {"dimension": 2, "disorder": 100, "electronic_coupling": 10}


@pytest.fixture(autouse=True)
def every_run_is_long(monkeypatch):
    monkeypatch.setattr(trial, "TRIAL_LANDSCAPES", 1)
    monkeypatch.setattr("dkmc_hpc.api.check.LONG_RUN", 0)


def advised(dkmc, keys):
    out = dkmc("check", write_input("in.yaml", keys))[1]
    return out, dict(re.findall(r"shorter .*with (\w+): ([^,]+),", out))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        (EXCITON | {"end_time": "steady", "period": 11, "landscape_iterations": 4},
         {"dipole_range", "landscape_iterations"}),
        (CHARGE | {"end_time": "steady", "period": 12, "target_error": 0.4}, {"period"}),
        (CHARGE | {"hamiltonian_radius": 3, "target_error": 0.4},
         {"hamiltonian_radius", "end_time"}),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_each_shortcut_is_accepted(keys, named, dkmc):
    """The exciton's supercell is the least that holds its dipoles, so it cannot be shorter."""
    found = advised(dkmc, keys)[1]
    assert found.keys() == named
    for key, value in found.items():
        assert dkmc("check", "in.yaml", f"--set={key}={value}")[0] == 0


@pytest.mark.parametrize(("field", "refuses"), [(0, False), (1e7, True)])
def test_no_theory_is_advised_where_it_would_refuse(dkmc, field, refuses):
    """Between walls there is no steady state, and so no second opinion."""
    out = advised(dkmc, CHARGE | {"N": 12, "landscape_iterations": 2, "field": field})[0]
    assert ("would refuse it (field: " in out, "second" in out) == (refuses, False)
