"""The docs and the examples."""

import doctest
import inspect
import json
import re
import runpy
import shlex
import shutil
import sys

import pytest
import tutorial
from films import THIOPHENE
from support import CHAIN, ROOT, simulate

import dkmc_hpc
from dkmc_hpc.cli.arguments import parsed
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.parallel import launcher
from dkmc_hpc.study import KNOWN_KEYS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(dkmc_hpc, name) for name in dir(dkmc_hpc) if name != "__version__"}


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, text in enumerate(pattern.findall(page.read_text()))
    ]


def test_the_page_of_keys_is_what_the_code_gives():
    """`python docs/key_page.py` rewrites it."""
    page = runpy.run_path(str(ROOT / "docs" / "key_page.py"))["page"]()
    assert (ROOT / "docs" / "keys.md").read_text() == page
    assert set(re.findall(r"(?m)^### `(\w+)`", page)) == set(KNOWN_KEYS.values())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_every_public_name_has_its_parameters_and_an_example_that_runs(name, folder):
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, dict(PUBLIC), name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)
    if inspect.isfunction(PUBLIC[name]):
        described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\S.*) : ", text)))
        assert set(inspect.signature(PUBLIC[name]).parameters) - {"options"} <= set(described)
        assert "Returns\n---" in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("code", blocks("python"))
@pytest.mark.slow
def test_python_examples_run(code, folder, capsys):
    simulate(CHAIN, landscape_iterations=10, options={"output": "result.h5"})
    exec(code, {})
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("text", blocks("yaml"))
@pytest.mark.slow
def test_yaml_examples_run(text, folder, dkmc):
    (folder / "in.yaml").write_text(text)
    status, out, err = dkmc("run", "in.yaml", "--set", "landscape_iterations=2", "-n", 1)
    assert (status, "mobility" in out) == (0, True), err


@pytest.mark.parametrize("script", blocks("sh"))
def test_shell_examples_use_real_targets_and_flags(script):
    for line in script.replace("\\\n", "").splitlines():
        words = (
            shlex.split(line.split(">")[0], comments=True)
            if "dkmc" in line or "make" in line
            else []
        )
        if words[:1] == ["make"]:
            assert re.search(rf"(?m)^{words[1]}:", (ROOT / "Makefile").read_text())
        for place in (k for k, word in enumerate(words) if word.endswith("dkmc")):
            assert parsed(words[place + 1 :]).command == words[place + 1]


def test_every_public_name_is_in_the_reference():
    named = re.findall(r"\.\. auto\w+:: (\w+)", (ROOT / "docs" / "api.rst").read_text())
    assert set(named) == set(PUBLIC)


@pytest.mark.slow
def test_the_output_that_the_readme_shows_is_what_its_commands_print(folder):
    """.ci/check_packaging.sh does the same for the tutorial, from a wheel."""
    text = tutorial.README.read_text()
    assert tutorial.differences(text, tutorial.executed(text, folder)) == []


@pytest.mark.parametrize(
    ("found", "agrees"),
    [("(4.3 +/- 0.2)e-5 kmc", True), ("(4.9 +/- 0.2)e-5 kmc", False), ("(4.1 +/- 0.2)e-5", False)],
)
def test_that_check_would_notice(found, agrees):
    pages = (f"```console\n{line}\n```" for line in ("(4.12 +/- 0.17)e-5 kmc", found))
    assert (tutorial.differences(*pages) == []) == agrees


@pytest.mark.slow
@pytest.mark.skipif(not THIOPHENE.exists(), reason="needs Debian's votca-tutorials")
@pytest.mark.parametrize("carrier", ["electron", "hole"])
def test_the_tutorials_tables_are_votcas_film(carrier, folder, dkmc):
    dkmc("init", "--tutorial", ".")
    for name in ("state.hdf5", "iqm.jobs"):
        (folder / name).symlink_to(THIOPHENE / name)
    holes = ["pair_couplings=thiophene_holes.csv", "marcus_reorganisation_energy=761.9"]
    tables = ["thiophene.yaml", *(f"--set={key}" for key in holes * (carrier == "hole"))]
    flags = [f"--set=carrier={carrier}", "--set=method=dkmc", "--json"]
    own, derived = (
        json.loads(dkmc("run", *words, *flags)[1])["mobility_cm2_Vs"]
        for words in (["votca.yaml"], tables)
    )
    assert derived == pytest.approx(own, rel=2e-3)


def test_the_tutorial_replaces_no_file_unasked(folder, dkmc):
    (folder / "first.yaml").write_text("mine")
    assert dkmc("init", "--tutorial", ".")[0] == 2
    assert [path.name for path in folder.iterdir()] == ["first.yaml"]


@pytest.mark.slow
def test_the_readmes_commands_run(folder, dkmc):
    lines = re.findall(r"(?m)^dkmc ([^#\n]*)", PAGES[0].read_text())
    assert len(lines) >= 4
    for line in lines:
        status, _, err = dkmc(*shlex.split(line))
        assert status == 0, err


EXAMPLES = sorted((ROOT / "examples").rglob("*.yaml"))
BRIEF_VALUES = json.loads((ROOT / "tests/reference/examples.json").read_text())


def shortened(path):
    """Keys that make an example brief. No walk could reach the longest end times."""
    keys = {"landscape_iterations": 2, "seed": 1}
    if path.stem == "device_table_3d":
        keys |= {"T": 300, "carrier_density": 1e-3, "field": 1e7}
    if path.stem in ("steady_3d", "ordinary_3d", "device_table_3d", "plateau_3d"):
        return keys | {"period": 5}
    return keys | {
        "trajectory_iterations": 1 if path.stem == "separation_3d" else 5,
        "hamiltonian_radius": 2,
    }


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_examples_run(path, folder, dkmc):
    """Each gives the value that it gave before; the inputs of figures are only checked."""
    check_study(read_study(path))
    is_for_a_figure = path.parent.name in ("paper", "experiment")
    if not is_for_a_figure and path.stem not in ("charge_3d_strong", "exciton_3d"):
        shutil.copytree(path.parent, folder, dirs_exist_ok=True)
        flags = (f"--set={name}={value}" for name, value in shortened(path).items())
        status, _, err = dkmc("run", path.name, "-n", 1, "-o", "out.h5", *flags)
        assert status == 0, err
        result = dkmc_hpc.load_sweep("out.h5")[0]
        name, value = BRIEF_VALUES[path.stem]
        assert result.complete
        # Large windows have single precision, where another processor can take other hops.
        is_rounded = name == "hops" and result.cutoffs["window_sites"] > 100
        assert result.averages[name] == pytest.approx(value, rel=0.4 if is_rounded else 0.01)


@pytest.mark.slow
def test_the_papers_script_gets_as_far_as_starting_its_ranks(monkeypatch, tmp_path):
    monkeypatch.setattr(launcher, "relaunch", lambda ranks, _: sys.exit(f"{ranks} ranks"))
    monkeypatch.setattr(sys, "argv", ["make_figures.py", str(tmp_path), "--ranks", "2"])
    with pytest.raises(SystemExit, match="2 ranks"):
        runpy.run_path(str(ROOT / "examples/paper/make_figures.py"), run_name="__main__")
