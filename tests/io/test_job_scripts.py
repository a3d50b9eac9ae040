import os
import sys
from operator import methodcaller
from pathlib import Path

import pytest
from support import (
    CHAIN,
    ROOT,
    TOO_MANY_TO_FINISH,
    assert_same_datasets,
    command,
    count_beyond,
    finish,
    holds_landscapes,
    start,
    succeed,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.io.batch_job import Job
from dkmc_hpc.io.job_scripts import script

SHELLCHECK = str(Path(sys.executable).parent / "shellcheck")
KINDS = {"run": {}, "array": {"array": 10}, "scaling": {"scaling": True}}
AWKWARD = "it's a $(touch oops) `name`; *.yaml"
FEW = CHAIN | {"landscape_iterations": 20}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheduler", ["slurm", "pbs"])
def test_the_scripts_in_jobs_are_current_and_pass_shellcheck(scheduler, kind):
    path = ROOT / "jobs" / f"{kind}.{scheduler}"
    overrides = () if kind == "run" else ("seed=1",)
    job = Job(
        scheduler=scheduler,
        input="input.yaml",
        output="result.h5",
        overrides=overrides,
        **KINDS[kind],
    )
    assert path.read_text() == script(job)
    assert succeed([SHELLCHECK, str(path)]) == ""


@pytest.fixture
def pbs(dkmc, folder):
    """Run a generated script as PBS would, with a qsub that only notes its arguments."""
    (folder / "bin").mkdir()
    qsub = folder / "bin/qsub"
    qsub.write_text(f'#!/bin/sh\necho "$@" >> "{folder}/submitted"\n')
    qsub.chmod(0o755)
    path = f"{folder}/bin:{os.environ['PATH']}"

    def run(*flags, edit=lambda text: text, **variables):
        status, text, err = dkmc("job", *flags, "--pbs", "-n", 2)
        assert status == 0, err
        Path("job.pbs").write_text(edit(text))
        assert succeed([SHELLCHECK, "job.pbs"]) == ""
        environment = os.environ | {"PATH": path, "PBS_O_WORKDIR": str(folder)} | variables
        return finish(start(["bash", str(folder / "job.pbs")], cwd="/", env=environment))

    return run


def test_names_stay_text(pbs):
    status, _, err = pbs(
        write_input(AWKWARD, FEW), "--name", "a\ntouch oops", "--set", "T=300 # '$x"
    )
    assert status == 0, err
    assert dkmc_hpc.load(Path(AWKWARD).with_suffix(".h5")).complete
    assert not Path("oops").exists()


@pytest.mark.slow
def test_a_pbs_job_out_of_time_submits_itself_and_finishes(pbs):
    keys = CHAIN | {"number_of_sampling_times": 4}
    write_input("in.yaml", keys, landscape_iterations=TOO_MANY_TO_FINISH)
    # A slow machine may spend the first limit on planning.
    for limit in ("stop_after=2", "stop_after=8"):
        status, _, err = pbs("in.yaml", edit=methodcaller("replace", "stop_after=3510", limit))
        if holds_landscapes("in.h5"):
            break
    assert (status, "--resume" in err) == (0, True), err
    assert Path("submitted").read_text().startswith("-v DKMC_PART=2 /")
    write_input("in.yaml", keys, landscape_iterations=count_beyond("in.h5"))
    assert pbs("in.yaml", DKMC_PART="2")[0] == 0
    succeed(command(1, "run", "in.yaml", "-o", "whole.h5"))
    assert_same_datasets("in.h5", "whole.h5")


def test_array_tasks_can_be_merged(pbs, dkmc):
    write_input("in.yaml", FEW)
    for index in "01":
        assert pbs("in.yaml", "--array", 2, PBS_ARRAY_INDEX=index)[0] == 0
    dkmc("merge", "in-0.h5", "in-1.h5", "-o", "all.h5")
    assert dkmc_hpc.load("all.h5").landscape_count == 40


def test_a_scaling_study_prints_its_table(pbs):
    status, out, _ = pbs(write_input("in.yaml", FEW), "--scaling")
    assert status == 0
    assert [line.split(",")[0] for line in out.splitlines()[-3:]] == ["ranks", "1", "2"]


def test_a_directive_cannot_carry_a_command(dkmc):
    status, out, err = dkmc("job", write_input("in.yaml", FEW), "--slurm", "--account", "a\nrm x")
    assert (status, out, "--account" in err) == (2, "", True)
