"""The self-energies of a supercell's sites, iterated until they agree with its Green's function.

    G(E) = [diag(E - eps_n - Sigma_n) - T]^-1          Delta_n = E - eps_n - Sigma_n - 1 / G_nn
    Sigma_n(E) = Sigma_0(E - eps_n - <Delta_n>(E))

Delta_n is the hybridisation that site n feels from the rest. While a phonon is out, the carrier
feels that at the energy E' which is left, so <Delta_n> is its mean with the weights
P(E - E') |G_nn(E')|^2. That mean is this package's own step; see docs/green.md.

Each site also gets a level as coupling shifts it, such that their Boltzmann weights add up to Z.
A site next to a trap owes most of its weight to the trap's tail, and must not count as a second
trap. So each site's weight is shared among the sites n whose states reach it, as

    exp(-eps_n / kT) [rho_mn / max(rho_mm, rho_nn)]^2        rho = <A>, the thermal density matrix
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.team import Team, summed
from dkmc_hpc.theories.green.lone_site import LoneSite
from dkmc_hpc.theories.green.ordered_cell import EnergyGrid, OrderedCell
from dkmc_hpc.theories.green.tilted_cell import TiltedCell

MOST_PASSES, MOST_ADDED_ENERGIES = 60, 3000
# After each so many passes the damping doubles, since a sharp line can swing to and fro for ever.
PASSES_A_DAMPING = 15
# A pass is taken to leave at least this share of its change still to come. Above the second share,
# the iteration is damped.
LEAST_CONTRACTION, SLOW_CONTRACTION = 0.3, 0.7
# The grid reaches down until this share of a line's emission is left, and then this many mean
# phonon energies further, since the mean at each energy draws on those below it.
UNSEEN_EMISSION, PHONONS_BELOW = 2e-3, 1.2
# At this tolerance, a line's step is half of the longest that resolves it.
USUAL_TOLERANCE = 0.01
# In kT, the longest steps on lines and on sidebands, since coupling narrows a slow bath's lines.
LONGEST_FINE, LONGEST_COARSE = 0.25, 1.5
# The mean hybridisation is found this often within kT, or within a narrower sideband.
NODES = 8
# A current is about this many times as sensitive as Z to a line that is not resolved.
SENSITIVITY = 2
AnyCell = TypeVar("AnyCell", OrderedCell, TiltedCell)

# The energies are dealt into a part for each so many sites, up to so many, which ranks can share.
# The parts are always the same, and are added in order, so the bits do not depend on the ranks.
SITES_A_PART, MOST_PARTS = 27, 32
# Some of the energies: the number of each, and its G.
PartOfGrid = Iterator[tuple[int, Complexes]]


@dataclass(frozen=True, eq=False)
class Spectrum(Generic[AnyCell]):
    """A supercell with its self-energies. `baths` are numbered as its sites' are.

    mean_hybridisation  <Delta> as [node, site], which is smooth between the energies `nodes`
    weights             each site's <A_nn>, the Boltzmann weight of a carrier on it
    throughputs         each site's conductance to all others
    residual            the estimated relative error that the iteration and the grid leave
    """

    cell: AnyCell
    baths: Sequence[LoneSite]
    grid: EnergyGrid
    nodes: Floats
    mean_hybridisation: Complexes
    weights: Floats
    throughputs: Floats
    residual: float = math.inf

    @property
    def kT(self) -> float:
        return self.baths[0].frame.kT

    @property
    def log_scale(self) -> float:
        """All of its Boltzmann factors are divided by exp(log_scale)."""
        return float(-self.cell.levels.min() / self.kT)

    @cached_property
    def boltzmann(self) -> Floats:
        return np.exp(-np.maximum(self.grid.energies, self.grid.floor) / self.kT - self.log_scale)

    @cached_property
    def thermal(self) -> Floats:
        """<f> is the sum of f times these, which are exp(-E / kT) dE / 2 pi."""
        return np.asarray(self.boltzmann * self.grid.steps / (2 * np.pi))

    def hybridisation_at(self, energies: Floats) -> Complexes:
        places = np.interp(energies, self.nodes, np.arange(len(self.nodes)))
        below = np.minimum(places.astype(int), len(self.nodes) - 2)
        shares, known = (places - below)[:, None], self.mean_hybridisation
        return np.asarray((1 - shares) * known[below] + shares * known[below + 1])

    @cached_property
    def diagonal(self) -> Complexes:
        """E - eps_n - Sigma_n(E), as [energy, site]. Its imaginary part is Gamma / 2."""
        above = self.grid.energies[:, None] - self.cell.levels
        z = above - self.hybridisation_at(self.grid.energies)
        if len(self.baths) == 1:
            return np.asarray(above - self.baths[0].self_energy(z))
        for number, bath in enumerate(self.baths):
            own = self.cell.site_baths == number
            z[:, own] = bath.self_energy(np.ascontiguousarray(z[:, own]))
        return np.asarray(above - z)


def of_lone_sites(cell: AnyCell, baths: Sequence[LoneSite], grid: EnergyGrid) -> Spectrum[AnyCell]:
    """The first guess. Unlike one with a Lorentzian's tail, it gives no level a false weight."""
    unknown = np.zeros(len(cell.levels))
    none = np.zeros((2, len(unknown)), complex)
    return Spectrum(cell, baths, grid, grid.energies[[0, -1]], none, unknown, unknown)


def resolution(baths: Sequence[LoneSite], tolerance: float) -> tuple[float, float, float]:
    """The depth of a grid below its lowest level, and its steps on lines and on sidebands."""
    kT = baths[0].frame.kT
    strictness = max(math.log(tolerance) / math.log(USUAL_TOLERANCE), 0.75)
    fine = min(LONGEST_FINE * kT, *(bath.line_step / 2 for bath in baths)) / strictness
    coarse = min(LONGEST_COARSE * kT, *(bath.sideband_step for bath in baths)) / strictness
    return strictness**0.5 * depth_of(baths), fine, coarse


def depth_of(baths: Sequence[LoneSite]) -> float:
    """How far below the lowest level the energies must reach."""
    emission = max(bath.depth(UNSEEN_EMISSION) for bath in baths)
    return emission + PHONONS_BELOW * baths[0].frame.mean_phonon_energy


def settled(
    spectrum: Spectrum[AnyCell], tolerance: float, team: Team, quick_passes: int | None = None
) -> Spectrum[AnyCell]:
    """Collective. The grid is refined on the way, wherever a line proves too sharp for it.

    With `quick_passes` it is kept, and so many passes count as settled. Planning has then measured
    both errors.
    """
    most, change, mixing = len(spectrum.grid.energies) + MOST_ADDED_ENERGIES, math.inf, 1.0
    kernel = None
    for number in range(MOST_PASSES):
        grid, diagonal, thermal = spectrum.grid, spectrum.diagonal, spectrum.thermal
        green = spectrum.cell.local_green(grid, diagonal, team)
        squares = green.real**2 + green.imag**2
        weighted = squares * diagonal - green.conj()
        weights = -2 * thermal @ green.imag
        throughputs = -4 * thermal @ (diagonal.imag * weighted.imag)

        before, change = change, _change(spectrum, weights, throughputs)
        least = LEAST_CONTRACTION if mixing >= 0.5 else 1 - mixing
        contraction = min(max(change / (before or 1), least), 0.9) if change < 1 else 0.5
        unsettled = change * contraction / (1 - contraction)
        # No state holds more than all of Z, however low its energy.
        shares = np.minimum(spectrum.boltzmann / weights.sum(), 1)
        missed = SENSITIVITY * shares * grid.missed_states(green.sum(axis=1))
        unresolved = 0.0 if quick_passes else float(np.linalg.norm(missed))
        if number + 1 == quick_passes:
            unsettled = 0.0

        nodes, phonons = kernel = kernel or _phonon_kernel(grid, spectrum.baths[0])
        mean = (phonons @ weighted.view(float)).view(complex) / (phonons @ squares + 1e-300)
        if contraction > SLOW_CONTRACTION or number >= PASSES_A_DAMPING:
            mixing = 0.5 ** min(1 + number // PASSES_A_DAMPING, 3)
        if mixing < 1:
            mean = mixing * mean + (1 - mixing) * spectrum.hybridisation_at(nodes)
        can_refine = unresolved > tolerance and len(grid.energies) < most
        # On the first pass the lines are still far from their places.
        if can_refine and change < math.inf:
            grid, kernel = grid.refined(missed > missed.max() / 10), None
            # The next change is partly the new grid's, and says nothing of the contraction.
            change = 1.0
        residual = max(unsettled, unresolved)
        spectrum = replace(spectrum, grid=grid, nodes=nodes, mean_hybridisation=mean)
        spectrum = replace(spectrum, weights=weights, throughputs=throughputs, residual=residual)
        if unsettled <= tolerance and not can_refine:
            break
    return spectrum


def _change(before: Spectrum[AnyCell], weights: Floats, throughputs: Floats) -> float:
    """The larger of the relative change in Z, and the rms of that in the sites' conductances."""
    if not before.weights.any():
        return math.inf
    known = (throughputs > 0) & (before.throughputs > 0)
    # An uncoupled site's is all rounding.
    known &= np.bincount(before.cell.bonds.ravel(), minlength=len(known)) > 0
    logs = np.log(throughputs[known] / before.throughputs[known])
    in_sites = math.sqrt(logs @ logs / max(len(logs), 1))
    return max(abs(math.log(weights.sum() / before.weights.sum())), in_sites)


def _phonon_kernel(grid: EnergyGrid, bath: LoneSite) -> tuple[Floats, Floats]:
    """Enough of the energies E to follow P, and P(E - E') dE' from each to all.

    Its terms are all positive, so tails keep their digits, which an FFT would lose.
    """
    spacing = min(bath.sideband_step, bath.frame.kT) / NODES
    nodes = grid.energies[np.unique(grid.energies // spacing, return_index=True)[1]]
    return nodes, bath.phonon_weights(nodes[:, None] - grid.energies) * grid.steps


def parts_for(sites: int) -> int:
    return min(max(sites // SITES_A_PART, 1), MOST_PARTS)


def summed_over_energies(
    spectrum: Spectrum[OrderedCell], add_up: Callable[[PartOfGrid], list[Floats]], team: Team
) -> list[Floats]:
    """Collective."""
    resolvent, diagonal = spectrum.cell.resolvent(), spectrum.diagonal
    parts = parts_for(diagonal.shape[1])

    def of_part(first: int) -> list[Floats]:
        return add_up((k, resolvent.whole(diagonal[k])) for k in range(first, len(diagonal), parts))

    return summed(team, of_part, parts)


def shifted_levels(spectrum: Spectrum[OrderedCell], team: Team) -> tuple[Floats, Floats]:
    """Collective. The levels, and the number of sites that each one's weight is spread over."""
    kT, bare = spectrum.kT, spectrum.cell.levels

    def add_up(part: PartOfGrid) -> list[Floats]:
        rho = np.zeros((len(bare), len(bare)))
        for number, green in part:
            rho -= 2 * spectrum.thermal[number] * green.imag
        return [rho]

    (shares,) = summed_over_energies(spectrum, add_up, team)
    weights = shares.diagonal().clip(1e-300)
    np.fill_diagonal(shares, weights)
    shares /= np.maximum(weights, weights[:, None])
    shares **= 2
    shares *= np.exp((bare.min() - bare) / kT).clip(1e-300)
    shares *= (weights / shares.sum(axis=1))[:, None]
    own = shares.sum(axis=0).clip(1e-300)
    shares /= own
    iprs = 1 / np.einsum("mn,mn->n", shares, shares).clip(1 / len(bare))
    return -kT * (np.log(own) + spectrum.log_scale), iprs
