"""dkmc states"""

import secrets
import sys
from argparse import Namespace
from typing import Any

from dkmc_hpc.analysis.delocalisation import delocalisation
from dkmc_hpc.analysis.figure_style import rendered, styled
from dkmc_hpc.analysis.result import listed
from dkmc_hpc.analysis.state_plots import states_figure
from dkmc_hpc.analysis.wording import with_error
from dkmc_hpc.cli.plot import figure_format
from dkmc_hpc.cli.report import aligned, print_json
from dkmc_hpc.driver.media import medium_of
from dkmc_hpc.driver.transport import doubts_about
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import write_atomically
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.solvers.state_survey import FRAMES, survey_states
from dkmc_hpc.solvers.team import Alone
from dkmc_hpc.spec.materials import Solid
from dkmc_hpc.spec.study import plain


def main(arguments: Namespace) -> int:
    study = read_study(arguments.input, arguments.set)
    if not isinstance(study.points[0].material, Solid):
        raise InputError("process: states describes a single charge or exciton, not a pair")
    if arguments.output and len(study.points) > 1:
        raise InputError("sweep: a picture shows one point; fix the swept keys with --set")
    file_format = arguments.output and figure_format(arguments.output)
    drawn = secrets.randbits(48)
    reports = []
    for point in study.points:
        medium = medium_of(point.material)
        seed = drawn if point.settings.seed is None else point.settings.seed
        surveys = survey_states(
            medium, seed, 1 if medium.is_fixed else arguments.landscapes, Alone()
        )
        report: dict[str, Any] = {name: plain(point.keys()[name]) for name in study.sweep}
        report |= {"kappa": medium.bath.kappa, "seed": seed}
        report["warnings"] = [*study.notes, *doubts_about(point)]
        for frame, survey in surveys.items():
            report[frame] = delocalisation(survey)
            if (
                report[frame]["limited_by_box"]
                and survey.iprs.shape[1] < medium.geometry.site_count
            ):
                report["warnings"].append(
                    f"{frame} states fill the box, so their size is a lower bound"
                )
        reports.append(report)
    if file_format:
        with styled():
            write_atomically(arguments.output, rendered(states_figure(surveys), file_format))
    for text in dict.fromkeys(text for report in reports for text in report["warnings"]):
        print(f"warning: {text}", file=sys.stderr)
    if arguments.json:
        for report in reports:
            report |= {f: {name: listed(v) for name, v in report[f].items()} for f in FRAMES}
        print_json(reports if study.sweep else reports[0])
    else:
        print(_tables(reports, list(study.sweep)))
    return 0


def _sizes(found: dict[str, Any], suffix: str = "", row: Any = ()) -> list[str]:
    names = (f"ipr{suffix}", f"l_deloc{suffix}")
    return [with_error(found[name][row], found[f"{name}_error"][row]) for name in names]


def _tables(reports: list[dict[str, Any]], swept: list[str]) -> str:
    rows = [[*swept, "states", "kappa", "mean IPR", "l_deloc, spacings"]]
    for report in reports:
        for frame, kappa in zip(FRAMES, (report["kappa"], 1), strict=True):
            rows.append(
                [*(str(report[k]) for k in swept), frame, f"{kappa:.4g}", *_sizes(report[frame])]
            )
    if swept:
        return aligned(rows)
    by_energy = [["states", "energy, meV", "IPR", "l_deloc, spacings"]]
    for frame in FRAMES:
        for row, energy in enumerate(reports[0][frame]["energy_meV"]):
            by_energy.append(
                [frame, f"{energy:.0f}", *_sizes(reports[0][frame], "_by_energy", row)]
            )
    return f"{aligned(by_energy)}\n\n{aligned(rows)}"
