"""Each site's level as coupling shifts it, such that the levels' Boltzmann weights add up to Z.

A site next to a trap owes most of its weight to the trap's tail, and must not count as a second
trap. So each site's weight is shared among the sites n whose states reach it, as

    exp(-eps_n / kT) [rho_mn / max(rho_mm, rho_nn)]^2        rho = <A>, the thermal density matrix
"""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.ordered_cell import OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum
from dkmc_hpc.theories.green.whole_pass import Hand, summed_over_energies


def shifted_levels(spectrum: Spectrum[OrderedCell], team: Team) -> tuple[Floats, Floats]:
    """Collective. The levels, and the number of sites that each one's weight is spread over."""
    kT, bare = spectrum.kT, spectrum.cell.levels

    def add_up(hand: Hand) -> list[Floats]:
        rho = np.zeros((len(bare), len(bare)))
        for number, green in hand:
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
