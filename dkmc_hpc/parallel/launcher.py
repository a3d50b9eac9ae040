"""Find out how this process was launched, join its MPI job, or start one."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any, NoReturn

from dkmc_hpc.errors import InputError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID")
_ROOT_VARIABLES = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM")
NO_MPI_REMEDY = "load your site's MPI module, or on a workstation run `pip install mpich`"


def declared_size() -> tuple[str, int] | None:
    """The variable by which a launcher announces the job's size, and that size."""
    for name in _SIZE_VARIABLES:
        # An interactive Slurm shell carries the step's size, but is one process.
        interactive = name.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if os.environ.get(name, "").isdigit() and not interactive:
            return name, int(os.environ[name])
    return None


def under_launcher() -> bool:
    return declared_size() is not None or any(name in os.environ for name in _RANK_VARIABLES)


def mpi_library() -> str | None:
    """The name of the library that mpi4py loads, without starting it; None if there is none."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.initialize = False
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return " ".join(MPI.Get_library_version().split("\n")[0].split(",")[0].strip("\0").split())


def join_job() -> Any:
    """The world communicator under a launcher of several ranks, else None."""
    declared = declared_size()
    if not under_launcher() or (declared is not None and declared[1] == 1 and _is_first_rank()):
        return None
    if (library := mpi_library()) is None:
        raise InputError(f"started by an MPI launcher, but no MPI library loads: {NO_MPI_REMEDY}")
    from mpi4py import MPI

    if foreign := _foreign_launcher(library):
        raise InputError(_mismatch(f"the launcher is {foreign}", library))
    if not MPI.Is_initialized():
        import atexit

        MPI.Init_thread(MPI.THREAD_MULTIPLE)
        atexit.register(MPI.Finalize)
    if declared is not None and declared[1] > MPI.COMM_WORLD.Get_size():
        symptom = f"{declared[0]} is {declared[1]}, but MPI sees {MPI.COMM_WORLD.Get_size()} rank"
        raise InputError(_mismatch(symptom, library))
    return MPI.COMM_WORLD


def _is_first_rank() -> bool:
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def _foreign_launcher(library: str) -> str | None:
    """Some libraries abort inside MPI_Init under a foreign launcher, so look before starting."""
    if "OMPI_COMM_WORLD_SIZE" in os.environ and library.startswith("MPICH"):
        return "Open MPI's"
    if "MPI_LOCALNRANKS" in os.environ and library.startswith("Open MPI"):
        return "MPICH's or Intel MPI's"
    return None


def _mismatch(symptom: str, library: str) -> str:
    return (
        f"the launcher does not match the MPI library ({library}): {symptom}, so every process "
        f"would repeat the whole job. Use that library's own mpiexec ({find_mpiexec()}), or "
        "`srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI. To use the site's MPI, "
        "run `pip uninstall mpich`."
    )


def threads_may_call_mpi() -> bool:
    from mpi4py import MPI

    return bool(MPI.Query_thread() == MPI.THREAD_MULTIPLE)


def find_mpiexec() -> str | None:
    """An MPI wheel puts its launcher beside the interpreter, and its library is loaded first."""
    beside = Path(sys.executable).parent / "mpiexec"
    return str(beside) if beside.exists() else shutil.which("mpiexec") or shutil.which("mpirun")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def launch_obstacle() -> str | None:
    """What to do before ranks can be started, if anything."""
    if find_mpiexec() is None or (library := mpi_library()) is None:
        return NO_MPI_REMEDY
    allowed = all(os.environ.get(name) == "1" for name in _ROOT_VARIABLES)
    if library.startswith("Open MPI") and os.geteuid() == 0 and not allowed:
        return f"run as another user than root, or set {' and '.join(_ROOT_VARIABLES)} to 1"
    return None


def launch_environment() -> dict[str, str]:
    """Let Open MPI start more ranks than there are cores, as MPICH does."""
    return {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        **os.environ,
    }


def relaunch(ranks: int, arguments: list[str]) -> NoReturn:
    """Become `mpiexec -n ranks python arguments`, so that signals and the status pass through."""
    mpiexec = find_mpiexec() or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, *arguments]
    sys.stderr.flush()
    os.execve(mpiexec, command, launch_environment())


def report_size() -> None:
    """What each rank of a trial launch runs."""
    try:
        comm = join_job()
    except InputError as error:
        sys.exit(str(error))
    print(1 if comm is None else comm.Get_size())
