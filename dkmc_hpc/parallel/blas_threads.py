"""One BLAS thread a rank, unless the user asks for more."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

# OMP_NUM_THREADS is not among these: batch systems set it without being asked.
_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def _user_has_chosen() -> bool:
    return any(name in os.environ for name in _VARIABLES)


def start_single_threaded() -> None:
    """Call before NumPy is imported, to spare every rank a pool of idle threads."""
    if not _user_has_chosen():
        os.environ.update(dict.fromkeys((*_VARIABLES, "VECLIB_MAXIMUM_THREADS"), "1"))


def single_threaded() -> AbstractContextManager[Any]:
    if _user_has_chosen():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[Any] = threadpool_limits(1, user_api="blas")
    return limits
