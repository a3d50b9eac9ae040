"""Localised theories, as in ordinary KMC: each site is a state, and carriers hop along bonds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.blend import Blend, PairWindow
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.polaron_frame import Hamiltonian, PolaronFrame
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.network import ListedHops
from dkmc_hpc.theories.theory import Hopping, HoppingCarrierStates, HoppingStates

# From a polaron frame, the bare couplings and the energies released, to rates in 1/fs.
SiteRate = Callable[[PolaronFrame, Floats, Floats], Floats]


class Localised(Hopping):
    """Such a theory is its rate, and nothing more."""

    delocalised = False

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> "SiteStates":
        hamiltonian = medium.hamiltonian(landscape, region)
        return SiteStates(
            energies=hamiltonian.diagonal,
            vectors=None,
            iprs=np.ones(len(region.ids)),
            weights=np.array(site_values, float),
            medium=medium,
            region=region,
            hamiltonian=hamiltonian,
            centres=region.positions,
            rate=self.rate,
        )

    def pair_states(
        self, blend: Blend, window: PairWindow, site_values: Floats
    ) -> "SitePairStates":
        hamiltonian = window.hamiltonian
        return SitePairStates(
            energies=hamiltonian.diagonal,
            vectors=None,
            iprs=np.ones(len(site_values)),
            weights=site_values.T,
            hamiltonian=hamiltonian,
            frames=blend.frames,
            channels=window.moves[:, 0],
            rate=self.rate,
        )


@dataclass(frozen=True, kw_only=True)
class StandardHopping(Localised):
    """A Miller-Abrahams hop over the `attempt_coupling`, in meV, has the rate `attempts_per_fs`."""

    takes_hopping_rate = True

    hopping_rate: str = "polaron"
    attempts_per_fs: float = 0
    attempt_coupling: float = 0

    def rate(self, frame: PolaronFrame, couplings: Floats, released: Floats) -> Floats:
        if self.hopping_rate == "miller_abrahams":
            return site_rates.miller_abrahams(
                frame, self.attempts_per_fs, self.attempt_coupling, couplings, released
            )
        law = site_rates.marcus if self.hopping_rate == "marcus" else site_rates.polaron
        return law(frame, couplings, released)


@dataclass(frozen=True, eq=False)
class SiteStates(HoppingCarrierStates):
    rate: SiteRate

    def hops(self, sources: Ints) -> ListedHops:
        return _along_bonds(self.hamiltonian, sources, self._on_bonds)

    def all_hops(self, force: Floats | None = None) -> ListedHops:
        work = None if force is None else self.region.bond_vectors @ force
        return _along_bonds(self.hamiltonian, np.arange(len(self.energies)), self._on_bonds, work)

    def _on_bonds(self, bonds: Ints, released: Floats) -> Floats:
        couplings, baths = self.hamiltonian.couplings[bonds], self.medium.baths
        if baths is None:
            return self.rate(self.medium.frame, couplings, released)
        pairs = baths.pair_numbers(self.hamiltonian)[bonds]
        return _by_frame(self.rate, baths.pair_frames, pairs, couplings, released)


@dataclass(frozen=True, eq=False)
class SitePairStates(HoppingStates):
    """channels[bond] says which of the `frames` belongs to the particle that moves."""

    hamiltonian: Hamiltonian
    frames: Sequence[PolaronFrame]
    channels: Ints
    rate: SiteRate

    def hops(self, sources: Ints) -> ListedHops:
        def on_bonds(bonds: Ints, released: Floats) -> Floats:
            channels, couplings = self.channels[bonds], self.hamiltonian.couplings[bonds]
            return _by_frame(self.rate, self.frames, channels, couplings, released)

        return _along_bonds(self.hamiltonian, sources, on_bonds)


def _by_frame(
    rate: SiteRate,
    frames: Sequence[PolaronFrame],
    numbers: Ints,
    couplings: Floats,
    released: Floats,
) -> Floats:
    """The rates of hops that each have the frame of their number."""
    rates = np.zeros(len(numbers))
    for number, frame in enumerate(frames):
        if (mine := numbers == number).any():
            rates[mine] = rate(frame, couplings[mine], released[mine])
    return rates


def _along_bonds(
    hamiltonian: Hamiltonian,
    sources: Ints,
    rates: Callable[[Ints, Floats], Floats],
    work: Floats | None = None,
) -> ListedHops:
    """Every hop that leaves a source. `rates` gets their bonds, and the energies released."""
    energies, bonds = hamiltonian.diagonal, hamiltonian.bonds
    row_of = np.full(len(energies), -1)
    row_of[sources] = np.arange(len(sources))
    starts, ends = bonds.T.ravel(), bonds[:, ::-1].T.ravel()
    rows = row_of[starts]
    chosen = np.flatnonzero(rows >= 0)
    starts, ends = starts[chosen], ends[chosen]
    released = energies[starts] - energies[ends]
    if work is not None:
        released += np.concatenate((work, -work))[chosen]
    found = rates(chosen % max(len(bonds), 1), released)
    return ListedHops(rows[chosen], ends, found, (len(sources), len(energies)))
