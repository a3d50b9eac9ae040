"""An input file to start from, or the tutorial's files."""

import os
from importlib.resources import files
from pathlib import Path

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.results.atomic import check_writable, write_atomically

TEMPLATE = """\
# Charge transport by dKMC. Run it with `dkmc run FILE`; `dkmc check FILE` estimates the cost.

# The material. Only these three keys are required.
dimension: 2
disorder: 150 meV             # standard deviation of the site energies
electronic_coupling: 45 meV   # between nearest neighbours

bath_reorganisation_energy: 100 meV
bath_cutoff_energy: 62 meV
T: 300 K
site_spacing: 1 nm

# The run. Transport is dispersive, so the mobility belongs to end_time.
end_time: 100 ps              # or any longer time, or `steady`
target_error: 0.05            # relative standard error to stop at
accuracy: 0.99                # windows may cost at most about 1% of the mobility
# seed: 1                     # drawn and recorded if absent
# number_of_processes: 4
"""


def init(
    path: str | os.PathLike[str] | None = None, *, force: bool = False, tutorial: bool = False
) -> str:
    """The text of a commented input. It is also written to `path`, which `force` may replace.

    With `tutorial`, `path` is a folder that gets the tutorial's files, and the text says so.
    """
    if tutorial:
        return _copy_tutorial(Path(path or "tutorial"), force)
    if path is not None:
        check_writable(Path(path), force)
        write_atomically(Path(path), TEMPLATE.encode())
    return TEMPLATE


def _copy_tutorial(folder: Path, force: bool) -> str:
    sources = sorted((files("dkmc_hpc") / "tutorial").iterdir(), key=lambda source: source.name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"output: cannot make the folder {folder}: {error.strerror}") from None
    for source in sources:
        check_writable(folder / source.name, force)
    for source in sources:
        write_atomically(folder / source.name, source.read_bytes())
    return f"wrote {len(sources)} files to {folder}\n"
