"""What the environment says about how this process was launched. Nothing here loads MPI."""

import os
from dataclasses import dataclass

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
