"""Cut polymer chains into segments, along their backbones."""

from dataclasses import dataclass, replace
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
from dkmc_hpc.model.morphology import Morphology, PolymerFilm
from dkmc_hpc.model.site_cloud import clusters_of, enclosure_around

# In nm. Beside a polymer, a molecule with a shorter backbone than this is a guest, and stays whole.
SHORTEST_CHAIN = 6.0
# In nm. A site that is wider than this is probably a whole chain.
WIDEST_SITE = 4.5
# In atoms. A longer loop is no ring, but a cross-link.
LARGEST_RING = 64
# A backbone with this many rings is counted in rings, which leaves out the side chains at its ends.
FEWEST_RINGS = 3
# So many side chains show how long those at the ends are.
FEWEST_SIDE_CHAINS = 3
# A segment with this many times the atoms of its chain's others carries a branch.
BRANCHED = 2.5
# So many bonds are tried for one that opens an endless chain. A framework has none.
MOST_OPENINGS = 32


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
        opened = self._opened(units)
        return opened._segments(
            units, opened._without_stubs(units, opened._backbones(units)), count
        )

    def by_length(self, length: float, names: np.ndarray, reading: Reading) -> Ints:
        """Each segment gets as many rings, or else atoms, as come nearest to the length.

        Molecules whose atoms have the same `names` for them share one step.
        """
        return self._opened(np.arange(len(self.molecules)))._by_length(length, names, reading)

    def _by_length(self, length: float, names: np.ndarray, reading: Reading) -> Ints:
        units = self._rings()
        path, sizes, owners = self._backbones(units), np.bincount(units), self._owners(units)
        has_rings = np.bincount(owners[path], sizes[path] > 1, owners.max() + 1) >= FEWEST_RINGS
        in_backbone = np.isin(path, self._without_stubs(units, path))
        path = path[np.where(has_rings[owners[path]], sizes[path] > 1, in_backbone)]
        centres = centres_of_mass(self._whole, units, np.ones(len(units)))[path]
        steps = np.linalg.norm(np.diff(centres, axis=0), axis=1) * (np.diff(owners[path]) == 0)
        contours = np.bincount(owners[path][1:], steps, len(has_rings))
        is_cut = (contours > 0) & (contours >= min(SHORTEST_CHAIN, contours.max() / 2))
        if not is_cut.any():
            raise reading.refusal("has no chains for segment_length to cut; remove that key")
        own_names = names[np.unique(self.molecules, return_index=True)[1]]
        kinds = numbered(np.unique(own_names, return_inverse=True)[1], has_rings.astype(int))
        counts, told = np.ones(len(kinds), int), dict[tuple[int, float], int]()
        for kind in np.unique(kinds[is_cut]):
            alike = is_cut & (kinds == kind)
            step = float(steps[alike[owners[path][1:]] & (steps > 0)].mean())
            counts[alike] = count = max(round(length / step), 1)
            told[count, round(step, 2)] = told.get((count, round(step, 2)), 0) + alike.sum()
        for (count, step), chains in told.items():
            reading.used[f"{chains:,} chains cut every {count} x {step:g} nm"] = ""
        path = path[is_cut[owners[path]]]
        return self._segments(units, path, counts[owners[path]])

    @cached_property
    def endless(self) -> Ints:
        """The molecules that are bonded to their own images."""
        return np.unique(self.molecules[self.bonds[runs_on(self._whole, self.cell, self.bonds), 0]])

    def _opened(self, units: Ints) -> "Chains":
        """With one bond between units taken out of each endless chain, so that it has two ends.

        The likeliest is that from its last unit back to its first.
        """
        opened, ends = self, self.bonds
        is_inner = (np.bincount(ends.ravel())[ends] > 1).all(axis=1)
        left = np.flatnonzero(is_inner & (units[ends[:, 0]] != units[ends[:, 1]]))
        left = left[np.argsort(-np.ptp(ends[left], axis=1), kind="stable")]
        kept, owners = np.ones(len(ends), bool), self.molecules[ends[:, 0]]
        for _ in range(MOST_OPENINGS):
            if not len(left := left[np.isin(owners[left], opened.endless)]):
                break
            firsts = np.unique(owners[left], return_index=True)[1]
            tried, left = left[firsts], np.delete(left, firsts)
            kept[tried] = False
            kept[tried] = np.isin(owners[tried], replace(self, bonds=ends[kept]).endless)
            opened = replace(self, bonds=ends[kept])
        return opened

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
        from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

        ends = units.astype(np.int32), units[self._parents].astype(np.int32)
        tree = coo_array((np.ones(len(units)), ends), shape=(units.max() + 1,) * 2).tocsr()
        # A loop of residues is still one, if the atoms' tree is open inside a residue.
        tree = minimum_spanning_tree(tree)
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

    def _without_stubs(self, units: Ints, path: Ints) -> Ints:
        """The longest path ends down a side chain, which is as long as the chain's other ones."""
        distances, nearest = self._walk(units, path)
        eligible = (np.bincount(units, self.eligible) > 0) & (nearest >= 0)
        depths = np.zeros(len(distances), int)
        np.maximum.at(depths, nearest[eligible], distances[eligible].astype(int))
        kept = []
        for own in np.split(path, np.flatnonzero(np.diff(self._owners(units)[path])) + 1):
            first = last = 0
            if len(forks := np.flatnonzero(depths[own])) >= FEWEST_SIDE_CHAINS:
                depth, gap = int(np.median(depths[own[forks]])), np.diff(forks).max()
                tails = forks[0], len(own) - 1 - forks[-1]
                first, last = (depth if depth <= tail <= depth + gap else 0 for tail in tails)
            kept.append(own[first : len(own) - last])
        return np.concatenate(kept)

    def _segments(self, units: Ints, path: Ints, count: int | Ints) -> Ints:
        """A side chain goes with the unit that carries it."""
        owners, numbers = self._owners(units)[path], np.zeros(units.max() + 1, np.int64)
        numbers[path] = (np.arange(len(path)) - np.searchsorted(owners, owners)) // count
        nearest = self._walk(units, path)[1]
        return numbered(self.molecules, np.where(nearest < 0, 0, numbers[nearest.clip(0)])[units])


def links_between(sites: Ints, bonds: Ints) -> Ints:
    """The pairs of sites that bonds join. An atom in no site has the site -1."""
    ends = np.sort(sites[bonds], axis=1)
    return np.unique(ends[(ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1])], axis=0)


def account_for_chains(chains: Chains, segments: Ints, is_guessed: bool, reading: Reading) -> None:
    """Print the chains, their segments and their links. An open chain has one link too few."""
    owners = chains.molecules[np.unique(segments, return_index=True)[1]]
    counts, links = np.bincount(owners), links_between(segments, chains.bonds)
    if not (is_chain := counts > 1).any():
        if (cut := reading.choices.cut) and (cut.length_nm or (cut.residues or 1) > 1):
            reading.warn(
                "segment_length cuts none of its molecules, since none is longer than one segment; "
                "if they are parts of longer chains, give a topology with bonds"
            )
        return
    told = f"{is_chain.sum():,} chains, {counts[is_chain].sum():,} segments, {len(links):,} links"
    reading.used[told] = ""
    sizes, in_chains = np.bincount(segments), is_chain[owners]
    others = (np.bincount(owners, sizes)[owners] - sizes)[in_chains] / (counts - 1)[
        owners[in_chains]
    ]
    if (is_large := (sizes[in_chains] > BRANCHED * others) & (counts[owners[in_chains]] > 3)).any():
        reading.warn(
            f"{is_large.sum():,} of its segments hold over {BRANCHED:g} times the atoms of their "
            "chain's others, since a whole branch or end group goes with the unit that carries it"
        )
    expected = int((counts - 1).sum() + (counts[chains.endless] > 2).sum())
    if len(links) != expected and (len(links) or is_guessed):
        fault = "are cross-linked or looped" if len(links) > expected else "are broken"
        remedy = "give a topology with bonds" if is_guessed else "check the topology's bonds"
        reading.warn(
            f"has {told}, where unbranched chains would have {expected:,}, so some {fault}; if "
            f"they should not be, {remedy}"
        )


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
    length = reading.choices.cut.length_nm if reading.choices.cut else None
    if length and has_long_sites(arms) and np.linalg.norm(arms, axis=1).max() > length:
        reading.warn(
            "some sites are over twice as long as segment_length, since a branch, or a loop of up "
            f"to {LARGEST_RING} atoms, stays whole"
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
