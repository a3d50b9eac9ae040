"""Chemical elements from atoms' names, and the bonds that their sizes imply."""

import re

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.morphology.site_cloud import enclosure_around, pairs_within

# In Å: atoms are bonded up to this far beyond the sum of their covalent radii.
BOND_MARGIN = 0.4
# In Å. Particles that are typically this close are atoms, and no beads or molecules.
ATOMIC_SPACING = 2.0
ORGANIC = tuple("HBCNOFPSI")
# Other names that start like these, as CA, HG and OS, are force fields' kinds of C, H and O.
_HEAVY = ("Be", "Br", "Cl", "Cu", "Fe", "Ir", "Ni", "Pb", "Pd", "Pt", "Se", "Si", "Sn")
NAMES_SHOWN = 6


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
