"""What every theory gives: the states of a region, and the hops between them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kinds import Kind
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.blend import Blend, PairWindow
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.polaron_frame import Hamiltonian, PolaronFrame
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.hops import Hops


@dataclass(frozen=True)
class HopLimits:
    """Optional truncations of the rates, in spacings."""

    hopping_radius: float = math.inf
    overlap_radius: float = math.inf


UNLIMITED = HopLimits()

Ends = Literal["in_turn", "both", "as_given"]


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """How Green's functions are to be found.

    line_width  the rms width that the zero-phonon line is given, in meV
    tolerance   the relative error that the grid of energies and the iteration may leave
    density     carriers a site; lines are resolved as far up as these fill them
    """

    line_width: float = 2.0
    tolerance: float = 0.01
    density: float | None = None


# From the dressed coupling, the disorder and the number of states: may they be found in float32?
PrecisionRule = Callable[[float, float, int], bool]


def always_double(dressed: float, disorder: float, states: int) -> bool:
    return False


@dataclass(frozen=True, eq=False)
class States(ABC):
    """`vectors` is [site, state], or None where each state is one site.

    weights[k] is each state's mean of the k-th site value that the caller gave.
    """

    energies: Floats
    vectors: Floats | None
    iprs: Floats
    weights: Floats

    @abstractmethod
    def hops(self, sources: Ints) -> Hops: ...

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

    @abstractmethod
    def all_hops(self, force: Floats | None = None) -> Hops:
        """A `force` that is not in the Hamiltonian adds its work to what each hop releases."""

    def nearest(self, point: Floats) -> int:
        return int(np.argmin(((self.centres - point) ** 2).sum(axis=1)))


@dataclass(frozen=True, kw_only=True)
class Theory(Kind, ABC):
    """The fields are what the input and the plan say of the rates; a theory uses those it needs.

    coherent            it keeps the coherences between states, so they need no centres
    delocalised         states spread over sites, so a tile needs a window round its core
    in_polaron_frame    it dresses the couplings
    in_full_frame       it dresses them all by kappa, and so needs a super-Ohmic bath to delocalise
    folds_bonds         it needs no nearest images, so a bond may be over half a supercell long
    takes_hopping_rate  the keys hopping_rate and attempt_frequency choose its rates
    rough_share         if given, only about this lowest share of the states is found, and roughly
    ends                landscapes take periodic and antiperiodic ends `in_turn`, on each axis; a
                        crystal has the mean of `both`; and the user's sample is solved `as_given`
    site_classes        where each site has its own frame, the most that get spectra of their own
    """

    coherent: ClassVar[bool] = False
    delocalised: ClassVar[bool]
    in_polaron_frame: ClassVar[bool] = True
    in_full_frame: ClassVar[bool] = True
    folds_bonds: ClassVar[bool] = False
    takes_hopping_rate: ClassVar[bool] = False

    hopping_rate: str = "polaron"
    attempts_per_fs: float = 0
    attempt_coupling: float = 0
    limits: HopLimits = UNLIMITED
    single_precision: PrecisionRule = always_double
    rough_share: float | None = None
    spectra: Spectra = Spectra()
    ends: Ends = "as_given"
    site_classes: int = 1

    def flipped_axes(self, medium: Medium, landscape: Landscape) -> Ints:
        """1 for each axis on which the landscape has antiperiodic ends."""
        return (landscape.number >> np.arange(medium.dimension) & 1) * (self.ends == "in_turn")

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

    @abstractmethod
    def pair_states(self, blend: Blend, window: PairWindow, site_values: Floats) -> States:
        """A site is here a configuration of the pair, and site_values is [site, value]."""
