"""Examine MPI, HDF5 and BLAS."""

import os
import platform
import subprocess
import sys
from typing import Any

import h5py
import numpy as np
import threadpoolctl

from dkmc_hpc.io.result_file import has_parallel_hdf5
from dkmc_hpc.kernels import eigen
from dkmc_hpc.parallel import launcher
from dkmc_hpc.parallel.launcher import launch, single_threaded
from dkmc_hpc.version import __version__

_PROBE = "from dkmc_hpc.parallel.launcher import report_size; report_size()"
_WIDE_VECTORS = ("AVX2", "FMA3", "AVX512F", "ASIMD", "SVE")
_OLD_BLAS_KERNELS = ("Prescott", "Katmai", "Core2", "Nehalem", "Sandybridge")


def doctor() -> dict[str, Any]:
    """Examine MPI, HDF5 and BLAS.

    Returns
    -------
    dict
        What was found, by name, and under "advice" a list of what to fix.

    Examples
    --------
    >>> isinstance(doctor()["advice"], list)
    True
    """
    found = {"dkmc_hpc": f"{__version__} on Python {platform.python_version()}"}
    advice: list[str] = []
    # A run has this limit too, so the threads are counted as it would find them.
    with single_threaded():
        for examine in (_mpi, _hdf5, _blas):
            examine(found, advice)
    return {**found, "advice": advice}


def _mpi(found: dict[str, str], advice: list[str]) -> None:
    library, mpiexec = launcher.mpi_library(), launcher.find_mpiexec()
    found["MPI library"] = library or "none"
    found["launcher"] = mpiexec or "none"
    if library is None or mpiexec is None:
        advice.append(f"Only one process can run. For more, {launcher.NO_MPI_REMEDY}.")
    elif (started := launch()) is None or started.is_single:
        printed, problem = _try_two_ranks(mpiexec)
        found["launcher"] += " (fails with 2 ranks)" if problem else " (works with 2 ranks)"
        if problem:
            advice.append(f"The launcher failed: {problem}")
        elif "threads=False" in printed:
            found["MPI_THREAD_MULTIPLE"] = "no"
            advice.append(
                "Without MPI_THREAD_MULTIPLE the master only serves, which costs a small job one "
                "rank. On an older Cray, set MPICH_MAX_THREAD_SAFETY=multiple."
            )
        else:
            found["MPI_THREAD_MULTIPLE"] = "yes"
    on_cluster = any(name in os.environ for name in ("SLURM_JOB_ID", "PBS_JOBID", "MODULEPATH"))
    if on_cluster and mpiexec and mpiexec.startswith(sys.prefix):
        advice.append(
            "Across nodes use the site's MPI: `pip uninstall mpich`, and load its module; on a "
            "Cray, cray-mpich-abi."
        )


def _try_two_ranks(mpiexec: str) -> tuple[str, str | None]:
    """What they printed, and what went wrong."""
    try:
        done = subprocess.run(
            [mpiexec, "-n", "2", sys.executable, "-c", _PROBE],
            env=launcher.launch_environment(), capture_output=True, text=True, timeout=30,
            stdin=subprocess.DEVNULL,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        return "", str(error)
    problem = " ".join(done.stderr.split())[:600] or "no output"
    return done.stdout, None if done.stdout.count("size=2") == 2 else problem


def _hdf5(found: dict[str, str], advice: list[str]) -> None:
    kind = "yes" if has_parallel_hdf5() else "no; the master writes the same file"
    found["parallel HDF5"] = f"{kind} (h5py {h5py.__version__}, HDF5 {h5py.version.hdf5_version})"
    if has_parallel_hdf5() and (launcher.find_mpiexec() or "").startswith(sys.prefix):
        advice.append("h5py is built on another MPI than the wheel's: `pip uninstall mpich`.")


def _blas(found: dict[str, str], advice: list[str]) -> None:
    eigen.diagonalise(np.zeros(1), np.empty((0, 2), np.int32), np.empty(0))
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    vectors = [name for name in _WIDE_VECTORS if features.get(name)]
    libraries = [item for item in threadpoolctl.threadpool_info() if item["user_api"] == "blas"]
    found["BLAS"] = "; ".join(
        dict.fromkeys(
            f"{item['internal_api']} {item['version']}, {item.get('architecture', 'own')} kernels, "
            f"{item['num_threads']} thread(s)"
            for item in libraries
        )
    ) or "not recognised"  # fmt: skip
    found["vector instructions"] = ", ".join(vectors) or "none of " + ", ".join(_WIDE_VECTORS)
    found["cores"] = str(launcher.available_cores())
    if any(item["num_threads"] > 1 for item in libraries):
        advice.append("BLAS runs several threads a rank: unset OPENBLAS_ and MKL_NUM_THREADS.")
    if "AVX2" in vectors and any(i.get("architecture") in _OLD_BLAS_KERNELS for i in libraries):
        advice.append("BLAS is not using AVX2: unset OPENBLAS_CORETYPE, or upgrade SciPy.")
    if not libraries and sys.platform != "darwin":
        advice.append("No optimised BLAS was found: install SciPy's own wheel.")
