"""Each site's binding w, found together with the Hamiltonian that it gives.

    H~_mn = J_mn exp(-phi_m(0) / 2 - phi_n(0) / 2)
    H~_nn = relaxed level + int dE S(E) (1 - F_n)^2 / E
    w_n = max(0, -sum_{m != n} H~_nm rho_mn / rho_nn),    rho = exp(-H~ / kT)

A solution is a minimum of the free energy -kT ln Tr rho, which bounds the true one from above.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kernels import eigen
from dkmc_hpc.model.partial_polaron import PartialPolaron
from dkmc_hpc.model.polaron_frame import Hamiltonian

# The iteration ends once no site's dressing, or level in kT, moves by more than this.
TOLERANCE, MOST_STEPS = 5e-4, 200
# A site that two frames dress or shift within this of each other is the same in both.
SAME_SITE = 0.03
# A state's share of a site below this is rounding, which a deep trap's weight would blow up.
NO_SHARE = 1e-28


@dataclass(frozen=True, eq=False)
class VariationalFrame:
    """`full` is the Hamiltonian in the full frame, and `bindings` are in meV."""

    bath: PartialPolaron
    full: Hamiltonian
    bindings: Floats

    @cached_property
    def _sites(self) -> Floats:
        return self.bath.dressing_and_shift(self.bindings)

    @property
    def dressings(self) -> Floats:
        """Of the sites. A bond's is the product of its ends'."""
        return np.asarray(self._sites[0])

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        kappa = self.dressings[self.full.bonds].prod(axis=1)
        return replace(self.full, diagonal=self.full.diagonal + self._sites[1], kappa=kappa)

    @cached_property
    def states(self) -> tuple[Floats, Floats]:
        hamiltonian = self.hamiltonian
        return eigen.diagonalise(hamiltonian.diagonal, hamiltonian.bonds, hamiltonian.dressed)

    @property
    def free_energy(self) -> float:
        energies, kT = self.states[0], self.bath.kT
        return float(energies[0] - kT * np.log(np.exp((energies[0] - energies) / kT).sum()))

    def improved(self) -> "VariationalFrame":
        """The sum in w is the site's level, less the mean energy of a carrier found there."""
        energies, vectors = self.states
        weights = np.exp(((energies[0] - energies) / self.bath.kT).clip(-600))
        shares = vectors**2
        shares[shares < NO_SHARE] = 0
        bindings = self.hamiltonian.diagonal - shares @ (weights * energies) / (shares @ weights)
        # Rounded, so that sites which a symmetry makes alike stay so to the last bit.
        return replace(self, bindings=bindings.clip(0).astype(np.float32).astype(float))

    def gaps_to(self, other: "VariationalFrame") -> Floats:
        return np.asarray((np.abs(self._sites - other._sites) / [[1], [self.bath.kT]]).max(axis=0))


def best_frame(bath: PartialPolaron, full: Hamiltonian) -> tuple[VariationalFrame, float]:
    """The better of the solutions that are reached from the full frame and from none.

    It comes with the share of the sites that differ between the two.
    """
    first, second = (
        VariationalFrame(bath, full, np.full(len(full.diagonal), binding))
        for binding in (0, np.inf)
    )
    first = _settled(first)
    second = _settled(second, first)
    best = min(first, second, key=lambda frame: frame.free_energy)
    return best, float(np.mean(first.gaps_to(second) > SAME_SITE))


def _settled(frame: VariationalFrame, known: VariationalFrame | None = None) -> VariationalFrame:
    """Or the `known` solution, as soon as the iteration is seen to lead there."""
    for _ in range(MOST_STEPS):
        frame, before = frame.improved(), frame
        if known is not None and frame.gaps_to(known).max() <= SAME_SITE:
            return known
        if frame.gaps_to(before).max() <= TOLERANCE:
            break
    return frame
