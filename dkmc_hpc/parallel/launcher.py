"""How this process was launched, and how it joins its MPI job or starts one.

Each rank has one BLAS thread, unless the user asks for more. That must be set before NumPy loads,
so importing this module loads neither NumPy nor MPI.
"""

import os
import shutil
import sys
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from dkmc_hpc.errors import InputError
from dkmc_hpc.wording import counted

# Set for the ranks that `dkmc run -n` starts, so that even an unknown launcher is checked.
OWN_SIZE = "DKMC_RANKS"
_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
# In each list, an inner launcher's variables come before those that it may have inherited.
_JOB_SIZES = (OWN_SIZE, "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", _SLURM_SIZE)
# Hydra's -pmi-port mode and Cray's PALS count only a node's ranks, and aprun none.
_NODE_SIZES = ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")
_RANKS = (
    "OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_ID", "PMI_RANK", "PALS_RANKID",
    "ALPS_APP_PE", "PMIX_RANK",
)  # fmt: skip
# Slurm sets none of these, so they show that an mpiexec stands between it and this process.
_MPIEXEC_MARKS = (*_JOB_SIZES[:3], "MPI_LOCALNRANKS", "PMI_ID", "ALPS_APP_PE")
# They tie a process to its launcher. Other variables with these prefixes are a site's settings.
_TIES = (
    "OMPI_COMM_WORLD_", "MV2_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte_", "OMPI_MCA_pmix",
    "OMPI_UNIVERSE_SIZE", "MPI_LOCAL", "PMI_RANK", "PMI_SIZE", "PMI_FD", "PMI_ID", "PMI_PORT",
    "PMI_JOBID", "PMIX_RANK", "PMIX_NAMESPACE", "PMIX_SERVER_", "PMIX_DSTORE_", "PALS_RANKID",
    "PALS_LOCAL_", "ALPS_APP_PE",
)  # fmt: skip

_ROOT_VARIABLES = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM")
NO_MPI_REMEDY = "load your site's MPI module, or on a workstation run `pip install mpich`"

# Each library reads only its own. OMP_NUM_THREADS is not among them, because batch systems set it
# without being asked.
_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}


@dataclass(frozen=True)
class Launch:
    """A job of at least `least` ranks, as `evidence` says. It `is_single` if surely of just one."""

    least: int
    evidence: str
    is_single: bool


def _first(names: tuple[str, ...]) -> tuple[str, int] | None:
    known = (name for name in names if os.environ.get(name, "").isdigit())
    return next(((name, int(os.environ[name])) for name in known), None)


def launch() -> Launch | None:
    """None if no launcher started this process."""
    by_mpiexec = any(name in os.environ for name in _MPIEXEC_MARKS)
    if not by_mpiexec and _is_in_a_slurm_shell():
        return None
    size = _first(_JOB_SIZES[:-1] if by_mpiexec else _JOB_SIZES)
    bounds = [(found[1], found) for found in (size or _first(_NODE_SIZES),) if found]
    if rank := _first(_RANKS):
        bounds.append((rank[1] + 1, rank))
    if not bounds:
        return None
    least, (name, value) = max(bounds, key=lambda bound: bound[0])
    return Launch(least, f"{name} is {value}", size is not None and least == 1)


def _is_in_a_slurm_shell() -> bool:
    """A shell from `srun --pty` carries its step's size and rank, but runs one process at a time.

    Steps that are started from it inherit SLURM_PTY_PORT, but their tasks have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    task = os.environ.get("SLURM_TASK_PID")
    try:
        return task != str(os.getpid()) and os.readlink(f"/proc/{task}/fd/0").startswith("/dev/pts")
    except OSError:
        return True


def without_the_launcher() -> dict[str, str]:
    """The environment for an mpiexec of our own.

    A step of one task hides Slurm too: an mpiexec would ask it for a second step, and hang.
    """
    hidden = (*_TIES, "SLURM_") if os.environ.get(_SLURM_SIZE) == "1" else _TIES
    return {name: value for name, value in os.environ.items() if not name.startswith(hidden)}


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


def start_single_threaded() -> None:
    """Call before NumPy is imported, to spare every rank a pool of idle threads."""
    for name in _VARIABLES.values():
        os.environ[name] = os.environ.get(name) or "1"


def _user_has_chosen(library: dict[str, Any]) -> bool:
    # FlexiBLAS passes its work to one of the others.
    name = str(library.get("current_backend") or library["internal_api"]).lower()
    return any(kind in name and os.environ.get(each) for kind, each in _VARIABLES.items())


def single_threaded() -> AbstractContextManager[Any]:
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    unchosen = [library["filepath"] for library in blas.info() if not _user_has_chosen(library)]
    limits: AbstractContextManager[Any] = blas.select(filepath=unchosen).limit(limits=1)
    return limits
