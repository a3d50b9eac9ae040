"""The shape of the package, as docs/architecture.md gives it."""

import ast
import re
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from support import ROOT, succeed

from dkmc_hpc.methods import METHODS
from dkmc_hpc.processes.registry import PROCESSES

PACKAGE = ROOT / "dkmc_hpc"
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text()
    for path in sorted(PACKAGE.rglob("*.py"))
    if not path.name.startswith("__")
}
# Each may import only those before it.
LAYERS = """version errors arrays units wording averages kinds team cache kernels model theories
    samples solvers bulk methods inputs planning results processes study reports parallel io driver
    api cli""".split()  # noqa: SIM905
KINDS = ("theories", "samples", "solvers.walk", "solvers.master_equation", "processes")


def within(module, *packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def layer_of(module):
    return next(place for place, layer in enumerate(LAYERS) if within(module, layer))


def imports_of(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def own_imports(source):
    return [
        name.removeprefix("dkmc_hpc.") for name in imports_of(source) if within(name, "dkmc_hpc")
    ]


def test_imports_point_one_way():
    for module, source in SOURCES.items():
        assert [name for name in own_imports(source) if layer_of(name) > layer_of(module)] == [], (
            module
        )
        assert within(module, "parallel") or not any(
            within(n, "mpi4py") for n in imports_of(source)
        )


def test_no_modules_import_one_another_in_a_circle():
    def home(name):
        return next((each for each in (name, name.rpartition(".")[0]) if each in SOURCES), None)

    graph = {module: set(map(home, own_imports(source))) for module, source in SOURCES.items()}
    assert set(TopologicalSorter(graph).static_order()) >= set(SOURCES)


def test_the_scheduler_checkpoints_and_result_file_know_no_kind():
    for module, source in SOURCES.items():
        if within(module, "parallel", "driver", "reports", "io.result_file", "io.claim"):
            assert [
                name
                for name in own_imports(source)
                if within(name, *KINDS)
                and not within(name, "processes.process", "processes.registry")
            ] == [], module


def name_tests(source):
    """The lines that test a method's or a process's name, or hold one ready to be tested."""
    names = {*METHODS, *PROCESSES}

    def is_a_name(node):
        if isinstance(node, ast.Subscript):
            return getattr(node.slice, "value", None) in ("method", "process")
        return isinstance(node, ast.Attribute) and node.attr in ("method", "process")

    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and node.value in names:
            yield node.lineno
        elif isinstance(node, ast.Compare):
            is_lookup = getattr(node.comparators[0], "id", None) in ("METHODS", "PROCESSES")
            if not is_lookup and any(map(is_a_name, (node.left, *node.comparators))):
                yield node.lineno
        elif isinstance(node, ast.Attribute) and node.attr in ("startswith", "endswith"):
            yield from [node.lineno] * is_a_name(node.value)


def test_only_the_registry_knows_names():
    for module, source in SOURCES.items():
        lines = [source.splitlines()[number - 1].strip() for number in name_tests(source)]
        # A material states the name of its process, and the command is called dkmc too.
        allowed = r'process: ClassVar\[str\] = |prog="dkmc"|words = \["dkmc"'
        allowed += r'|name: str = "dkmc"|return .* or "dkmc"'
        assert (
            within(module, "methods", "processes.registry")
            or [x for x in lines if not re.match(allowed, x)] == []
        ), module


@pytest.mark.parametrize(
    "line",
    [
        'settings.method == "kmc"',
        'keys["method"] != other',
        'keys["process"].endswith("port")',
        'x in ("sptre",)',
    ],
)
def test_that_check_would_notice(line):
    assert list(name_tests(line))


def test_folders_of_tests_mirror_the_package():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == [Path("cluster")]


def test_a_run_imports_nothing_that_only_figures_and_fits_need():
    """A thousand ranks pay for every import."""
    code = "import sys, dkmc_hpc.cli.ranks, dkmc_hpc.api.run; print(*sys.modules)"
    loaded = succeed([sys.executable, "-c", code]).split()
    assert {"matplotlib", "scipy.optimize", "pint", "pandas"}.intersection(loaded) == set()
