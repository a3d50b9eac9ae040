"""An input file to start from, or the tutorial's files."""

import os
from importlib.resources import files
from pathlib import Path

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import check_writable, write_atomically

TEMPLATE = """\
# Edit the material, then run `dkmc run FILE`. `dkmc check FILE` estimates the time.

# The material.
dimension: 3
disorder: 100 meV                      # standard deviation of the site energies
electronic_coupling: 10 meV            # transfer integral between neighbours
marcus_reorganisation_energy: 200 meV  # of a hop, which is twice that of one molecule
site_spacing: 1 nm
T: 300 K
# carrier_density: 1e17 cm^-3          # a real sample needs it from a disorder of about 5 kT
# disorder_correlation: dipolar        # for a glass of polar molecules
# dynamic_disorder: 5 meV              # fluctuation of the coupling, which rules crystals

# For an exciton's diffusion length, give these in place of electronic_coupling.
# transition_dipole_moment: 10 D
# epsilon_r: 3.5
# exciton_lifetime: 1 ns

# The run.
method: auto                           # the soundest theory that can run this input
end_time: steady                       # or a time such as 100 ps, for an ultrafast experiment
target_error: 0.05                     # relative standard error to stop at
# seed: 1                              # drawn and recorded if absent
# number_of_processes: 4
"""


def init(
    path: str | os.PathLike[str] | None = None, *, force: bool = False, tutorial: bool = False
) -> str:
    """Write a commented input to start from, or copy the tutorials' files.

    Parameters
    ----------
    path : path, optional
        The file to write, or the folder for the tutorials.
    force : bool, optional
        Replace files that exist.
    tutorial : bool, optional
        Copy the tutorials' files.

    Returns
    -------
    str
        The text of the input, or a line that says what was copied.

    Examples
    --------
    >>> "method: auto" in init()
    True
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
