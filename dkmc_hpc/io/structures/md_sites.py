"""Which atoms of a film from molecular dynamics make which site."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.structures.chains import Chains, account_for_chains, links_between
from dkmc_hpc.io.structures.molecules import (
    ORGANIC,
    are_atoms,
    centres_of_mass,
    covalent_bonds,
    elements_of_names,
    made_whole,
    numbered,
    parents_within,
)
from dkmc_hpc.io.tables.readings import Reading, are_identifiers, counts_rows
from dkmc_hpc.model.site_cloud import clusters_of, enclosure_around
from dkmc_hpc.units import NM_PER_ANGSTROM

# A PDB file often lists only some bonds. With fewer of its atoms bonded, the rest are found.
MOSTLY_BONDED = 0.9
HYDROGEN_MASSES = (1.005, 1.01)
# The formats that state every bond, mass and residue, so that nothing need be guessed.
TOPOLOGIES = ("tpr", "psf", "gsd")
# A residue that is this many times further from the last than is usual begins another chain.
CHAIN_BREAK = 1.5


@dataclass(frozen=True, eq=False)
class Sites:
    """Each of the `atoms` has its site in `groups`, its mass, and its parent among them.

    `links` are the pairs of sites that are bonded.
    """

    atoms: Ints
    groups: Ints
    masses: Floats
    parents: Ints
    types: np.ndarray
    links: Ints


def sites_of(
    universe: Any, kind: str, listed: Ints, positions: Floats, cell: Floats | None, reading: Reading
) -> Sites:
    """From the first snapshot, in nm, and the bonds that the topology has `listed`."""
    atoms, owners = universe.atoms, _selections(universe, reading)
    residues: Ints = np.array(atoms.resindices, np.int64)
    elements, masses = _elements_and_masses(atoms, kind, reading)
    # A virtual site among beads is as near to them as an atom would be.
    real = positions if elements is None or not any(elements) else positions[elements != ""]
    is_atomistic = len(real) > 1 and are_atoms(real / NM_PER_ANGSTROM)
    bonds, cut = listed, reading.choices.cut
    if is_atomistic and elements is not None and _bonded(listed, residues).mean() < MOSTLY_BONDED:
        bonds = np.vstack((listed, _found_bonds(elements, residues, positions, cell)))
    is_guessed = bonds is not listed
    if kind in TOPOLOGIES and len(listed) and residues.any():
        bonds = listed = np.vstack((listed, _virtual_bonds(masses, residues)))
    molecules = _molecules(residues, bonds, kind in TOPOLOGIES)
    if hasattr(atoms, "molnums"):
        molecules = np.unique(atoms.molnums, return_inverse=True)[1]
    is_heavy = (masses < HYDROGEN_MASSES[0]) | (masses > HYDROGEN_MASSES[1])
    are_loose_beads = not (is_atomistic or len(bonds))
    if cut and cut.length_nm:
        bonds = _with_bead_chains(bonds, molecules, is_atomistic, reading)
    elif cut and (cut.residues or 1) > 1 and are_loose_beads:
        molecules = _chains_in_order(residues, atoms, positions, cell, reading)
    chains = Chains(positions, cell, molecules, bonds, is_heavy & (owners >= 0))
    parts, names = _parts(chains, atoms, residues, reading)
    if are_loose_beads and cut and cut.length_nm and parts.max() == molecules.max():
        raise _no_bonds(reading, "none of its residues is longer than one segment")
    account_for_chains(chains, parts, is_guessed, reading)
    are_residues = np.array_equal(parts, residues)
    if residues.any() and not np.array_equal(molecules, residues):
        reading.used[f"{residues.max() + 1:,} residues in {molecules.max() + 1:,} molecules"] = ""
    if not are_residues and residues.any() and not cut:
        _question_regrouping(residues, parts, is_guessed, reading)

    chosen = np.flatnonzero(owners >= 0)
    groups = numbered(parts[chosen], owners[chosen])
    first = chosen[np.unique(groups, return_index=True)[1]]
    if 1 < len(first) == len(chosen) and are_atoms(positions[chosen] / NM_PER_ANGSTROM):
        raise reading.refusal(
            "holds atoms, and does not say which molecule each is in; give a topology that does, "
            "such as LAMMPS's data file, or number the residues"
        )
    if any(stated := [name for name, _ in reading.choices.segments]):
        names = np.array(stated)[owners]
    if are_residues and are_identifiers(ids := atoms.resids[first]) and not counts_rows(ids):
        reading.ids = ids.astype(float)
    places = np.full(len(atoms), -1)
    places[chosen] = np.arange(len(chosen))
    among = places[listed if are_residues else bonds]
    parents = parents_within(groups, among[(among >= 0).all(axis=1)])
    # An atom that is left out still links the site of its segment, if that has only one.
    site_of_part = np.full(parts.max() + 1, -1)
    site_of_part[parts[chosen]] = np.where(
        np.bincount(parts[first])[parts[chosen]] == 1, groups, -1
    )
    linked = site_of_part[parts]
    linked[chosen] = groups
    weights = _weights(masses[chosen], np.array(atoms.masses, float)[chosen], groups, kind, reading)
    return Sites(chosen, groups, weights, parents, names[first], links_between(linked, bonds))


def _elements_and_masses(atoms: Any, kind: str, reading: Reading) -> tuple[Any, Floats]:
    """The elements are None where the file gives its own masses and bonds."""
    from MDAnalysis.guesser.tables import masses

    elements = np.array(getattr(atoms, "elements", [""] * len(atoms)), "U2")
    if kind not in ("gro", "pdb"):
        is_needed = kind == "lammps_dump" and (elements != "").all()
        return elements if is_needed else None, np.nan_to_num(np.array(atoms.masses, float))
    if (missing := elements == "").any():
        elements[missing] = elements_of_names(atoms.names[missing], reading)
    distinct, kinds = np.unique(elements, return_inverse=True)
    if missing.any() and any(distinct):
        reading.used[f"elements {' '.join(filter(None, distinct))} from the names"] = ""
    return elements, np.array([masses.get(e, masses.get(e.upper(), 0.0)) for e in distinct])[kinds]


def _bonded(bonds: Ints, residues: Ints) -> Flags:
    return np.asarray(np.bincount(bonds.ravel(), minlength=len(residues)) > 0)


def _found_bonds(elements: Any, residues: Ints, positions: Floats, cell: Floats | None) -> Ints:
    """A metal that is a residue of its own is an ion, whatever is near it."""
    is_ion = (np.bincount(residues) == 1)[residues] & ~np.isin(elements, ORGANIC)
    cell = None if cell is None else cell / NM_PER_ANGSTROM
    return covalent_bonds(np.where(is_ion, "", elements), positions / NM_PER_ANGSTROM, cell)


def _virtual_bonds(masses: Floats, residues: Ints) -> Ints:
    """From each massless site to the first two particles of its residue, whose ring it joins."""
    real = np.flatnonzero(masses > 0)
    real, virtual = real[np.argsort(residues[real], kind="stable")], np.flatnonzero(masses == 0)
    if not len(real):
        return np.empty((0, 2), np.int64)
    places = np.searchsorted(residues[real], residues[virtual])[:, None] + (0, 1)
    pairs = np.column_stack((virtual.repeat(2), real[places.clip(0, len(real) - 1)].ravel()))
    return np.asarray(pairs[residues[pairs[:, 0]] == residues[pairs[:, 1]]])


def _molecules(residues: Ints, bonds: Ints, keeps_residues: bool) -> Ints:
    """What the bonds join, in the residues' order. A residue with an unbonded atom stays whole."""
    stays = (np.bincount(residues, ~_bonded(bonds, residues)) > 0)[residues] | keeps_residues
    stays &= residues.any()
    firsts = np.unique(residues, return_index=True)[1]
    held = np.column_stack((np.flatnonzero(stays), firsts[residues[stays]]))
    clusters = clusters_of(np.vstack((bonds, held)), len(residues))
    earliest = np.full(clusters.max() + 1, len(residues))
    np.minimum.at(earliest, clusters, residues)
    return numbered(earliest[clusters], clusters)


def _no_bonds(reading: Reading, cause: str) -> InputError:
    return InputError(
        f"segment_length: {reading.path} holds beads without bonds, and {cause}, so its chains "
        "cannot be followed; give a topology with bonds, such as a .tpr, .psf or LAMMPS data file"
    )


def _chains_in_order(
    residues: Ints, atoms: Any, positions: Floats, cell: Floats | None, reading: Reading
) -> Ints:
    """Each atom's chain, where the file plainly lists equal chains one after another.

    That tells which residues make a segment. It gives no bonds, and so no links.
    """
    whole = made_whole(positions, cell, parents_within(residues, np.empty((0, 2), np.int64)))
    centres = centres_of_mass(whole, residues, np.ones(len(residues)))
    steps = np.linalg.norm(
        enclosure_around(centres, cell).shortest(np.diff(centres, axis=0)), axis=1
    )
    firsts = np.unique(residues, return_index=True)[1]
    is_break = np.diff(atoms.resids[firsts]) != 1
    is_break |= steps > CHAIN_BREAK * np.median(steps) if len(steps) else False
    molecules = np.append(0, np.cumsum(is_break))[residues]
    names = _molecule_names(atoms, molecules, residues)[firsts]
    sizes = np.bincount(molecules[firsts])[molecules[firsts]]
    if sizes.max() == 1 or len(set(zip(names, sizes, strict=True))) > len(set(names)):
        raise _no_bonds(reading, "its residues do not come in chains of equal length")
    reading.warn(
        f"has no bonds, so its residues are taken in order, as {molecules.max() + 1:,} chains "
        f"of up to {sizes.max():,}; a topology would confirm that, and allow a chain_coupling"
    )
    return molecules


def _with_bead_chains(bonds: Ints, molecules: Ints, is_atomistic: bool, reading: Reading) -> Ints:
    """Without any bonds, each bead of a molecule is taken to be bonded to the next."""
    if len(bonds):
        return bonds
    if is_atomistic:
        raise InputError(
            f"segment_length: {reading.path} has neither bonds nor elements, so its chains cannot "
            "be followed; give a topology with bonds"
        )
    reading.used["beads bonded in their order"] = ""
    parents = parents_within(molecules, bonds)
    return np.column_stack((parents, np.arange(len(parents))))[parents != np.arange(len(parents))]


def _parts(chains: Chains, atoms: Any, residues: Ints, reading: Reading) -> tuple[Ints, np.ndarray]:
    """Each atom's molecule or segment, and the name of that."""
    molecules, cut = chains.molecules, reading.choices.cut
    names, own_names = (_molecule_names(atoms, each, residues) for each in (molecules, residues))
    if cut and cut.residues == 1:
        return residues, own_names
    if cut and cut.residues:
        return chains.by_residues(residues, cut.residues), names
    if cut:
        return chains.by_length(
            cut.length_nm, names, reading
        ) if cut.length_nm else molecules, names
    if not (is_polymer := _polymers(molecules, residues, own_names, chains.bonds)).any():
        return molecules, names
    reading.warn(
        "bonds join its residues into polymer chains, and each of those residues is taken as a "
        "site. State that with `segment_length: 1 residue`, or give more residues or a length; "
        "chain_coupling couples the sites along a chain"
    )
    firsts = residues[np.unique(molecules, return_index=True)[1]][molecules]
    parts = numbered(np.where(is_polymer, residues, firsts), molecules)
    return parts, own_names if (parts == residues).all() else np.where(is_polymer, own_names, names)


def _polymers(molecules: Ints, residues: Ints, names: np.ndarray, bonds: Ints) -> Flags:
    """For each atom, whether a residue repeats along its molecule, and not only as a side group."""
    firsts, links = np.unique(residues, return_index=True)[1], links_between(residues, bonds)
    owners, kinds = molecules[firsts], np.unique(names[firsts], return_inverse=True)[1]
    alike = links[kinds[links[:, 0]] == kinds[links[:, 1]], 0]
    inner = np.flatnonzero(np.bincount(links.ravel()) > 1)
    marks = numbered(owners[inner], kinds[inner])
    repeated = inner[np.bincount(marks)[marks] > 1]
    return np.isin(molecules, owners[np.concatenate((alike, repeated))])


def _question_regrouping(residues: Ints, parts: Ints, is_guessed: bool, reading: Reading) -> None:
    if is_guessed or numbered(residues, parts).max() > residues.max():
        how = "the distances between its atoms" if is_guessed else "its bonds"
        reading.warn(
            f"by {how}, its {residues.max() + 1:,} residues make {parts.max() + 1:,} molecules, "
            "which become the sites; `segment_length: 1 residue` makes each residue a site"
        )


def _molecule_names(atoms: Any, molecules: Ints, residues: Ints) -> np.ndarray:
    """For each atom. LAMMPS and GSD name none, so there they count up as they first appear."""
    if hasattr(atoms, "resnames"):
        firsts = np.unique(numbered(molecules, residues), return_index=True)[1]
        found: list[dict[str, None]] = [{} for _ in range(molecules.max() + 1)]
        for molecule, name in zip(molecules[firsts].tolist(), atoms.resnames[firsts], strict=True):
            found[molecule][name] = None
        return np.asarray(np.array(["-".join(names) for names in found])[molecules])
    sizes, weights = np.bincount(molecules), np.bincount(molecules, np.nan_to_num(atoms.masses))
    if sizes.max() == 1:
        return np.array(atoms.types, str)
    marks = np.column_stack((sizes, weights.round(1)))
    _, first, kinds = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    return np.asarray((np.argsort(np.argsort(first)) + 1)[kinds.ravel()][molecules].astype(str))


def _weights(masses: Floats, guessed: Floats, groups: Ints, kind: str, reading: Reading) -> Floats:
    """`guessed` are MDAnalysis's masses."""
    counts = np.bincount(groups)

    def completed(own: Floats) -> tuple[Floats, Flags]:
        unknown = np.bincount(groups, ~(own > 0)) >= (counts if kind in TOPOLOGIES else 1)
        return np.where(unknown[groups], 1.0, np.nan_to_num(own)), unknown

    (masses, unknown), guessed = completed(masses), completed(guessed)[0]
    if (counts[unknown] > 1).any() or (counts.max() > 1 and not np.ptp(masses) and masses[0] == 1):
        reading.warn(
            "some masses are not known, so those sites are at the plain mean of their atoms; a "
            "topology with masses gives centres of mass"
        )
    # Earlier releases used those, and their runs resume only on the same last bits.
    ours, theirs = (each / np.bincount(groups, each)[groups] for each in (masses, guessed))
    return guessed if np.allclose(ours, theirs, rtol=1e-12, atol=0) else masses


def _selections(universe: Any, reading: Reading) -> Ints:
    """For each atom, the number of the selection that it is in, or -1."""
    selections = [text for _, text in reading.choices.segments] or ["all"]
    owners = np.full(len(universe.atoms), -1)
    for number, text in enumerate(selections):
        try:
            picked = universe.select_atoms(text).indices
        except Exception as error:
            raise InputError(
                f"segments: {text!r} is not a selection of this file: {error}"
            ) from None
        if not len(picked):
            raise InputError(f"segments: {text!r} selects no atom; {_what_there_is(universe)}")
        if (owners[picked] >= 0).any():
            other = selections[owners[picked].max()]
            raise InputError(f"segments: {text!r} and {other!r} select some of the same atoms")
        owners[picked] = number
    return owners


def _what_there_is(universe: Any) -> str:
    kinds = [kind for kind in ("resname", "name", "type") if hasattr(universe.atoms, kind + "s")]
    lists = (list(dict.fromkeys(getattr(universe.atoms, kind + "s")))[:12] for kind in kinds)
    return "it has " + "; ".join(f"{k} {' '.join(n)}" for k, n in zip(kinds, lists, strict=True))
