"""The column sigma_J of a list of pairs."""

import numpy as np
import pytest

from dkmc_hpc import InputError
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.planning.problem import problem_of

INPUT = "morphology: sites.csv\npair_couplings: pairs.csv\ndisorder: 50\nmethod: kmc\n"


def study_with(folder, pairs, more=""):
    (folder / "sites.csv").write_text("x\n0\n1\n2\n")
    (folder / "pairs.csv").write_text(pairs, encoding="utf-8")
    (folder / "in.yaml").write_text(INPUT + more)
    return read_study(folder / "in.yaml")


def couplings_of(point):
    return problem_of(point).medium.couplings.values


@pytest.mark.parametrize(
    "pairs",
    [
        "i,j,sigma_J (meV),J\n0,1,40,30\n1,2,5,-12\n",
        "i,j,J,σ_J\n2,1,-12,5\n0,1,30,40\n1,0,30,40\n",
        "i,j,J (eV),J_std\n0,1,0.03,0.04\n1,2,-0.012,0.005\n",
        "i,j,J,coupling_std (eV)\n0,1,30,0.04\n1,2,-12,0.005\n",
    ],
)
def test_each_pair_gets_its_own(pairs, folder):
    study = study_with(folder, pairs)
    np.testing.assert_allclose(couplings_of(study.points[0]), [50, -13])
    assert (study.notes, "sigma_J" in study.accounts[1]) == ((), True)


@pytest.mark.parametrize(
    ("header", "row", "more", "cause"),
    [
        ("var_J", "40", "", "variance"),
        ("sigma_J (meV^2)", "40", "", "variance"),
        ("dJ", "-4", "", "negative"),
        ("sigma_J,J_std", "40,20", "", "several columns"),
        ("sigma_J", "40", "dynamic_disorder: 0", "gives dynamic_disorder"),
    ],
)
def test_one_that_is_in_doubt_is_left_out_with_a_warning(header, row, more, cause, folder):
    study = study_with(folder, f"i,j,J,{header}\n0,1,30,{row}\n1,2,12,{row}\n", more)
    np.testing.assert_allclose(couplings_of(study.points[0]), [30, 12])
    assert cause in study.notes[0]


def test_one_that_is_out_of_range_is_traced_to_its_file(folder):
    with pytest.raises(InputError, match=r"column sigma_J of pairs\.csv: .* outside the allowed"):
        study_with(folder, "i,j,J,sigma_J (eV)\n0,1,30,40\n1,2,12,5\n")


def test_swept_files_keep_their_own_columns(folder):
    (folder / "fixed.csv").write_text("i,j,J\n0,1,30\n1,2,12\n")
    sweep = "sweep: {pair_couplings: [fixed.csv, pairs.csv], T: [300]}"
    study = study_with(folder, "i,j,J,sigma_J\n0,1,30,40\n1,2,12,5\n", sweep)
    np.testing.assert_allclose(list(map(couplings_of, study.points)), [[30, 12], [50, 13]])
