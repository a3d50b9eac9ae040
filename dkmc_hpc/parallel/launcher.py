"""Join this process's MPI job, or start one."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from dkmc_hpc.analysis.wording import counted
from dkmc_hpc.errors import InputError
from dkmc_hpc.parallel.surroundings import OWN_SIZE, launch, without_the_launcher

_ROOT_VARIABLES = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM")
NO_MPI_REMEDY = "load your site's MPI module, or on a workstation run `pip install mpich`"


def under_launcher() -> bool:
    return launch() is not None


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
    if (found := launch()) is None or found.is_single:
        return None
    if (library := mpi_library()) is None:
        raise InputError(f"started by an MPI launcher, but no MPI library loads: {NO_MPI_REMEDY}")
    from mpi4py import MPI

    if foreign := _foreign_launcher(library):
        raise InputError(_mismatch(f"the launcher is {foreign}", library))
    if not MPI.Is_initialized():
        import atexit

        # mpi4py's own variable, for a library that is slow or unsound with threads.
        level = os.environ.get("MPI4PY_RC_THREAD_LEVEL", "").upper()
        MPI.Init_thread(getattr(MPI, f"THREAD_{level}", MPI.THREAD_MULTIPLE))
        atexit.register(MPI.Finalize)
    if found.least > (size := MPI.COMM_WORLD.Get_size()):
        symptom = f"{found.evidence}, but MPI sees {counted(size, 'rank')}"
        raise InputError(_mismatch(symptom, library))
    return MPI.COMM_WORLD


def abort_job(status: int) -> None:
    """For a rank that fails before it has joined: MPICH's other ranks would wait for it."""
    with suppress(InputError, ImportError):
        if (comm := join_job()) is not None:
            comm.Abort(status)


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
        "run `pip uninstall mpich`, and on a Cray load cray-mpich-abi."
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
        **without_the_launcher(),
    }


def relaunch(ranks: int, arguments: list[str]) -> NoReturn:
    """Become `mpiexec -n ranks python arguments`, so that signals and the status pass through."""
    mpiexec = find_mpiexec() or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, *arguments]
    sys.stderr.flush()
    os.execve(mpiexec, command, launch_environment() | {OWN_SIZE: str(ranks)})


def report_size() -> None:
    """What each rank of a trial launch runs."""
    try:
        comm = join_job()
    except InputError as error:
        sys.exit(str(error))
    size = 1 if comm is None else comm.Get_size()
    print(f"size={size} threads={comm is not None and threads_may_call_mpi()}")
