"""A result as text."""

from collections.abc import Callable, Sequence

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.api.calls import Results, results_of, warn_of
from dkmc_hpc.errors import InputError
from dkmc_hpc.reports.device_formats import as_egdm, as_simsalabim
from dkmc_hpc.reports.exports import as_csv, as_json
from dkmc_hpc.reports.summary import as_text

FORMS: dict[str, Callable[[Sequence[Result]], str]] = {
    "text": as_text,
    "json": as_json,
    "csv": as_csv,
    "egdm": as_egdm,
    "simsalabim": as_simsalabim,
}


def show(result: Results, form: str = "text") -> str:
    """What `dkmc show` prints for a result, a sweep or their file, in one of its forms.

    They are text, json and csv; and for a table of steady mobilities, egdm and simsalabim.
    """
    if form not in FORMS:
        raise InputError(f"form: {form!r} is not one of {', '.join(FORMS)}")
    results = results_of(result)
    warn_of(results)
    return FORMS[form](results)
