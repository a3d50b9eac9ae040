"""What a theory offers: always the states in which carriers rest, and perhaps their motion.

    Theory    states, from which carriers are counted
    Kinetic   also a supercell's network, which holds in a field
    Hopping   also the hops out of any region's states, for one carrier or a pair

A theory's fields are its own options.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kinds import Kind
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.blend import Blend, PairWindow
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.polaron_frame import Hamiltonian, PolaronFrame
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.team import Team
from dkmc_hpc.theories.network import DenseNetwork, Hops, Levels, ListedHops, Network, SparseNetwork

Ends = Literal["in_turn", "both", "as_given"]
# A solve has failed if it ends with more than so many times its tolerance.
UNSETTLED_TOLERANCES = 2


@dataclass(frozen=True, eq=False)
class States:
    """`vectors` is [site, state], or None where each state is one site.

    weights[k] is each state's mean of the k-th site value that the caller gave.
    """

    energies: Floats
    vectors: Floats | None
    iprs: Floats
    weights: Floats

    def amplitudes_on(self, sets: Floats, chosen: Ints) -> Floats:
        """[set, chosen state]: the sum of a state's amplitudes over each row of sets[set, site]."""
        return sets[:, chosen] if self.vectors is None else sets @ self.vectors[:, chosen]


@dataclass(frozen=True, eq=False)
class CarrierStates(States):
    """The states of one carrier. `residual` is their weights' relative error, if iterated."""

    medium: Medium
    region: Region
    hamiltonian: Hamiltonian
    centres: Floats
    residual: float = field(default=0.0, kw_only=True)

    @property
    def relaxed_energies(self) -> Floats:
        """The levels that the sites would have without their bonds."""
        return self.hamiltonian.diagonal

    @property
    def dressing(self) -> Floats | None:
        """Of a frame that is found anew on each landscape: `bond_dressing`, `undecided_share`."""
        return None

    @property
    def internal_energies(self) -> Floats:
        """Energies without the applied field's potential."""
        return self.energies - self.medium.potential(self.centres)

    @property
    def levels(self) -> Levels:
        sites = self.relaxed_energies
        return Levels(self.medium, self.energies, self.iprs, sites, self.centres, self.residual)

    def nearest(self, point: Floats) -> int:
        return int(np.argmin(((self.centres - point) ** 2).sum(axis=1)))


class HoppingStates(States, ABC):
    @abstractmethod
    def hops(self, sources: Ints) -> Hops: ...


class HoppingCarrierStates(CarrierStates, HoppingStates):
    @abstractmethod
    def all_hops(self, force: Floats | None = None) -> Hops:
        """A `force` that is not in the Hamiltonian adds its work to what each hop releases."""


@dataclass(frozen=True, kw_only=True)
class Theory(Kind, ABC):
    """coherent            carriers interfere with themselves round a supercell
    delocalised         states spread over sites, so a tile needs a window round its core
    in_polaron_frame    it dresses the couplings
    in_full_frame       it dresses them all by kappa, and so needs a super-Ohmic bath to delocalise
    varies_its_frame    it finds a frame for each site of each landscape
    folds_bonds         it needs no nearest images, so a bond may be over half a supercell long
    takes_snapshots     it follows couplings that fluctuate, in the steady state at zero field
    takes_hopping_rate  the keys hopping_rate and attempt_frequency choose its rates
    """

    coherent: ClassVar[bool] = False
    delocalised: ClassVar[bool]
    in_polaron_frame: ClassVar[bool] = True
    in_full_frame: ClassVar[bool] = True
    varies_its_frame: ClassVar[bool] = False
    folds_bonds: ClassVar[bool] = False
    takes_snapshots: ClassVar[bool] = False
    takes_hopping_rate: ClassVar[bool] = False

    @property
    def tolerance(self) -> float:
        """The relative error that its own numerics may leave."""
        return 0.0

    def has_settled(self, residual: Any) -> Any:
        """For each estimate of what they have left."""
        return residual <= UNSETTLED_TOLERANCES * self.tolerance

    def dressed(self, frame: PolaronFrame, couplings: Floats) -> Floats:
        """The couplings of its Hamiltonian, or a bound on them."""
        return frame.kappa * couplings if self.in_full_frame else couplings

    def rate(self, frame: PolaronFrame, couplings: Floats, released: Floats) -> Floats:
        """Of a hop between two sites that are weakly coupled, in 1/fs."""
        return site_rates.polaron(frame, couplings, released)

    @abstractmethod
    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> CarrierStates: ...

    def shared_states(
        self, medium: Medium, landscape: Landscape, region: Region, team: Team
    ) -> CarrierStates:
        """Collective. Unless a theory can divide that work, each member does all of it."""
        return self.carrier_states(medium, landscape, region)

    def largest_team(self, sites: int, fluctuates: bool) -> int:
        """The most ranks that can share the equations of one supercell."""
        return 1


@dataclass(frozen=True, kw_only=True)
class MixingEnds(Theory):
    """It cancels a supercell's interference by its `ends`.

    Landscapes take periodic and antiperiodic ones `in_turn`, on each axis. A crystal has the mean
    of `both`, and the user's sample is solved `as_given`.
    """

    coherent = delocalised = True

    ends: Ends = "as_given"

    def flipped_axes(self, medium: Medium, landscape: Landscape) -> Ints:
        """1 for each axis on which the landscape has antiperiodic ends."""
        return (landscape.number >> np.arange(medium.dimension) & 1) * (self.ends == "in_turn")


class Kinetic(Theory):
    @abstractmethod
    def network(
        self,
        medium: Medium,
        landscape: Landscape,
        region: Region,
        states: Callable[[], CarrierStates],
        team: Team,
    ) -> Network:
        """Collective, for a whole sample. It may call `states`, which a sweep's fields share."""


class Hopping(Kinetic):
    @abstractmethod
    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> HoppingCarrierStates: ...

    @abstractmethod
    def pair_states(self, blend: Blend, window: PairWindow, site_values: Floats) -> HoppingStates:
        """A site is here a configuration of the pair, and site_values is [site, value]."""

    def network(
        self,
        medium: Medium,
        landscape: Landscape,
        region: Region,
        states: Callable[[], CarrierStates],
        team: Team,
    ) -> Network:
        found, cell, force = states(), medium.geometry.enclosure, medium.force
        assert isinstance(found, HoppingCarrierStates)
        hops = found.all_hops(force if found.medium.force is None else None)
        if not isinstance(hops, ListedHops):
            steps = cell.steps_between(found.centres)
            return DenseNetwork(found.levels, hops.matrix(), steps, force=force)
        ends = hops.rows.astype(np.int32), hops.columns.astype(np.int32)
        steps = cell.shortest(found.centres[ends[1]] - found.centres[ends[0]]).T
        steps = np.ascontiguousarray(steps)
        return SparseNetwork(found.levels, hops.rates, steps, *ends, force=force)
