"""Cut polymer chains into segments, along their backbones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.io.structures.molecules import (
    AMBIGUOUS_STEP,
    centres_of_mass,
    made_whole,
    numbered,
    parents_within,
    runs_on,
)
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.morphology.percolation import clusters_of
from dkmc_hpc.model.morphology.site_cloud import enclosure_around
from dkmc_hpc.model.morphology.snapshot import Morphology, PolymerFilm

# In nm. Beside a polymer, a molecule with a shorter backbone than this is a guest, and stays whole.
SHORTEST_CHAIN = 6.0
# In nm. A site that is wider than this is probably a whole chain.
WIDEST_SITE = 4.5
# In atoms. A longer loop is no ring, but a cross-link.
LARGEST_RING = 64
# A backbone with this many rings is counted in rings, which leaves out the side chains at its ends.
FEWEST_RINGS = 3


@dataclass(frozen=True, eq=False)
class Chains:
    """Atoms in nm, with the molecule of each. Only `eligible` ones can be in a backbone."""

    positions: Floats
    cell: Floats | None
    molecules: Ints
    bonds: Ints
    eligible: Flags

    def by_residues(self, residues: Ints, count: int) -> Ints:
        """Each atom's segment, numbered along each molecule in turn."""
        units = numbered(residues, self.molecules)
        return self._segments(units, self._backbones(units), count)

    def by_length(self, length: float, reading: Reading) -> Ints:
        """Each segment gets as many rings, or else atoms, as come nearest to the length."""
        units = self._rings()
        path, sizes, owners = self._backbones(units), np.bincount(units), self._owners(units)
        rings = np.bincount(owners[path], sizes[path] > 1, len(owners))
        path = path[(sizes[path] > 1) | (rings[owners[path]] < FEWEST_RINGS)]
        centres = centres_of_mass(self._whole, units, np.ones(len(units)))[path]
        steps = np.linalg.norm(np.diff(centres, axis=0), axis=1) * (np.diff(owners[path]) == 0)
        contours = np.bincount(owners[path][1:], steps, len(owners))
        is_cut = (contours > 0) & (contours >= min(SHORTEST_CHAIN, contours.max() / 2))
        if not is_cut.any():
            raise reading.refusal("has no chains for segment_length to cut; remove that key")
        step = float(steps[is_cut[owners[path][1:]] & (steps > 0)].mean())
        count = max(round(length / step), 1)
        reading.used[f"{is_cut.sum():,} chains cut every {count} x {step:.3g} nm"] = ""
        return self._segments(units, path[is_cut[owners[path]]], count)

    @cached_property
    def _parents(self) -> Ints:
        return parents_within(self.molecules, self.bonds)

    @cached_property
    def _whole(self) -> Floats:
        return made_whole(self.positions, self.cell, self._parents)

    def _owners(self, units: Ints) -> Ints:
        return np.asarray(self.molecules[np.unique(units, return_index=True)[1]])

    def _walk(self, units: Ints, starts: Ints) -> tuple[Floats, Ints]:
        """For each unit, the number of bonds to the nearest of the starts, and which that is."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        ends = units.astype(np.int32), units[self._parents].astype(np.int32)
        tree = coo_array((np.ones(len(units)), ends), shape=(units.max() + 1,) * 2).tocsr()
        options: dict[str, Any] = {"unweighted": True, "min_only": True}
        distances, _, sources = dijkstra(tree, False, starts, return_predecessors=True, **options)
        return distances, sources

    def _rings(self) -> Ints:
        """Each atom's unit: its system of fused rings, or else itself."""
        atoms, parents = np.arange(len(self.molecules)), self._parents
        depths = self._walk(atoms, np.flatnonzero(parents == atoms))[0]
        bonds = self.bonds[~runs_on(self._whole, self.cell, self.bonds)]
        ends = bonds[(parents[bonds] != bonds[:, ::-1]).all(axis=1)]
        # Each bond outside the tree closes a loop, which is climbed from both of its ends.
        loops, climbed = np.arange(len(ends)), []
        for _ in range(LARGEST_RING):
            deeper = np.arange(len(ends)), depths[ends].argmax(axis=1)
            climbed.append(np.column_stack((loops, ends[deeper])))
            ends[deeper] = parents[ends[deeper]]
            is_open = ends[:, 0] != ends[:, 1]
            ends, loops = ends[is_open], loops[is_open]
        steps = np.vstack(climbed)
        in_rings = steps[~np.isin(steps[:, 0], loops), 1]
        return clusters_of(np.column_stack((in_rings, parents[in_rings])), len(atoms))

    def _backbones(self, units: Ints) -> Ints:
        """The units on the longest path through each molecule, from its earlier end."""
        owners, eligible = self._owners(units), np.bincount(units, self.eligible) > 0
        firsts = np.searchsorted(np.sort(owners), np.arange(owners.max() + 1))

        def furthest(starts: Ints) -> Ints:
            distances = np.where(eligible, self._walk(units, starts)[0], -1)
            return np.asarray(np.lexsort((-distances, owners))[firsts])

        one = furthest(np.unique(owners, return_index=True)[1])
        start, end = np.sort([one, furthest(one)], axis=0)
        along, back = self._walk(units, start)[0], self._walk(units, end)[0]
        path = np.flatnonzero(eligible & (along + back == along[end][owners]))
        return np.asarray(path[np.lexsort((along[path], owners[path]))])

    def _segments(self, units: Ints, path: Ints, count: int) -> Ints:
        """A side chain goes with the unit that carries it."""
        owners, numbers = self._owners(units)[path], np.zeros(units.max() + 1, np.int64)
        numbers[path] = (np.arange(len(path)) - np.searchsorted(owners, owners)) // count
        nearest = self._walk(units, path)[1]
        return numbered(self.molecules, np.where(nearest < 0, 0, numbers[nearest.clip(0)])[units])


def links_between(sites: Ints, bonds: Ints) -> Ints:
    """The pairs of sites that bonds join. An atom in no site has the site -1."""
    ends = np.sort(sites[bonds], axis=1)
    return np.unique(ends[(ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1])], axis=0)


def has_long_sites(arms: Floats) -> bool:
    """`arms` lead from the sites' centres to their atoms, in nm."""
    return bool(2 * np.sqrt((arms**2).sum(axis=1).max()) > WIDEST_SITE)


def film_of(
    whole: Floats,
    groups: Ints,
    masses: Floats,
    cell: Floats | None,
    types: np.ndarray,
    links: Ints,
    reading: Reading,
) -> Morphology:
    """From atoms in nm, each in its site of `groups`, which have been made whole."""
    centres = centres_of_mass(whole, groups, masses)
    arms = whole - centres[groups]
    if has_long_sites(arms) and reading.choices.cut is None:
        reading.warn(
            f"some of its molecules are over {WIDEST_SITE:g} nm long, and each becomes one point. "
            "Cut polymers with a segment_length such as `2 nm`, and give chain_coupling; "
            "`segment_length: molecule` keeps them whole"
        )
    if not len(links):
        return Morphology(centres, None, cell, types)
    around = enclosure_around(centres, cell)
    if (2 * np.abs(around.fractions(around.corner + arms)) * around.wraps).max() > AMBIGUOUS_STEP:
        reading.warn(
            "some segments are nearly half as long as the cell, so a hop along their chain may "
            "count in the wrong direction; give a shorter segment_length"
        )
    return PolymerFilm(centres, None, cell, types, links=links)
