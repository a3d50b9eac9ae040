"""Each command passes its flags to the module of its name in `api`, and prints what comes back.

A command imports only what it needs: a thousand ranks pay for every import.
"""

import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from dkmc_hpc.errors import InputError


def _to_stderr(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr)


def init(arguments: Namespace) -> None:
    from dkmc_hpc.api.init import init

    path = arguments.path or arguments.output
    text = init(path, force=arguments.force, tutorial=arguments.tutorial)
    print(text if path is None or arguments.tutorial else f"wrote {path}\n", end="")


def check(arguments: Namespace) -> None:
    from dkmc_hpc.api.check import checks_of, core_time, wall_time
    from dkmc_hpc.driver.preparation import check_study
    from dkmc_hpc.io.input_file import read_study
    from dkmc_hpc.reports.exports import json_text

    study, found = check_study(read_study(arguments.input, arguments.set)), []
    if not arguments.json:
        print(f"{arguments.input} is valid", flush=True)
    for each in checks_of(study, start_up_seconds=time.process_time()):
        found.append(each)
        _to_stderr(f"warning: {text}" for text in each.warnings)
        if not arguments.json:
            print(each, flush=True)
    if arguments.json:
        print(json_text([each.as_dict() for each in found] if study.sweep else found[0].as_dict()))
    elif study.sweep:
        print(f"all {len(found)} points: {core_time(found)}")
        print(f"  ranks     {wall_time(found)}")


def run(arguments: Namespace) -> int:
    from dkmc_hpc.cli.ranks import on_ranks
    from dkmc_hpc.driver.preparation import Output, default_output
    from dkmc_hpc.reports.exports import as_json
    from dkmc_hpc.reports.summary import as_text, warning_lines

    path = arguments.output or default_output(arguments.input)

    def work(study: Any, run_study: Any) -> None:
        if results := run_study(study):
            _to_stderr(warning_lines(results, notes_shown=True))
            print(as_json(results) if arguments.json else as_text(results, path))

    return on_ranks(arguments, Output(path, plans=arguments.plans, returns_rows=False), work)


def converge(arguments: Namespace) -> int:
    from dkmc_hpc.api.converge import measure_convergence
    from dkmc_hpc.cli.ranks import on_ranks
    from dkmc_hpc.driver.preparation import Output
    from dkmc_hpc.driver.size_scans import SizeScan
    from dkmc_hpc.reports.exports import json_text

    def work(study: Any, run_study: Any) -> None:
        size_scan = SizeScan(arguments.radii, arguments.periods, arguments.landscapes)
        if found := measure_convergence(study, size_scan, run_study):
            print(json_text(found.rows) if arguments.json else found)

    return on_ranks(arguments, Output(arguments.output), work)


def fit(arguments: Namespace) -> int:
    from dkmc_hpc.api.fit import fitted
    from dkmc_hpc.cli.ranks import on_ranks
    from dkmc_hpc.driver.preparation import Output, fit_folder
    from dkmc_hpc.io.tables.measurements import read_measurements
    from dkmc_hpc.parallel.group import Group
    from dkmc_hpc.reports.exports import json_text

    folder = arguments.output or fit_folder(arguments.data)

    def work(study: Any, runner: Any) -> None:
        found = fitted(study, lambda: read_measurements(arguments.data), arguments.vary, runner)
        if Group(runner.comm).is_root:
            from dkmc_hpc.api.plot import draw_fit

            _to_stderr(f"warning: {text}" for text in found.warnings)
            where = f"{found}; runs and plot in {folder}"
            print(json_text(found.as_dict()) if arguments.json else where, flush=True)
            draw_fit(found, folder / "fit.png")

    return on_ranks(arguments, Output(folder), work)


def show(arguments: Namespace) -> None:
    from dkmc_hpc.api.show import FORMS
    from dkmc_hpc.io.results.result_file import read_results
    from dkmc_hpc.reports.summary import warning_lines

    results = read_results(arguments.result)
    _to_stderr(warning_lines(results))
    form = next((name for name in FORMS if getattr(arguments, name, False)), "text")
    print(FORMS[form](results).removesuffix("\n"))


def plot(arguments: Namespace) -> None:
    from dkmc_hpc.api.plot import draw_results
    from dkmc_hpc.io.results.result_file import read_results
    from dkmc_hpc.reports.summary import warning_lines

    results = read_results(arguments.result)
    path = arguments.output or arguments.result.with_suffix(".png")
    draw_results(results, path, str(arguments.result))
    _to_stderr(warning_lines(results))
    print(f"wrote {path}")


def states(arguments: Namespace) -> None:
    from dkmc_hpc.api.plot import draw_states, figure_format
    from dkmc_hpc.api.states import state_sizes, states_table
    from dkmc_hpc.io.input_file import read_study
    from dkmc_hpc.reports.exports import json_text

    study = read_study(arguments.input, arguments.set)
    if arguments.output:
        if len(study.points) > 1:
            raise InputError("sweep: a picture shows one point; fix the swept keys with --set")
        figure_format(arguments.output)
    found = state_sizes(study, arguments.landscapes)
    if arguments.output:
        draw_states(found[0], arguments.output)
    _to_stderr(dict.fromkeys(f"warning: {text}" for each in found for text in each.warnings))
    if arguments.json:
        print(json_text([each.as_dict() for each in found] if study.sweep else found[0].as_dict()))
    else:
        print(states_table(found))


def merge(arguments: Namespace) -> None:
    from dkmc_hpc.api.merge import merge_into
    from dkmc_hpc.reports.summary import as_text, warning_lines

    results = merge_into(arguments.results, arguments.output, arguments.force)
    _to_stderr(warning_lines(results))
    print(as_text(results, arguments.output))


def job(arguments: Namespace) -> None:
    from dkmc_hpc.api.job import job

    names = ("output", "ranks", "nodes", "name", "account", "queue", "launcher", "array", "scaling")
    more = ("memory", "storage", "fit", "vary")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        text = job(
            arguments.input,
            arguments.scheduler,
            overrides=arguments.set,
            seconds=arguments.time,
            modules=arguments.module,
            directives=arguments.directive,
            **{name: getattr(arguments, name) for name in (*names, *more)},
        )
    _to_stderr(
        f"warning: {warning.message}" for warning in caught if warning.category is UserWarning
    )
    print(text, end="")


def doctor(arguments: Namespace) -> None:
    from dkmc_hpc.analysis.wording import aligned
    from dkmc_hpc.api.doctor import doctor
    from dkmc_hpc.reports.exports import json_text

    found = doctor()
    if arguments.json:
        print(json_text(found))
        return
    advice = found.pop("advice")
    print(aligned(list(found.items())), end="\n\n")
    print("\n".join(f"- {line}" for line in advice) or "nothing to fix")
