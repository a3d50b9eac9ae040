"""VOTCA-XTP's state file, in bohr and hartree, and the signed couplings of its job file, in eV."""

import io
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.structures.formats import unsupported
from dkmc_hpc.io.structures.molecules import centres_of_mass, made_whole, parents_within
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.morphology import ComputedFilm, Morphology
from dkmc_hpc.units import MEV_PER_EV

NM_PER_BOHR, MEV_PER_HARTREE = 0.0529177210903, 27211.386245988
# The letter of each carrier's values in a state file, and its element in a job file.
_STATES = {
    "electron": ("e", "electron"),
    "hole": ("h", "hole"),
    "exciton transport": ("s", "singlet"),
}
_UNSIGNED = "and are taken as positive; KMC needs no signs, but delocalised states depend on them"


def _state(reading: Reading) -> tuple[str, str]:
    if reading.carrier not in _STATES:
        raise reading.refusal(
            "holds values for both carriers, so the input needs `carrier: electron` or "
            "`carrier: hole`" + (f", and not {reading.carrier}" if reading.carrier else "")
        )
    return _STATES[reading.carrier]


def read_state(data: bytes, reading: Reading) -> list[Morphology]:
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            names = [name for name in file if name.startswith("frame_")]
            if not names:
                raise unsupported(reading.path, "an HDF5 file, but no state file of VOTCA's")
            names.sort(key=lambda name: int(name.removeprefix("frame_")))
            return [_film(file[names[k]], reading) for k in reading.chosen_frames(len(names))]
    except (OSError, KeyError, IndexError, TypeError) as error:
        raise reading.refusal(f"is not a whole state file of VOTCA's ({error})") from None


def _film(frame: Any, reading: Reading) -> ComputedFilm:
    letter, carrier = _state(reading)
    segments = sorted(frame["segments"].values(), key=lambda segment: _one(segment, "id"))
    site, vacuum, neutral, charged = (
        MEV_PER_HARTREE * np.array([_one(segment, f"{name}_{letter}") for segment in segments])
        for name in ("site_eng", "U_xX_nN", "U_nX_nN", "U_xN_xX")
    )
    types = np.array([_text(_one(segment, "type")) for segment in segments])
    cell = NM_PER_BOHR * np.array(frame["box"]).T
    # A hole's energy is given as the level that it empties.
    energies = (site + vacuum) * (-1 if carrier == "hole" else 1)
    strengths = _reorganisation((neutral + charged) / 2, types, reading)
    couplings, has_signs = _couplings(frame, letter, reading)
    reading.pairs = couplings
    name = "signed J" if has_signs else "J^2"
    found = {"energies": np.ptp(energies) > 0, name: couplings is not None, "lambda": strengths}
    reading.used[f"{len(segments):,} centres of mass"] = ""
    reading.used |= {f"{carrier} {name}": "" for name, is_there in found.items() if is_there}
    if lacking := [name for name, is_there in found.items() if not is_there]:
        reading.warn(f"has no {carrier} {' or '.join(lacking)}, which other keys must give")
    return ComputedFilm(
        _centres(segments, cell if cell.any() else None, reading),
        energies if found["energies"] else None,
        cell if cell.any() else None,
        types,
        couplings_meV=couplings,
        reorganisation_meV=strengths,
        has_signs=has_signs,
    )


def _one(group: Any, name: str) -> Any:
    return np.ravel(group.attrs[name])[0]


def _text(value: str | bytes) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _centres(segments: list[Any], cell: Floats | None, reading: Reading) -> Floats:
    from gemmi import Element

    tables = [segment["atoms"][()].ravel() for segment in segments]
    atoms, groups = np.concatenate(tables), np.repeat(range(len(tables)), list(map(len, tables)))
    elements = {name: Element(_text(name)) for name in set(atoms["element"])}
    if unknown := [_text(name) for name, element in elements.items() if not element.atomic_number]:
        raise reading.refusal(f"has atoms of the unknown element {unknown[0]!r}")
    weights = {name: element.weight for name, element in elements.items()}
    positions = NM_PER_BOHR * np.column_stack([atoms[f"pos.{axis}"] for axis in "xyz"])
    whole = made_whole(positions, cell, parents_within(groups, np.empty((0, 2), np.int64)))
    return centres_of_mass(whole, groups, np.array([weights[name] for name in atoms["element"]]))


def _reorganisation(own: Floats, types: np.ndarray, reading: Reading) -> dict[str, float]:
    """Of one site of each type, which is half of the Marcus lambda between two of them."""
    if not (own > 0).all():
        return {}
    by_type = {name: own[types == name] for name in np.unique(types).tolist()}
    if any(np.ptp(values) > 0.01 * values.mean() for values in by_type.values()):
        reading.warn("reorganisation energies differ within a type of segment; the mean is used")
    return {name: float(values.mean()) for name, values in by_type.items()}


def _couplings(frame: Any, letter: str, reading: Reading) -> tuple[Floats | None, bool]:
    """And whether they have signs. Only some of VOTCA's calculators store those."""
    if "pairs" not in frame.get("neighborlist", ()):
        return None, False
    pairs = frame["neighborlist/pairs"][()].ravel()
    if (outer := MEV_PER_HARTREE * pairs[f"lambda0{letter}"]).any():
        reading.warn(
            f"its outer-sphere reorganisation energies, {outer.mean():.3g} meV on average, are not "
            "used; give the whole as marcus_reorganisation_energy"
        )
    if not (squares := pairs[f"jeff2{letter}"]).any():
        return None, False
    signed = pairs[f"jeff{letter}"] if f"jeff{letter}" in pairs.dtype.names else 0 * squares
    has_sign = (squares > 0) & np.isclose(signed**2, squares, rtol=1e-4, atol=0)
    if has_sign.any() and (lacking := (squares[~has_sign] > 0).sum()):
        reading.warn(f"{lacking:,} of its couplings have no sign, {_UNSIGNED}")
    values = MEV_PER_HARTREE * np.where(has_sign, signed, np.sqrt(squares))
    return np.column_stack((pairs["Seg1Id"], pairs["Seg2Id"], values)), bool(has_sign.any())


def read_jobs(text: str, reading: Reading) -> Floats:
    """Rows of site, site and J in meV, between the frontier orbitals or the lowest singlets."""
    tag, rows = _state(reading)[1], []
    try:
        # Decoded already, so a declaration of the encoding no longer holds.
        jobs = ElementTree.fromstring(text[text.index("<jobs") :]).findall("job")
        for job in jobs:
            ends = [int(segment.attrib["id"]) for segment in job.findall("input/segment")]
            if len(ends) == 2 and (value := _frontier_coupling(job, tag)) is not None:
                rows.append((*ends, MEV_PER_EV * float(value)))
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise reading.refusal(f"is not a whole job file of VOTCA's ({error})") from None
    if not rows:
        raise InputError(f"{reading.path} has no {tag} couplings; they are in the jobs of iqm")
    if lost := len(jobs) - len(rows):
        reading.warn(
            f"{lost:,} of {len(jobs):,} jobs have no {tag} coupling, and count as zero unless the "
            "state file has one"
        )
    reading.used[f"{len(rows):,} signed {tag} couplings"] = "eV"
    return _with_the_states_pairs(np.array(rows), reading)


def _with_the_states_pairs(rows: Floats, reading: Reading) -> Floats:
    """iqm leaves out distant pairs, whose exciton couplings another calculator gives."""
    if len(reading.of_sites) != 1 or (own := reading.of_sites[0].pairs) is None:
        return rows
    listed, all_pairs = (np.sort(each[:, :2], axis=1) @ (2**26, 1) for each in (rows, own))
    further, source = own[~np.isin(all_pairs, listed) & (own[:, 2] != 0)], reading.of_sites[0].path
    if len(further):
        reading.used[f"{len(further):,} further pairs from {source.name}"] = ""
    if len(further) and (further[:, 2] > 0).all():
        reading.warn(f"{len(further):,} further pairs in {source.name} have no signs, {_UNSIGNED}")
    return np.vstack((rows, further))


def _frontier_coupling(job: ElementTree.Element, tag: str) -> str | None:
    if (singlet := job.find("output/bsecoupling/singlet")) is not None and tag == "singlet":
        lowest = singlet.find("coupling[@stateA='s1'][@stateB='s1']")
        return None if lowest is None else lowest.attrib[singlet.get("algorithm", "j_diag")]
    if (orbitals := job.find("output/dftcoupling")) is None:
        return None
    first, second = (int(orbitals.attrib[f"homo{side}"]) + (tag == "electron") for side in "AB")
    found = orbitals.find(f"{tag}/coupling[@levelA='{first}'][@levelB='{second}']")
    return None if found is None else found.attrib["j"]
