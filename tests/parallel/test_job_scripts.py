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
from dkmc_hpc.parallel.dialects import Job, gadi_storage
from dkmc_hpc.parallel.job_scripts import script

SHELLCHECK = str(Path(sys.executable).parent / "shellcheck")
KINDS = {"run": {}, "array": {"array": 10}, "scaling": {"scaling": True}}
AWKWARD = "it's a $(touch oops) `name`; *.yaml"
FEW = CHAIN | {"landscape_iterations": 20}


@pytest.fixture(autouse=True)
def without_a_trial(monkeypatch):
    """It takes seconds; tests/api/test_useful_ranks.py has it."""
    monkeypatch.setattr(sys.modules[dkmc_hpc.job.__module__], "FAR_BEYOND", 10**6)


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

    def run(*flags, scheduler="pbs", edit=lambda text: text, **variables):
        status, text, err = dkmc("job", *flags, f"--{scheduler}", "-n", 2)
        assert status == 0, err
        Path("job.pbs").write_text(edit(text))
        assert succeed([SHELLCHECK, "job.pbs"]) == ""
        environment = os.environ | {"PATH": path, "PBS_O_WORKDIR": str(folder)} | variables
        return finish(start(["bash", str(folder / "job.pbs")], cwd="/", env=environment))

    return run


@pytest.mark.slow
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


@pytest.mark.slow
def test_array_tasks_can_be_merged(pbs, dkmc):
    write_input("in.yaml", FEW)
    for index in "01":
        assert pbs("in.yaml", "--array", 2, PBS_ARRAY_INDEX=index)[0] == 0
    dkmc("merge", "in-0.h5", "in-1.h5", "-o", "all.h5")
    assert dkmc_hpc.load("all.h5").landscape_count == 40
    assert len(list(Path("in.plans").iterdir())) == 1


@pytest.mark.slow
def test_a_scaling_study_prints_its_table(pbs):
    status, out, _ = pbs(write_input("in.yaml", FEW), "--scaling")
    assert status == 0
    assert [line.split(",")[0] for line in out.splitlines()[-3:]] == ["ranks", "1", "2"]


def test_a_directive_cannot_carry_a_command(dkmc):
    status, out, err = dkmc("job", write_input("in.yaml", FEW), "--slurm", "--account", "a\nrm x")
    assert (status, out, "--account" in err) == (2, "", True)


def directives(dkmc, *flags):
    status, out, err = dkmc("job", write_input("in.yaml", FEW), *flags)
    assert status == 0, err
    return [line.split(" ", 1)[1] for line in out.splitlines() if line.startswith(("#SB", "#PBS"))]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--slurm", ["--mem-per-cpu=2048M"]),
        ("--slurm --set memory_budget=3.5", ["--mem-per-cpu=3584M"]),
        ("--slurm --time 1-12:00", ["--time=36:00:00"]),
        ("--slurm --memory 500mb", ["--mem-per-cpu=500M"]),
        ("--pbs --nodes 2 --memory 1G", ["-l place=scatter",
         "-l select=2:ncpus=32:mpiprocs=32:mem=32768mb"]),
        ("--torque --nodes 4 --array 3", ["-l nodes=4:ppn=16", "-l pmem=2048mb", "-t 0-2"]),
        ("--gadi --account ab1 --storage gdata/ab1+scratch/c2",
         ["-l ncpus=48", "-l mem=98304mb", "-P ab1", "-l storage=gdata/ab1+scratch/c2"]),
    ],
)  # fmt: skip
def test_each_scheduler_is_asked_in_its_own_words(dkmc, flags, expected):
    found = directives(dkmc, *flags.split())
    assert set(expected) <= set(found)
    assert any("select" in line for line in found) == ("--pbs" in flags)


@pytest.mark.parametrize(
    "flags",
    [
        ("--slurm", "--memory", "0"),
        ("--slurm", "--directive", "--mem=8G"),
        ("--gadi", "--directive", "#PBS -l jobfs=1gb,mem=8G"),
    ],
)
def test_the_users_own_word_on_memory_replaces_ours(dkmc, flags):
    found = [line for line in directives(dkmc, *flags) if "mem" in line]
    assert found == [flags[2].removeprefix("#PBS ")] * (flags[1] == "--directive")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--slurm", "--directive", "--qos=a\ntouch oops"), "--directive"),
        (("--slurm", "--directive", "qos=long"), "--directive"),
        (("--slurm", "--memory", "lots"), "--memory"),
        (("--slurm", "--storage", "gdata/a"), "--gadi alone"),
        (("--gadi", "--storage", "gdata/a b"), "--storage"),
        (("--gadi", "--nodes", "2"), "--nodes"),
        (("--slurm", "--fit", "data.csv"), "needs --vary"),
        (("--slurm", "--vary", "disorder"), "for --fit alone"),
        (("--slurm", "--fit", "none.csv", "--vary", "disorder"), "none.csv"),
    ],
)
def test_a_request_that_cannot_work_is_refused(dkmc, flags, cause):
    status, out, err = dkmc("job", write_input("in.yaml", FEW), *flags)
    assert (status, out, cause in err) == (2, "", True)


def test_a_bare_time_is_seconds_and_says_so(dkmc):
    _, out, err = dkmc("job", write_input("in.yaml", FEW), "--slurm", "--time", "120")
    assert ("--time=00:02:00" in out, "was read as 120 seconds" in err) == (True, True)
    assert dkmc("job", "in.yaml", "--slurm", "--time", "120m")[2] == ""


def test_gadi_is_told_the_projects_that_hold_the_files_and_takes_whole_nodes(dkmc):
    paths = map(Path, ["/g/data/ab1/me/in.yaml", "/scratch/c2/me", "/g/data1a/d3/x", "/home/me"])
    assert gadi_storage(paths) == ["gdata/ab1", "scratch/c2", "gdata/d3"]
    assert "multiples of 48" in dkmc("job", write_input("in.yaml", FEW), "--gadi", "-n", 64)[2]
    assert dkmc("job", "in.yaml", "--gadi", "-n", 96)[2] == ""


QSTAT = """\
Job Id: 7.server
    Account_Name = acc
    project = proj
    Resource_List.mem = 8gb
    Resource_List.nodes = 1:ppn=2
    Resource_List.select = 1:ncpus=2:mem=8g
\tb
    Resource_List.storage = gdata/a+scr
\tatch/b
    Resource_List.walltime = 02:00:00
"""


@pytest.mark.parametrize(
    ("scheduler", "task", "expected"),
    [
        ("pbs", "PBS_ARRAY_INDEX", "-A acc -P proj -l select=1:ncpus=2:mem=8gb @ -J 1-2:2"),
        ("torque", "PBS_ARRAYID", "-A acc -l nodes=1:ppn=2 -l mem=8gb @ -t 1"),
        ("gadi", "DKMC_TASK", "-P proj -l mem=8gb -l storage=gdata/a+scratch/b @,DKMC_TASK=1"),
    ],
)
def test_the_next_part_keeps_what_qsub_was_given(pbs, folder, scheduler, task, expected):
    (folder / "bin/qstat").write_text(f"#!/bin/sh\ncat <<END\n{QSTAT}END\n")
    (folder / "bin/qstat").chmod(0o755)
    out_of_time = methodcaller("replace", "$((stop_after - SECONDS))", "$((0 * stop_after))")
    for part, status in (("3", 0), ("50", 75)):
        variables = {task: "1", "DKMC_PART": part, "PBS_O_QUEUE": "long"}
        words = write_input("in.yaml", FEW), "--array", 2
        assert pbs(*words, scheduler=scheduler, edit=out_of_time, **variables)[0] == status
    expected = expected.replace("@", "-l walltime=02:00:00 -v DKMC_PART=4")
    assert Path("submitted").read_text() == f"-q long {expected} {folder}/job.pbs\n"


@pytest.mark.slow
def test_on_gadi_the_first_task_submits_the_others(pbs):
    assert pbs(write_input("in.yaml", FEW), "--array", 3, scheduler="gadi")[0] == 0
    submitted = [line.split()[1] for line in Path("submitted").read_text().splitlines()]
    assert (submitted, Path("in-0.h5").exists()) == (["DKMC_TASK=1", "DKMC_TASK=2"], True)


@pytest.mark.parametrize(
    ("flags", "given", "expected"),
    [
        ("--pbs --nodes 4", "-l mem=64gb",
         ["-l select=4:ncpus=16:mpiprocs=16:mem=16384mb", "-l place=scatter"]),
        ("--pbs --nodes 4 --memory 0", "-l place=excl",
         ["-l select=4:ncpus=16:mpiprocs=16", "-l place=excl"]),
        ("--pbs -n 2", "-lplace=free,mem=1g -V",
         ["-l select=2:ncpus=1:mpiprocs=1:mem=512mb", "-l place=free -V"]),
        ("--pbs", "-l select=2:ncpus=32:model=rom", ["-l select=2:ncpus=32:model=rom"]),
        ("--torque --memory 0", "-l nodes=2:ppn=32:fast", ["-l nodes=2:ppn=32:fast"]),
        ("--gadi --memory 0 --storage gdata/a", "-l storage=scratch/b",
         ["-l ncpus=48", "-l storage=gdata/a+scratch/b"]),
    ],
)  # fmt: skip
def test_pbs_is_asked_for_nothing_twice(dkmc, flags, given, expected):
    own = "--directive", given, "--directive", "-N mine"
    found = directives(dkmc, *flags.split(), *own)
    assert sorted(found) == sorted([*expected, "-l walltime=01:00:00", "-j oe", "-N mine"])


@pytest.mark.parametrize(
    ("given", "status", "words"),
    [
        ("-l ncpus=8", 2, "PBS refuses -l ncpus beside -l select"),
        ("-l select=1:ncpus=64,mem=8gb", 2, "PBS refuses -l mem"),
        ("-l mem=1.5gb", 2, "is not a whole size"),
        ("-l select=2:ncpus=8+ncpus=4", 0, "selects 20 cores, but -n starts 64"),
        ("-l select=2:ncpus=8:mpiprocs=8", 0, "its select replaces -n 64"),
        ("-v A='b", 2, "No closing quotation"),
    ],
)
def test_a_pbs_directive_that_fights_the_script_is_named(dkmc, given, status, words):
    found = dkmc("job", write_input("in.yaml", FEW), "--pbs", "--directive", given)
    assert (found[0], words in found[2]) == (status, True)


def stand_in(path, text):
    Path(path).write_text(f"#!/bin/bash\n{text}\n")
    Path(path).chmod(0o755)
    return Path(path).absolute()


@pytest.mark.parametrize(
    ("shown", "flags"),
    [
        ("OverSubscribe=OK", []),
        ("OverSubscribe=NO", ["--exclusive"]),
        ("OverSubscribe=USER", ["--exclusive=user"]),
        ("OverSubscribe=NO Exclusive=NO", []),
        ("OverSubscribe=NO Exclusive=NODE", ["--exclusive"]),
        ("OverSubscribe=NO Exclusive=MCS", ["--exclusive=mcs"]),
        ("NumNodes=2 MinMemoryNode=0 Nice=0", ["--mem=0", "--nodes=2"]),
    ],
)
def test_the_next_part_gets_whole_nodes_only_if_this_one_has_them(pbs, shown, flags):
    stand_in("bin/scontrol", f"printf 'JobId=1\\n   {shown} Contiguous=0\\n'")
    stand_in("bin/sbatch", 'echo "$@"')
    out_of_time = methodcaller("replace", "stop_after=3510", "stop_after=0")
    out = pbs(write_input("in.yaml", FEW), scheduler="slurm", edit=out_of_time)[1]
    assert out.split()[:-2] == flags


@pytest.mark.parametrize(
    ("launcher", "status", "continues"),
    [
        ('"${@:3}" --max-walltime 0.001; exit 143', 0, True),
        ('"${@:3}" --max-walltime 0.001; exit 0', 0, True),
        ('"${@:3}"; exit 143', 0, False),
        ("trap '' USR1; kill -USR1 $PPID; sleep 0.2; exit 137", 0, True),
        ("exit 137", 137, False),
    ],
    ids=["stopped", "stopped, status lost", "finished", "killed as time ran out", "killed"],
)
@pytest.mark.slow
def test_what_was_saved_decides_and_not_the_launchers_status(pbs, launcher, status, continues):
    found = pbs(write_input("in.yaml", FEW), "--launcher", stand_in("bin/launch", launcher))
    assert (found[0], Path("submitted").exists()) == (status, continues), found[2]
    assert not list(Path().glob("*.status"))


@pytest.mark.parametrize(
    ("scheduler", "directives", "expected"),
    [
        ("pbs", ["-v A=1,B", "-j oe -vC='$(touch oops) d'"], "DKMC_PART=2,A=1,B,C=$(touch oops) d"),
        ("gadi", ["-v A=1"], "DKMC_PART=2,A=1"),
    ],
)
def test_the_next_part_keeps_the_users_variables(pbs, scheduler, directives, expected):
    stand_in("bin/qsub", 'printf "%s\\n" "$@"')
    flags = [word for text in directives for word in ("--directive", text)]
    out_of_time = methodcaller("replace", "stop_after=3510", "stop_after=0")
    out = pbs(write_input("in.yaml", FEW), *flags, scheduler=scheduler, edit=out_of_time)[1]
    assert (out.splitlines()[:2], Path("oops").exists()) == (["-v", expected], False)


@pytest.mark.parametrize(
    ("walltime", "limit"), [("00:09:00", 450), ("00:01:00", 50), ("108:00:08", 388_718)]
)
@pytest.mark.parametrize(("flags", "ranks"), [((), 5), (("--directive", "-l select=1:ncpus=2"), 2)])
def test_a_pbs_job_uses_the_ranks_and_the_time_that_it_got(pbs, walltime, limit, flags, ranks):
    """A select without mpiprocs lists each chunk once, whatever its cores."""
    stand_in("bin/qstat", f"echo '    Resource_List.walltime = {walltime}'")
    Path("nodes").write_text("a\na\na\nb\nb\n")
    flags += ("--launcher", stand_in("bin/launch", 'printf "%s\\n" "$@"'))
    words = pbs(write_input("in.yaml", FEW), *flags, PBS_NODEFILE="nodes")[1].split()
    assert words[:2] == ["-n", str(ranks)]
    assert 0 <= limit - int(words[words.index("--max-walltime") + 1]) <= 5


@pytest.mark.slow
def test_the_script_in_jobs_finds_the_python_from_which_it_was_submitted(folder):
    write_input("input.yaml", FEW)
    Path("nodes").write_text("localhost\n")
    environment = {name: value for name, value in os.environ.items() if name.startswith("OMPI_")}
    environment |= {"PATH": "/usr/bin:/bin", "PBS_O_WORKDIR": str(folder), "PBS_NODEFILE": "nodes"}
    environment["PBS_O_PATH"] = f"{Path(sys.executable).parent}:/usr/bin:/bin"
    succeed(["bash", str(ROOT / "jobs/run.pbs")], env=environment)
    assert dkmc_hpc.load("result.h5").complete


@pytest.mark.slow
def test_a_launcher_that_hangs_once_the_run_has_saved_is_ended(pbs):
    launcher = stand_in("bin/launch", '"${@:3}" --max-walltime 0.001; exec sleep 1000')
    hurried = methodcaller("replace", "{1..20}", "{1..1}")
    status, _, err = pbs(write_input("in.yaml", FEW), "--launcher", launcher, edit=hurried)
    assert (status, Path("submitted").exists()) == (0, True), err


@pytest.mark.parametrize(
    ("module", "launcher", "words"),
    [
        ("openmpi/4.1", "srun --mpi=pmi2", "or srun --mpi=pmix"),
        ("OpenMPI/5.0-GCC", "/opt/mpich/bin/mpiexec.hydra", "suits MPICH"),
        ("intel-mpi/2021", "mpirun.openmpi", "or srun --mpi=pmi2"),
        ("openmpi", "mpiexec", "pip uninstall mpich"),
        ("openmpi", "srun --mpi=pmix", None),
        ("cray-mpich", "srun", None),
        ("python/3.12", "mpiexec", None),
    ],
)
def test_a_launcher_of_another_mpi_than_the_modules_is_named(dkmc, module, launcher, words):
    flags = "--slurm", "--module", "gcc", "--module", module, "--launcher", launcher
    status, _, err = dkmc("job", write_input("in.yaml", FEW), *flags)
    assert (status, words in err if words else err == "") == (0, True), err


@pytest.mark.slow
def test_a_fit_is_a_job_too(pbs):
    Path("my data.csv").write_text("T,mobility\n250,2e-3\n300,1e-2\n")
    keys = {"dimension": 2, "disorder": 80, "electronic_coupling": 9, "method": "kmc"}
    write_input("in.yaml", keys, end_time="steady", period=8, target_error=0.2)
    status, out, err = pbs("in.yaml", "--fit", "my data.csv", "--vary", "disorder")
    assert (status, "Fit by KMC" in out, Path("my data_fit/fit.png").exists()) == (0, True, True), (
        err
    )
