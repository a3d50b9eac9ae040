"""IPRs and delocalisation lengths of a survey of states."""

from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import paired_ratio
from dkmc_hpc.estimation.state_survey import Survey
from dkmc_hpc.planning.warnings.validity import SQUEEZED

ENERGY_BINS = 24
FEWEST_IN_A_BIN = 10


def delocalisation(survey: Survey) -> dict[str, Any]:
    """l_deloc = (mean IPR)^(1/d) in spacings, overall and against energy."""
    d = survey.positions_nm.shape[1]
    # A small sample gets wider bins, so that the fullest always holds enough states.
    fewest = min(FEWEST_IN_A_BIN, survey.energies.size)
    bins = min(ENERGY_BINS, survey.energies.size // fewest)
    edges = np.histogram_bin_edges(survey.energies, bins)
    counts = np.array([np.histogram(row, edges)[0] for row in survey.energies], float)
    totals = np.array([
        np.histogram(row, edges, weights=iprs)[0]
        for row, iprs in zip(survey.energies, survey.iprs, strict=True)
    ])  # fmt: skip
    filled = counts.sum(axis=0) >= fewest
    found: dict[str, Any] = {"energy_meV": ((edges[1:] + edges[:-1]) / 2)[filled]}
    for suffix, top, bottom in (
        ("", totals.sum(axis=1), counts.sum(axis=1)),
        ("_by_energy", totals[:, filled], counts[:, filled]),
    ):
        ipr, error = paired_ratio(top, bottom)
        length = ipr ** (1 / d)
        found[f"ipr{suffix}"], found[f"ipr{suffix}_error"] = ipr, error
        found[f"l_deloc{suffix}"] = length
        found[f"l_deloc{suffix}_error"] = length * error / (d * ipr)
    found["limited_by_box"] = bool(found["ipr"] > SQUEEZED * survey.iprs.shape[1])
    return found
