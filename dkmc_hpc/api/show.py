"""A result as text."""

from collections.abc import Callable, Sequence

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.api.calls import Results, warn_of
from dkmc_hpc.api.fit_result import Fit, opened
from dkmc_hpc.errors import InputError
from dkmc_hpc.reports.device_formats import as_egdm, as_simsalabim
from dkmc_hpc.reports.exports import as_csv, as_json, csv_text, json_text
from dkmc_hpc.reports.summary import as_text

FORMS: dict[str, Callable[[Sequence[Result]], str]] = {
    "text": as_text,
    "json": as_json,
    "csv": as_csv,
    "egdm": as_egdm,
    "simsalabim": as_simsalabim,
}


def show(result: Results | Fit, form: str = "text") -> str:
    """What `dkmc show` prints for a result, a sweep, a fit or their path, in one of its forms.

    They are text, json and csv; and for a table of steady mobilities, egdm and simsalabim.
    """
    if form not in FORMS:
        raise InputError(f"form: {form!r} is not one of {', '.join(FORMS)}")
    found = opened(result)
    warn_of([found] if isinstance(found, Fit) else found)
    return shown(found, form)


def shown(found: list[Result] | Fit, form: str) -> str:
    """A fit's mobility table is that of its runs."""
    if not isinstance(found, Fit):
        return FORMS[form](found)
    own = {"text": str(found), "json": json_text(found.as_dict()), "csv": csv_text(found.rows)}
    return own.get(form) or FORMS[form](found.results)
