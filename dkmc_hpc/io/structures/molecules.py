"""From atoms in a periodic cell to their elements, their bonds and the centres of their molecules.

The time is linear in the atoms.
"""

import re

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.site_cloud import enclosure_around, pairs_within

# In Å: atoms are bonded up to this far beyond the sum of their covalent radii.
BOND_MARGIN = 0.4
# In Å. Particles that are typically this close are atoms, and no beads or molecules.
ATOMIC_SPACING = 2.0
ORGANIC = tuple("HBCNOFPSI")
# Other names that start like these, as CA, HG and OS, are force fields' kinds of C, H and O.
_HEAVY = ("Be", "Br", "Cl", "Cu", "Fe", "Ir", "Ni", "Pb", "Pd", "Pt", "Se", "Si", "Sn")
NAMES_SHOWN = 6

# A step within a molecule of over this share of the cell may have gone to the wrong image.
AMBIGUOUS_STEP = 0.4


def is_element(symbol: str) -> bool:
    from gemmi import Element

    return Element(symbol).atomic_number > 0 and Element(symbol).name == symbol


def elements_of_names(names: np.ndarray, reading: Reading) -> np.ndarray:
    """An empty text stands for an element that is not known."""
    distinct, kinds = np.unique(np.array(names, str), return_inverse=True)
    guesses = [_guess(name) for name in distinct.tolist()]
    odd = [f"{name} as {e}" for name, (e, is_odd) in zip(distinct, guesses, strict=True) if is_odd]
    if odd:
        more = ", ..." if len(odd) > NAMES_SHOWN else ""
        reading.warn(
            f"names no elements, so atoms' names are read: {', '.join(odd[:NAMES_SHOWN])}"
            f"{more}. If that is wrong, so are the centres of mass; "
            "give a topology with masses, or a .pdb file with its column of elements"
        )
    return np.array([element for element, _ in guesses], "U2")[kinds]


def _guess(name: str) -> tuple[str, bool]:
    """The element, and whether it could well be another. A digit ends the symbol."""
    letters = re.sub(r"^\d*([A-Za-z]{0,2}).*", r"\1", name)
    one, two = letters[:1].upper(), letters.capitalize()
    if len(two) < 2 or not is_element(two):
        return one if one in ORGANIC else "", False
    if two in _HEAVY:
        return two, letters != two
    return (one, letters == two) if one in ORGANIC else (two, False)


def are_atoms(positions: Floats) -> bool:
    """Positions are in Å."""
    from scipy.spatial import KDTree

    tree = KDTree(positions, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(positions[:: 1 + len(positions) // 1000], [2])[0]
    return bool(np.median(nearest) < ATOMIC_SPACING)


def covalent_bonds(elements: np.ndarray, positions: Floats, cell: Floats | None) -> Ints:
    """Lengths are in Å. An unknown element has no bonds."""
    from gemmi import Element

    distinct, kinds = np.unique(elements, return_inverse=True)
    radii = np.array([Element(e).covalent_r if e else -np.inf for e in distinct.tolist()])[kinds]
    around = enclosure_around(positions, cell)
    close = pairs_within(positions, around, 2 * radii.max(initial=0) + BOND_MARGIN)
    lengths = np.linalg.norm(around.shortest(np.diff(positions[close], axis=1)[:, 0]), axis=1)
    return np.asarray(close[lengths < radii[close].sum(axis=1) + BOND_MARGIN])


def numbered(major: Ints, minor: Ints) -> Ints:
    """A number from 0 for each distinct pair, in their order."""
    return np.unique(major * (minor.max(initial=0) + 1) + minor, return_inverse=True)[1]


def parents_within(groups: Ints, bonds: Ints) -> Ints:
    """A tree through each group, along bonds where it can be, and else from each atom to the next.

    The first atom of a group is its own parent.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    atoms, order = len(groups), np.argsort(groups, kind="stable")
    follows = np.append(False, groups[order][1:] == groups[order][:-1])
    parents = np.empty(atoms, np.int64)
    parents[order] = np.where(follows, np.roll(order, 1), order)
    bonds = np.sort(bonds[groups[bonds[:, 0]] == groups[bonds[:, 1]]], axis=1)
    if not len(bonds):
        return parents
    bonds = np.column_stack(np.divmod(np.unique(bonds @ (atoms, 1)), atoms))
    # One further node joins the groups' first atoms, so that a single search finds every tree.
    chain = np.column_stack((order, np.where(follows, parents[order], atoms)))
    costs = np.concatenate((np.ones(len(bonds)), np.full(atoms, 2.0)))
    ends = tuple(np.vstack((bonds, chain)).T.astype(np.int32))
    tree = minimum_spanning_tree(coo_array((costs, ends), shape=(atoms + 1,) * 2).tocsr())
    parents = breadth_first_order(tree, atoms, directed=False)[1][:-1]
    return np.asarray(np.where(parents == atoms, np.arange(atoms), parents))


def made_whole(positions: Floats, cell: Floats | None, parents: Ints) -> Floats:
    """Each atom at the image that is nearest to its parent."""
    if cell is None:
        return positions
    from_ancestor = enclosure_around(positions, cell).shortest(positions - positions[parents])
    ancestors = parents
    while (ancestors != (further := ancestors[ancestors])).any():
        from_ancestor, ancestors = from_ancestor + from_ancestor[ancestors], further
    return np.asarray(positions[ancestors] + from_ancestor)


def runs_on(whole: Floats, cell: Floats | None, bonds: Ints) -> Flags:
    """Whether each bond leads to another periodic image of a molecule that was made whole."""
    steps = np.diff(whole[bonds], axis=1)[:, 0]
    return np.asarray(np.abs(steps - enclosure_around(whole, cell).shortest(steps)).sum(1) > 1e-3)


def centres_of_mass(positions: Floats, groups: Ints, masses: Floats) -> Floats:
    moments = np.column_stack([np.bincount(groups, masses * axis) for axis in positions.T])
    return np.asarray(moments / np.bincount(groups, masses)[:, None])
