"""What the benchmarks share: timed runs of the command, and the compiled baseline."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import dkmc_hpc
from dkmc_hpc.inputs.rules import DefaultTime

HERE = Path(__file__).parent
MATERIAL = {"disorder": 150, "seed": 1}
# The charge example of dKMC.jl.
CHAIN = MATERIAL | {"dimension": 1, "N": 1000, "electronic_coupling": 75}
CHAIN |= {"landscape_iterations": 1000, "trajectory_iterations": 100}


@dataclass
class Run:
    output: str
    core_seconds: float
    wall_seconds: float
    peak_gib: float
    results: tuple = ()

    @property
    def result(self):
        return self.results[0]


def example(name):
    """The keys of an input in examples/, seeded. A default time, once written, would be given."""
    source = dkmc_hpc.read_input(HERE.parent / f"examples/{name}.yaml")
    keys = source.material.as_dict() | source.settings.as_dict() | {"seed": 1}
    return {key: value for key, value in keys.items() if not isinstance(value, DefaultTime)}


def timed_command(command, keys, *flags, launcher=()):
    """`dkmc COMMAND INPUT` as a user would start it, start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        source, out, err = (Path(folder, name) for name in ("in.yaml", "out", "err"))
        source.write_text("".join(f"{key}: {json.dumps(value)}\n" for key, value in keys.items()))
        words = [*launcher, sys.executable, "-m", "dkmc_hpc", command, source, *map(str, flags)]
        began = time.perf_counter()
        with out.open("w") as stdout, err.open("w") as stderr:
            process = subprocess.Popen(
                words, stdout=stdout, stderr=stderr, stdin=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(err.read_text())
        wall, core = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
        return Run(out.read_text(), core, wall, usage.ru_maxrss / 2**20)


def timed_run(keys, launcher=()):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out.h5")
        run = timed_command("run", keys, "-o", path, launcher=launcher)
        run.results = tuple(dkmc_hpc.load_sweep(path))
        return run


def released(commit):
    """A launcher with which that commit runs in the place of this one. It is built if need be."""
    folder = HERE.parent / "build" / commit
    if not any(folder.glob("dkmc_hpc/kernels/*.so")):
        folder.mkdir(parents=True, exist_ok=True)
        files = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True, capture_output=True)
    return "env", "-C", folder


@cache
def compiled(name, *more_flags):
    """A .pyx of this folder as a module, built with the kernels' own optimisation flags."""
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    build = HERE.parent / "build" / "baseline"
    flags = ["-O3", "-g0", "-fno-math-errno", *more_flags]
    extension = Extension(
        name, [str(HERE / f"{name}.pyx")], language="c++", extra_compile_args=flags
    )
    include = [str(HERE.parent / "cython_kernels")]
    modules = cythonize([extension], build_dir=str(build), include_path=include, quiet=True)
    command = Distribution({"ext_modules": modules}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(build)
    command.ensure_finalized()
    command.run()
    sys.path.insert(0, str(build))
    return __import__(name)


def describe(result, name="mobility_cm2_Vs"):
    from dkmc_hpc.results.result import error_name
    from dkmc_hpc.wording import with_error

    return with_error(result.averages[name], result.averages[error_name(name)])


def run_sections(sections, description):
    """Run the sections named on the command line, or all of them."""
    names = sys.argv[1:] or list(sections)
    if set(names) - set(sections):
        sys.exit(f"{description}\nSections: {' '.join(sections)}")
    for name in names:
        print(f"\n== {name}", flush=True)
        sections[name]()
        sys.stdout.flush()
