"""Solve one landscape in the steady state, to see where its carriers rest and its current flows."""

import math
import secrets
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.api.calls import PathLike, study_of, warn_of
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.bulk.one_landscape import Flow
from dkmc_hpc.bulk.steady_state import SteadyState
from dkmc_hpc.driver.preparation import check_study, with_readings
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.medium import with_repeat
from dkmc_hpc.inputs.rules import STEADY
from dkmc_hpc.inputs.settings import Matter, Settings
from dkmc_hpc.io.atomic import check_writable, write_arrays, write_atomically
from dkmc_hpc.io.structures.xyz import xyz_text
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.launcher import single_threaded
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.processes.transport.steady import UNSOUND_RESIDUAL
from dkmc_hpc.results.result import listed
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.solver import snapshot_of_landscape
from dkmc_hpc.study import Study
from dkmc_hpc.team import ALONE
from dkmc_hpc.units import CM2_S_PER_NM2_FS, FS_PER_S, MEV_PER_EV, NM_PER_CM
from dkmc_hpc.wording import aligned, counted

AXES = ("x", "y", "z")
DATA_SUFFIXES = (".xyz", ".extxyz", ".npz")
# Currents that balance less well than this at some site get a warning.
UNBALANCED = 1e-3
_ARRAYS = (
    "sites", "positions_nm", "energies_meV", "occupations", "pairs", "steps_nm", "currents_per_s",
    "force_eV_cm", "cell_nm",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolvedLandscape:
    """One supercell in its steady state. A row is a site, or by dKMC a polaron state.

    - `positions_nm`, `energies_meV`: of each row, with the polaron shift
    - `sites`: the number of each row's nearest site
    - `occupations`: they add up to one dilute carrier, or to the supercell's carriers
    - `pairs`, `steps_nm`, `currents_per_s`: so many carriers a second go from the first row of a
      pair to the second, over that step
    - `force_eV_cm`: what drives them; at zero field it is 1 eV/cm, and they are the linear response
    - `cell_nm`: the supercell's vectors, as rows
    - `mobility_cm2_Vs`: this landscape's own, along the force. Excitons have `diffusion_cm2_s`.
    """

    sites: Ints
    positions_nm: Floats
    energies_meV: Floats
    occupations: Floats
    pairs: Ints
    steps_nm: Floats
    currents_per_s: Floats
    force_eV_cm: Floats
    cell_nm: Floats
    mobility_cm2_Vs: float | None
    diffusion_cm2_s: float | None
    seed: int
    number: int
    warnings: tuple[str, ...]
    _theory: str
    _is_drawn: bool
    _corner_nm: Floats

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = (*_ARRAYS, "mobility_cm2_Vs", "diffusion_cm2_s", "seed", "number")
        return {name: listed(getattr(self, name)) for name in names} | {
            "warnings": list(self.warnings)
        }

    def write(self, path: PathLike) -> None:
        """Save the rows as extended XYZ (.xyz or .extxyz), or all the arrays for NumPy (.npz)."""
        if (path := Path(path)).suffix.lower() not in DATA_SUFFIXES:
            raise InputError(f"output: {path} should end in {', '.join(DATA_SUFFIXES)}")
        check_writable(path, may_exist=True)
        if path.suffix.lower() == ".npz":
            write_arrays(path, {name: getattr(self, name) for name in _ARRAYS})
            return
        # Half of each current's displacement is counted at either end.
        through = np.zeros_like(self.positions_nm)
        for ends in self.pairs.T:
            np.add.at(through, ends, self.currents_per_s[:, None] * self.steps_nm / 2)
        columns = {"energy_meV": self.energies_meV, "occupation": self.occupations}
        columns["current_nm_s"] = through
        text = xyz_text(self.positions_nm, self.cell_nm, self._corner_nm, columns)
        write_atomically(path, text.encode())

    @property
    def _direction(self) -> str:
        axes = np.flatnonzero(self.force_eV_cm)
        if len(axes) > 1:
            return "the field"
        return ("-" if self.force_eV_cm[axes[0]] < 0 else "") + AXES[axes[0]]

    def __repr__(self) -> str:
        value = ("mobility", self.mobility_cm2_Vs, "cm^2/(V s)")
        if self.mobility_cm2_Vs is None:
            value = ("diffusion constant", self.diffusion_cm2_s, "cm^2/s")
        carriers = self.occupations.sum()
        rows = [
            [f"  {value[0]} along {self._direction}", f"{value[1]:.4g} {value[2]}"],
            ["  carriers", f"{carriers:.4g}"],
            ["  their mean energy", f"{self.occupations @ self.energies_meV / carriers:.1f} meV"],
        ]
        lines = [
            f"Landscape {self.number} of seed {self.seed}, by {self._theory}: "
            f"{counted(len(self.sites), 'site')}",
            aligned(rows),
        ]
        if self._is_drawn:
            lines.append(
                "One landscape lacks the rare traps; `dkmc run` gives the material's value"
            )
        return "\n".join(lines)


def landscape(
    material: Matter, settings: Settings | None = None, *, axis: str = "x"
) -> SolvedLandscape:
    """Solve one landscape of a material in the steady state, whatever the `end_time`.

    Parameters
    ----------
    material : Material or ExcitonMaterial
        What is simulated.
    settings : Settings, optional
        Its `seed` and `first_landscape` choose the landscape, and `period` sizes a lattice.
    axis : str, optional
        At zero field the currents are those of a weak force along "x", "y" or "z".

    Returns
    -------
    SolvedLandscape
        It has the arrays `positions_nm`, `energies_meV` and `occupations`, and those of the
        currents. It also has `mobility_cm2_Vs`, `diffusion_cm2_s`, `seed`, `number`, `warnings`,
        `write(path)` and `as_dict()`.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> found = landscape(material, settings)
    >>> found.positions_nm.shape
    (64, 2)
    >>> found.write("sheet.xyz")
    """
    found = solved_landscape(study_of(material, settings), axis)
    warn_of([found])
    return found


def _in_the_steady_state(study: Study, axis: str) -> Study:
    point = study.points[0]
    if len(study.points) > 1:
        raise InputError("sweep: a landscape is of one point; fix the swept keys with --set")
    if process_of(point).single_carrier(point) is None:
        raise InputError("process: a landscape holds charges or excitons, and not a pair")
    if point.keys().get("film_thickness"):
        raise InputError("film_thickness: a time of flight has no steady state; leave it out")
    if axis not in (axes := AXES[: point.material.dimension]):
        raise InputError(f"axis: {axis!r} is not one of {', '.join(axes)}")
    idle = "saved_trajectories", "sampling_times", "number_of_sampling_times"
    seed = secrets.randbits(48) if point.asked.seed is None else point.asked.seed
    defaults = {name: getattr(Settings, name) for name in idle}
    point = point.with_settings(end_time=STEADY, seed=seed, **defaults)
    return check_study(replace(study, points=(point,)))


def _placed(
    flow: Flow, sample: Supercell, material: Any, plan: Plan, drawn: Landscape
) -> tuple[Floats, Floats]:
    """The rows and the cell's corner in nm. A morphology's are where its user has them."""
    cell, spacing = sample.medium.geometry.enclosure, sample.medium.spacing_nm
    if material.morphology is None:
        return flow.positions * spacing, cell.corner * spacing
    material = with_repeat(material, tuple(plan.repeat)) if plan.repeat else material
    given = material.layout(snapshot_of_landscape(drawn.number, plan.frames)).wrapped / spacing
    own = sample.region.positions
    positions = given[flow.sites] + cell.shortest(flow.positions - own[flow.sites])
    corner = (given @ np.linalg.inv(cell.vectors)).min(axis=0) @ cell.vectors
    return positions * spacing, corner * spacing


def solved_landscape(study: Study, axis: str) -> SolvedLandscape:
    study = _in_the_steady_state(study, axis)
    point, process = study.points[0], process_of(study.points[0])
    drawn = Landscape(point.settings.seed or 0, point.settings.first_landscape)
    with single_threaded():
        plan = with_readings(process.plan(point, ALONE), study)
        solver = process.solver(point, plan).on(drawn)
        assert isinstance(solver, SteadyState)
        flow = solver.flow(drawn, AXES.index(axis))
    medium, kT = solver.sample.medium, solver.sample.medium.frame.kT
    spacing, cell, warnings = medium.spacing_nm, medium.geometry.enclosure, list(plan.notes)
    # From eV/cm to kT a spacing.
    tilts = MEV_PER_EV * spacing / (NM_PER_CM * kT)
    force = np.eye(medium.dimension)[AXES.index(axis)]
    force = force if medium.force is None else medium.force / kT / tilts
    tilt = float(np.linalg.norm(force * tilts))
    speed = tilt * (flow.flux * spacing) @ force / flow.occupations.sum()
    mobility = float(speed / (force @ force) * CM2_S_PER_NM2_FS * NM_PER_CM)
    if not len(flow.currents.values):
        warnings.append("no current crosses this landscape along the force; try another axis")
    elif flow.residual > UNSOUND_RESIDUAL:
        warnings.append(f"the solve has not converged: {solver.response.fails_when}")
    elif (imbalance := flow.currents.imbalance()) > UNBALANCED:
        warnings.append(
            f"the currents into a site balance only to {math.ceil(1e3 * imbalance) / 10:g}% of the "
            "largest, since rounding hides them round the deepest traps"
        )
    positions, corner = _placed(flow, solver.sample, point.material, plan, drawn)
    is_charge = hasattr(point.material, "carrier")
    return SolvedLandscape(
        sites=flow.sites,
        positions_nm=positions,
        energies_meV=flow.energies,
        occupations=flow.occupations,
        pairs=flow.currents.pairs,
        steps_nm=flow.currents.steps * spacing,
        currents_per_s=flow.currents.values * tilt * FS_PER_S,
        force_eV_cm=force,
        cell_nm=cell.vectors * spacing,
        mobility_cm2_Vs=mobility if is_charge else None,
        diffusion_cm2_s=None if is_charge else mobility * kT / MEV_PER_EV,
        seed=drawn.seed,
        number=drawn.number,
        warnings=tuple(dict.fromkeys(warnings)),
        _theory=plan.method(point.settings).label,
        _is_drawn=plan.stands_for_more,
        _corner_nm=corner,
    )
