"""The density below which the dilute steady state holds."""

import pytest
from support import plan_of, simulate, warned, write_input

pytestmark = pytest.mark.usefixtures("unmeasured_lengths")
GLASS = {"dimension": 3, "electronic_coupling": 1, "method": "kmc", "end_time": "steady"}
GLASS |= {"period": 5, "landscape_iterations": 3}


@pytest.mark.parametrize("disorder", [70, 200])
def test_at_that_density_the_mobility_is_a_tenth_higher(disorder):
    dilute = simulate(GLASS, disorder=disorder)
    filled = simulate(GLASS, disorder=disorder, carrier_density=dilute.dilute_density)
    assert filled.mobility_cm2_Vs / dilute.mobility_cm2_Vs == pytest.approx(1.1, abs=0.03)
    assert "dilute_density" not in filled.averages
    assert not warned(filled, "No real sample")


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({"disorder": 115}, False),
        ({"disorder": 135}, True),
        ({"disorder": 135, "field": 1e7}, True),
        ({"disorder": 135, "disorder_correlation": "dipolar"}, True),
        ({"disorder": 135, "end_time": 1e-10}, False),
        ({"disorder": 135, "exciton_lifetime": 1e-9}, False),
        ({"disorder": 30, "site_types": {"a": {}, "b": {"energy": -700, "fraction": 1e-9}}}, True),
    ],
)
def test_a_purity_that_no_sample_has_gets_a_warning(keys, warns):
    notes = [note for note in plan_of(GLASS | keys).notes if "No real sample" in note]
    assert ["carrier_density" in each and "film_thickness" in each for each in notes] == [1] * warns


def test_the_summary_prints_it(folder, dkmc):
    out = dkmc("run", write_input("in.yaml", GLASS, disorder=100), "-n", 1)[1]
    assert "2e-06 carriers a site, or about 2e+15 cm^-3" in out
