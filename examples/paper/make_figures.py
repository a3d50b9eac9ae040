"""Make the result figures of Balzer et al., Chem. Sci. 12, 2276 (2021), from the inputs here.

Run it under mpirun, or give -n. It resumes from the results already in FOLDER.
"""

import argparse
import dataclasses
import sys
from pathlib import Path

from dkmc_hpc.parallel import launcher
from dkmc_hpc.parallel.launcher import start_single_threaded

HERE = Path(__file__).parent

# What the quick setting changes in each input. `dimensions` also loses 3D dKMC above the limit.
QUICK = {
    "accuracy_1d": {"landscape_iterations": 500},
    "methods_1d": {"landscape_iterations": 500},
    "time_1d": {"target_error": 0.04},
    "dimensions": {"target_error": 0.05, "accuracy": 0.95},
    "theories": {"target_error": 0.1},
    "temperature_2d": {"target_error": 0.05, "accuracy": 0.97},
}
QUICK_3D_LIMIT = 45


def simulate(name, folder, quick, comm):
    from dkmc_hpc.driver.execution import Runner
    from dkmc_hpc.driver.preparation import Output
    from dkmc_hpc.io.input_file import read_study
    from dkmc_hpc.parallel.stop_request import StopRequest

    def study():
        changes = [f"{key}={value}" for key, value in QUICK[name].items()] if quick else []
        found = read_study(HERE / f"{name}.yaml", changes)
        points = [point for point in found.points if not (quick and is_slow(name, point))]
        return dataclasses.replace(found, points=tuple(points))

    stop = StopRequest()
    path = folder / f"{name}_{'quick' if quick else 'full'}.h5"
    with stop.listening():
        return Runner(comm, Output(path, resume=True), stop, progress=True)(study)


def is_slow(name, point):
    strong = name == "dimensions" and point.material.electronic_coupling > QUICK_3D_LIMIT
    return point.material.dimension == 3 and point.settings.method == "dkmc" and strong


def surveys(name, quick, group):
    """The states of each dKMC point of an input, as (material, surveys by frame)."""
    from dkmc_hpc.inputs.medium import medium_of
    from dkmc_hpc.io.input_file import read_study
    from dkmc_hpc.results.state_survey import survey_states

    points = read_study(HERE / f"{name}.yaml").points
    return [
        (point.material, survey_states(medium_of(point.material), 1, 4 if quick else 32, group))
        for point in points
        if point.settings.method == "dkmc"
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--full", action="store_true", help="errors of 1 to 2%%, and 3D to 75 meV")
    parser.add_argument("-n", "--ranks", type=int, default=launcher.available_cores())
    arguments = parser.parse_args()
    start_single_threaded()
    if not launcher.under_launcher() and arguments.ranks > 1 and not launcher.launch_obstacle():
        launcher.relaunch(arguments.ranks, [__file__, *sys.argv[1:]])
    from draw import draw_all

    from dkmc_hpc import InputError, Stopped
    from dkmc_hpc.parallel.group import Group

    quick = not arguments.full
    try:
        comm = launcher.join_job()
        arguments.folder.mkdir(parents=True, exist_ok=True)
        results = {name: simulate(name, arguments.folder, quick, comm) for name in QUICK}
    except (InputError, Stopped) as error:
        print(f"stopped: {error}", file=sys.stderr)
        return 75 if isinstance(error, Stopped) else 2
    group = Group(comm)
    states = {
        name: surveys(name, quick, group) for name in ("states", "dimensions", "temperature_2d")
    }
    if group.is_root:
        draw_all(results, states, arguments.folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
