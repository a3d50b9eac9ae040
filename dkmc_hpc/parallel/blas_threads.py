"""One BLAS thread a rank, unless the user asks that library for more."""

import os
from contextlib import AbstractContextManager
from typing import Any

# Each library reads only its own. OMP_NUM_THREADS is not among them, because batch systems set it
# without being asked.
_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}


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
