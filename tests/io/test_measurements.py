"""Tables of measured mobilities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES

from dkmc_hpc import InputError
from dkmc_hpc.io.tables.measurements import measurements_of, read_measurements


def read(text, folder):
    (folder / "data.csv").write_text(text, encoding="utf-8")
    return read_measurements(folder / "data.csv")


@pytest.mark.parametrize(
    "text",
    [
        "T,mobility\n250,1e-5\n300,2e-4\n",
        "250 1e-5\n300 2e-4\n",
        "# T (K)  mu (cm2/Vs)\n250 1e-5\n300 2e-4\n",
        "Hole mobility [m² V⁻¹ s⁻¹];Temperature (°C)\n1,0e-9;-23,15\n2,0e-8;26,85\n",
        "T_K\tmobility_cm2_Vs\n250\t1e-5\n300\t2e-4\n",
        "T / K,μ / cm^2/(V s)\n250,1e-5\n300,2e-4\n",
        "Temperature,Mobility\nK,cm2/Vs\n250,1e-5\n300,2e-4\n",
        "T,mobility\nK,10^-2 cm2/Vs\n250,1e-3\n300,2e-2\n",
        "T,mu\nC,m2/Vs\n-23.15,1e-9\n26.85,2e-8\n",
        "Temperature\tMobility\nK\tm\\+(2)/Vs\n\t\n250\t1e-9\n300\t2e-8\n",
        "T (K),mobility (×10⁻⁴ cm² V⁻¹ s⁻¹)\n250,0.1\n300,2\n",
        "T (K),$\\mu$ (10$^{-4}$ cm$^2$/V.s)\n250,0.1\n300,2\n",
        "TEMP (K),MOBILITY (1E-4 CM2/VS)\n250,0.1\n300,2\n",
        "T (K),mu (cm2/V-s)\n250,1e-5\n300,2e-4\n",
        "T (K),mu (cm2V-1s-1)\n250,1e-5\n300,2e-4\n",
        "T (K),mu (cm^2/V/s)\n250,1e-5\n300,2e-4\n",
        "# mobility in 10^-4 cm2/Vs\nT,mobility\n250,0.1\n300,2\n",
        "# T mobility\n# K m2/Vs\n250 1e-9\n300 2e-8\n",
        "1000/T (1/K),mobility\n4,1e-5\n3.3333333333333,2e-4\n",
        "1/T (10^-3 K^-1),mobility\n4,1e-5\n3.3333333333333,2e-4\n",
        "(1000/T)^2,mobility\n16,1e-5\n11.111111111111111,2e-4\n",
        "1/T²,mobility\n1.6e-5,1e-5\n1.1111111111111111e-5,2e-4\n",
        "1000/T,T,mobility\n4,250,1e-5\n3.33,300,2e-4\n",
        "T,log10(mu)\n250,-5\n300,-3.69897\n",
        "T,log10(mu / m2 V-1 s-1)\n250,-9\n300,-7.69897\n",
        "T,ln μ (cm2/Vs),mu\n250,-11.51,1e-5\n300,-8.52,2e-4\n",
        "T,Mobility Avg (cm^2 V^-1 s^-1)\n250,1e-5\n300,2e-4\n",
        "SCLC of sample B\n\nT in K,mobility in m2/Vs\n250,1e-9\n300,2e-8\n",
    ],
)
def test_ways_of_writing_one_table(text, folder):
    found = read(text, folder)
    assert found.conditions == [{"T": 250}, {"T": 300}]
    assert found.mobilities == pytest.approx([1e-5, 2e-4])
    assert (found.errors, found.notes) == (None, [])


@pytest.mark.parametrize(
    ("label", "value", "condition"),
    [
        ("field", 3e7, {"field": 3e7}),
        ("F (V/cm)", 3e5, {"field": 3e7}),
        ("Electric field (kV cm-1)", 300, {"field": 3e7}),
        ("E (V/µm)", 30, {"field": 3e7}),
        ("field_MV_m", 30, {"field": 3e7}),
        ("sqrt(F) (V/cm)^0.5", 500, {"field": 2.5e7}),
        ("√E (V/cm)", 500, {"field": 2.5e7}),
        ("F^1/2 [(V/cm)^1/2]", 500, {"field": 2.5e7}),
        ("E^0.5 (V^0.5 cm^-0.5)", 500, {"field": 2.5e7}),
        ("Field (V/m)^(1/2)", 5000, {"field": 2.5e7}),
        ("field (10^5 V/cm)", 3, {"field": 3e7}),
        ("p (1e17 cm-3)", 2, {"carrier_density": "2e+17 cm^-3"}),
        ("carrier_density", 0.01, {"carrier_density": 0.01}),
        ("n (cm⁻³)", 1e17, {"carrier_density": "1e+17 cm^-3"}),
        ("density (1/m3)", 1e23, {"carrier_density": "1e+23 m^-3"}),
    ],
)
def test_fields_and_densities(label, value, condition, folder):
    found = read(f"T,{label},mobility\n300,{value},1e-4\n", folder)
    assert found.conditions == [{"T": 300} | condition]


@pytest.mark.parametrize(
    ("header", "error"),
    [("mu (m2/Vs),error", 1e-9), ("mu (m2/Vs),error (%)", 10), ("mu (m2/Vs),dmu (cm2/Vs)", 1e-5)],
)
def test_errors_take_the_mobilitys_unit_or_their_own(header, error, folder):
    assert read(f"T,{header}\n300,1e-8,{error}\n", folder).errors == pytest.approx([1e-5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T,mu\n250,1e-5\n300,-2e-4\n", r"line 3 \(row 2\): the mobility is -0.0002"),
        ("T,mu\n250,0\n300,0\n", r"(?s)line 2 .*line 3 "),
        ("T,mu\n250,1e-5\n300,n/a\n", "line 3"),
        ("T,mu\n250,1e-5\n300,\n320,1e-3\n", "line 3"),
        ("T,mu,error\n250,1e-5,5\n", r"line 2 .*error \(%\)"),
        ("T,mu x 10^4 (cm2/Vs)\n250,1\n", "is not understood"),
        ("T,10^4 mu (cm2/Vs)\n250,1\n", "is not understood"),
        ("T,mu (a.u.)\n250,1\n", "unit .* is not known"),
        ("T,mu\nK,%\n250,1\n", "unit '%' is not known"),
        ("T,mu (cm2/Vs)\nK,m2/Vs\n250,1\n", "unit .* is not known"),
        ("# mobility in m2/Vs\nT,mu (cm2/Vs)\n250,1\n", "unit .* is not known"),
        ("# values x 1e-4\nT,mu (cm2/Vs)\n250,1\n", "line 1: .* a unit or a scale"),
        ("# all in SI: m2/Vs\nT,mu\n250,1\n", "line 1: .* a unit or a scale"),
        ("# log mobility\nT,mu\n250,1\n", "logarithm"),
        ("# annealed at 150 C\nF,mu\n1e7,1\n", "line 1: .* mentions 150 C"),
        ("# annealing temperature = 150 C\nF,mu\n1e7,1\n", "line 1: .* mentions 150 C"),
        ("F,mu\n1e7,1\n# T = 240 K\n1e7,2\n", "line 2 .* has no T"),
        ("T,mu\n250,1\nsample B\n250,2\n", "line 3: .* states no condition"),
        ("T,mu\n250,1e-5x\n300,2\n", "line 2"),
        ("field,240,300\n1e7,1,2\n", "as in `240 K`"),
        ("T;F;mu\n300;90.000;1.1e-5\n", "decimals or thousands"),
        ("x,y\n250,1e-5\n", "name its columns"),
        ("# sqrt(E) value\n300 1e-5\n", "name its columns"),
        ("T,-ln(mu) (cm2/Vs)\n250,11\n", "is not understood"),
        ("1000/T,T,mu\n4,300,1\n", "keep one"),
        ("T,mu,field (mV/m)\n250,1,1\n", "unit .* is not known"),
        ("T,mu,mobility\n250,1,2\n", "keep one"),
        ("250,1e-5,1e7\n", "name its columns"),
        ("# at 3e5 V/cm\nT,mu\n", "no rows"),
    ],
)
def test_what_would_be_misread_is_refused(text, message, folder):
    with pytest.raises(InputError, match=message):
        read(text, folder)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("T,mu,bias\n300,1e-4,3\n", "'bias' is not used"),
        ("F,date,t (s),mu\n1e7,2024-01-03,n/a,1e-4\n", "'date', 't (s)' are not used"),
        ("T,mu\n20,1e-4\n60,1e-3\n", "Celsius"),
        ("T,log mu\n250,-5\n", "base 10"),
        ("T,Field-effect mobility (cm2/Vs)\n250,1\n", "is read as the mobility"),
        ("# T = 300 K\nT,mu\n250,1\n", "line 1: its T is not used"),
    ],
)
def test_what_may_be_misread_gets_a_warning(text, note, folder):
    assert note in read(text, folder).notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "field (V/cm),240 K,300 K\n1e5,1,3\n2e5,2,\n",
        "field (V/cm),240 K,300 K\n1e5,1,3\n2e5,2,n/a\n",
        "F (V/cm),mu_240K,mu_300K\n1e5,1,3\n2e5,2,\n",
        "field (V/cm) 240 K 300 K\n1e5 1 3\n2e5 2 -\n",
        "F (V/cm),mu at T = 240 K (cm2/Vs),mu (300K)\n1e5,1,3\n2e5,2,\n",
        "F (V/cm),240 K,F (V/m),26.85 °C\n1e5,1,1e7,3\n2e5,2,,\n",
        "# mobility in m2/Vs\nF (V/cm),240 K,300 K\n1e5,1e-4,3e-4\n2e5,2e-4,\n",
        "Field\tMobility\tMobility\nV/cm\tcm2/Vs\tcm2/Vs\n\t240 K\t300 K\n1e5\t1\t3\n2e5\t2\t\n",
        "# T = 240 K\nF (V/cm),mu\n1e5,1\n2e5,2\n# T = 300 K\n1e5,3\n",
        "T=240K\nF (V/cm),mu\n1e5,1\n2e5,2\n\nT=300K\nF (V/cm),mu\n1e5,3\n",
        "Temperature (K),240\nF (V/cm),mu\n1e5,1\n2e5,2\nTemperature (K),300\n1e5,3\n",
        "# F (V/cm) mu\n# measured at 240 K\n1e5 1\n2e5 2\n# 300 K\n1e5 3\n",
        "# film B, d = 100 nm, T = 240 K\nF (V/cm),mu\n1e5,1\n2e5,2\n1e5,3 # T: 300 K\n",
    ],
)
def test_temperatures_from_titles_and_from_a_column_for_each(text, folder):
    found = read(text, folder)
    rows = [(240, 1e7), (240, 2e7), (300, 1e7)]
    assert found.conditions == [{"T": T, "field": field} for T, field in rows]
    assert found.mobilities == pytest.approx([1, 2, 3])
    assert found.notes == []


def test_each_column_of_errors_belongs_to_the_mobilities_before_it(folder):
    found = read("F,240 K,error,300 K,error (%)\n1e7,1,0.1,3,20\n", folder)
    assert found.errors == pytest.approx([0.1, 0.6])


def test_the_error_of_a_logarithm_is_relative(folder):
    assert read("T,ln mu,error\n300,0.693147,0.1\n", folder).errors == pytest.approx([0.2])


def test_the_account_has_each_range_and_any_text_that_was_passed_over(folder):
    text = "Sample B\n1000/T,F (V/cm),mu (m2/Vs),error\n4,1e5,1e-9,1e-10\n2.5,1e5,2e-8,1e-9\n"
    assert read(text, folder).account == (
        "data.csv: T 250 to 400 K; field 1e+07 V/m; mobility 1e-05 to 0.0002 cm^2/Vs; "
        "error 5 to 10%; not used: 'Sample B'"
    )


@given(st.lists(st.floats(1e-12, 1e3), min_size=1, max_size=8), st.data())
def test_a_bad_row_of_a_dictionary_is_named(mobilities, data):
    columns = {"T": np.arange(len(mobilities)) + 250, "mobility": mobilities}
    assert measurements_of(columns).mobilities.tolist() == mobilities
    row = data.draw(st.integers(0, len(mobilities) - 1))
    mobilities[row] = data.draw(st.sampled_from([0, -1.0, np.nan, np.inf, "x", None]))
    with pytest.raises(InputError, match=f"row {row + 1}:"):
        measurements_of(columns)


# The mobilities that the tables were made from, by temperature and field.
MADE = {(240, 0): 1.11e-5, (270, 0): 4.75e-5, (300, 0): 1.32e-4}
MADE |= {(240, 9e6): 1.08e-5, (240, 1.6e7): 1.07e-5, (240, 2.5e7): 1.13e-5}
MADE |= {(300, 9e6): 1.29e-4, (300, 1.6e7): 1.32e-4, (300, 2.5e7): 1.4e-4}
TABLES = [*(CASES / "fits/tables").iterdir(), *(CASES / "fits/unused_columns").iterdir()]


@pytest.mark.parametrize(
    "path", sorted(path for path in TABLES if path.suffix != ".yaml"), ids=lambda path: path.name
)
def test_experimenters_tables_give_the_numbers_that_they_were_made_from(path):
    found = read_measurements(path)
    right = [MADE[round(row.get("T", 300)), row.get("field", 0)] for row in found.conditions]
    assert len(right) > 1
    assert found.mobilities == pytest.approx(right)
