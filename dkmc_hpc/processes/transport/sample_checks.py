"""Check a morphology, and site types, against the material's other keys."""

from typing import TYPE_CHECKING

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.planning.plausibility import ORBITAL_DEPTH
from dkmc_hpc.processes.transport.layout import layout_of
from dkmc_hpc.processes.transport.site_types import ABSENT, SiteTypes
from dkmc_hpc.spec.rules import forbid

if TYPE_CHECKING:
    from dkmc_hpc.processes.transport.solid import Solid


def check_morphology(material: "Solid") -> int:
    """Returns its dimension."""
    forbid(material, "with a morphology; `repeat` makes a larger sample of its cell", "N")
    forbid(material, "with a morphology", "correlation_length")
    for name in ("site_spacing", "electronic_coupling"):
        if isinstance(getattr(material, name), tuple):
            raise InputError(f"{name}: takes one value with a morphology")
    if (frames := len(material.frames)) > 1:
        reason = f"with {frames} frames, since it belongs to one; choose that with `frames`"
        forbid(material, reason, "site_energies", "pair_couplings", "hamiltonian")
    sites = len(material.frames[0].positions_nm)
    if material.hamiltonian is not None:
        forbid(material, "beside hamiltonian", "pair_couplings", "first_site_index")
        if len(material.hamiltonian) != sites:
            raise InputError(f"hamiltonian: has {len(material.hamiltonian)} rows for {sites} sites")
        has_own = material.site_energies is not None or material.frames[0].energies_meV is not None
        if has_own and material.hamiltonian.diagonal().any():
            raise InputError(
                "hamiltonian: its diagonal gives the site energies, and so does site_energies or "
                "the morphology; leave out one of them"
            )
    for frame in range(frames):
        if (energies := material.given_energies_of(frame)) is not None and energies.size != sites:
            raise InputError(f"site_energies: has {energies.size} values for {sites} sites")
    dimension = len(layout_of(material).axes)
    if material.dimension not in (None, dimension):
        raise InputError(
            f"dimension: is {material.dimension}, but the morphology's sites spread along "
            f"{dimension} axes"
        )
    for frame in range(1, frames):
        if len(layout_of(material, frame).axes) != dimension:
            raise InputError(f"morphology: frames 0 and {frame} have different dimensions")
    return dimension


def check_site_types(material: "Solid", types: SiteTypes) -> None:
    forbid(material, "beside site_types", "disorder_distribution", "correlation_length")
    if material.given_energies is not None:
        for name, kind in types.present.items():
            if (kind.energy, kind.disorder, kind.fraction) != (None, None, None):
                raise InputError(
                    f"site_types: {name} can only have a reorganisation energy, because "
                    f"{material.disorder_key} gives every site's energy"
                )
    stated = [kind.energy is not None for kind in types.present.values()]
    if not all(stated) and any(abs(k.energy or 0) > ORBITAL_DEPTH for k in types.present.values()):
        raise InputError(
            f"site_types: {list(types.present)[stated.index(False)]} has no energy and would be at "
            "0, electronvolts from the others; give each type its energy"
        )
    if types.are_drawn:
        return
    if not material.frames or material.frames[0].types is None:
        raise InputError(
            "site_types: give each type its fraction, or a morphology with a column named type"
        )
    found = {name for frame in material.frames for name in np.unique(frame.types).tolist()}
    named = {*types.present, *types.absent}
    if found - named or named - found:
        missing = "does not name" if found - named else "also names"
        raise InputError(
            f"site_types: {missing} {_listed(found - named or named - found)}, and the "
            f"morphology's types are {_listed(found)}. Give each of those its keys, or `{ABSENT}` "
            "to leave its sites out"
        )


def _listed(names: set[str]) -> str:
    return ", ".join(sorted(names)[:10]) + ", ..." * (len(names) > 10)
