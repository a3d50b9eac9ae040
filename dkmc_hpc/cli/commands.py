"""Each command passes its flags to the module of its name in `api`, and prints what comes back.

A command imports only what it needs: a thousand ranks pay for every import.
"""

import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dkmc_hpc.errors import InputError

FIT_PLOT = "fit.png"


def _to_stderr(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr)


def init(arguments: Namespace) -> None:
    from dkmc_hpc.api.init import init

    path = arguments.path or arguments.output
    text = init(path, force=arguments.force, tutorial=arguments.tutorial)
    print(text if path is None or arguments.tutorial else f"wrote {path}\n", end="")


def check(arguments: Namespace) -> None:
    from dkmc_hpc.api.check import SweepChecks, checks_of
    from dkmc_hpc.driver.preparation import check_study
    from dkmc_hpc.io.input_file import read_study
    from dkmc_hpc.reports.exports import json_text

    study = check_study(read_study(arguments.input, arguments.set))
    if not arguments.json:
        print(f"{arguments.input} is valid", flush=True)
    found = SweepChecks(checks_of(study, start_up_seconds=time.process_time()), study)
    if arguments.json:
        print(json_text([each.as_dict() for each in found] if study.sweep else found[0].as_dict()))
    else:
        print(found if study.sweep else found[0], flush=True)
    _to_stderr(found.warning_lines())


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
    from dkmc_hpc.api.converge import GrowingSizes, measure_convergence
    from dkmc_hpc.cli.ranks import on_ranks
    from dkmc_hpc.driver.preparation import Output
    from dkmc_hpc.reports.exports import json_text

    def work(study: Any, run_study: Any) -> None:
        size_scan = GrowingSizes(arguments.radii, arguments.periods, arguments.landscapes)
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
            from dkmc_hpc.api.plot import draw

            _to_stderr(f"warning: {text}" for text in found.warnings)
            where = f"{found}; result, plot and fitted.yaml in {folder}"
            print(json_text(found.as_dict()) if arguments.json else where, flush=True)
            draw(found, folder / FIT_PLOT)

    return on_ranks(arguments, Output(folder), work)


def _opened(path: Path) -> Any:
    """A result's points or a fit, whose warnings are printed."""
    from dkmc_hpc.api.fit_result import opened
    from dkmc_hpc.reports.summary import warning_lines

    if isinstance(found := opened(path), list):
        _to_stderr(warning_lines(found))
    else:
        _to_stderr(f"warning: {text}" for text in found.warnings)
    return found


def show(arguments: Namespace) -> None:
    from dkmc_hpc.api.show import FORMS, shown

    form = next((name for name in FORMS if getattr(arguments, name, False)), "text")
    print(shown(_opened(arguments.result), form).removesuffix("\n"))


def plot(arguments: Namespace) -> None:
    from dkmc_hpc.api.plot import draw

    source = arguments.result
    path = arguments.output or (
        source / FIT_PLOT if source.is_dir() else source.with_suffix(".png")
    )
    draw(_opened(source), path, str(source), x=arguments.x, y=arguments.y, **_look(arguments))
    print(f"wrote {path}")


def _look(arguments: Namespace) -> dict[str, Any]:
    return {"title": not arguments.no_title, "style": arguments.style}


def _check_outputs(arguments: Namespace, paths: list[Path], data: Iterable[str]) -> None:
    """Before any work. A picture may be replaced, but a file of `data` could be the user's own."""
    from dkmc_hpc.api.plot import checked_style
    from dkmc_hpc.io.atomic import check_writable
    from dkmc_hpc.results.figure_style import FORMATS

    checked_style(arguments.style)
    suffixes = [*(f".{each}" for each in FORMATS), *data]
    for path in paths:
        if path.suffix.lower() not in suffixes:
            raise InputError(f"output: {path} should end in {', '.join(suffixes)}")
        may_exist = arguments.force or path.suffix.lower() not in data
        check_writable(path, may_exist, "use --force to replace it, or another name")


def landscape(arguments: Namespace) -> None:
    from dkmc_hpc.api.landscape import DATA_SUFFIXES, solved_landscape
    from dkmc_hpc.api.plot import draw
    from dkmc_hpc.io.input_file import read_study
    from dkmc_hpc.reports.exports import json_text

    study, stem = read_study(arguments.input, arguments.set), f"{arguments.input.stem}_landscape"
    paths = arguments.output or (
        [] if arguments.json else [Path(f"{stem}.{s}") for s in ("png", "xyz")]
    )
    _check_outputs(arguments, paths, DATA_SUFFIXES)
    found = solved_landscape(study, arguments.axis)
    for path in paths:
        if path.suffix.lower() in DATA_SUFFIXES:
            found.write(path)
        else:
            draw(found, path, **_look(arguments))
    _to_stderr(f"warning: {text}" for text in found.warnings)
    wrote = f"{found}\nwrote {', '.join(map(str, paths))}"
    print(json_text(found.as_dict()) if arguments.json else wrote)


def states(arguments: Namespace) -> None:
    from dkmc_hpc.api.plot import draw
    from dkmc_hpc.api.states import state_sizes, states_table
    from dkmc_hpc.io.atomic import write_arrays
    from dkmc_hpc.io.input_file import read_study
    from dkmc_hpc.reports.exports import json_text

    study, path = read_study(arguments.input, arguments.set), arguments.output
    if path and len(study.points) > 1:
        raise InputError("sweep: a picture shows one point; fix the swept keys with --set")
    _check_outputs(arguments, [path] if path else [], (".npz",))
    found = state_sizes(study, arguments.landscapes)
    if path and path.suffix.lower() == ".npz":
        frames = found[0].wavefunctions.items()
        write_arrays(path, {f"{k}_{name}": own[name] for k, own in frames for name in own})
    elif path:
        draw(found[0], path, **_look(arguments))
    labels = study.labels(each.swept for each in found)
    _to_stderr(labels.warning_lines([each.warnings for each in found]))
    if arguments.json:
        print(json_text([each.as_dict() for each in found] if study.sweep else found[0].as_dict()))
    else:
        print(states_table(found, labels))


def merge(arguments: Namespace) -> None:
    from dkmc_hpc.api.run import merge_into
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
    from dkmc_hpc.api.doctor import doctor
    from dkmc_hpc.reports.exports import json_text
    from dkmc_hpc.wording import aligned

    found = doctor()
    if arguments.json:
        print(json_text(found))
        return
    advice = found.pop("advice")
    print(aligned(list(found.items())), end="\n\n")
    print("\n".join(f"- {line}" for line in advice) or "nothing to fix")
