"""From atoms in a periodic cell to the centres of their molecules, in time linear in the atoms."""

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.morphology.site_cloud import enclosure_around

# A step within a molecule of over this share of the cell may have gone to the wrong image.
AMBIGUOUS_STEP = 0.4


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
