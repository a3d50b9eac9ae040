"""Everything that was chosen or calibrated for one point. It is stored with the result."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dkmc_hpc.bulk.clusters import Span
from dkmc_hpc.methods import MOMENTS, OPENED, STEADY_STATE, STITCHED, WHOLE, Method
from dkmc_hpc.planning.facts import Facts
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.spec.settings import Settings, method_of
from dkmc_hpc.theories.theory import HopLimits, Spectra


@dataclass(frozen=True, kw_only=True)
class ScannedSize:
    """A period that planning tried, its relative bias from interference, and a crystal's D."""

    shape: list[int]
    bias: float
    diffusion_cm2_s: float | None = None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Radii and the core are in spacings. `window_bias` is relative, and negative if short.

    attempt_coupling  the |J| in meV that hops at attempt_frequency
    thermal_energies  a carrier's mean energy in equilibrium at T, and at the much higher
                      temperature from which the Einstein relation is taken to fail
    pooled            runs of [seed, first landscape, count] that a merge put together
    route             the solver of a supercell, in place of the method's usual sample and solver
    supercell         how that supercell gets its states
    bulk              the period stands for an endless material, and is no sample of the user's
    trap_energy       the site energy of the traps that carriers just escape by the end
    linked            periods exchange carriers
    planted           each is solved again with rare traps planted in it
    companions        further landscapes that are solved roughly beside each, from the lowest
                      rough_share of their states
    over_lifetime     an exciton's spread is also averaged over its lifetime
    far_share         the share of the transport that far hops are expected to carry
    disorder_in_kT    sigma / kT, where a period's bias in equilibrium can be told from it
    cluster           the small period on which the steady state's partition sum is found
    barriers          the width and height of each that is planted in a chain
    ladder            the periods on which a coherent theory was tried, until it had settled
    spectra           how Green's functions are found
    site_volume_nm3   a sheet's or a chain's is that of a cube of its spacing
    clusters          those of a morphology that a steady state solves apart
    levels            their Fermi levels, as in bulk.steady_state.SteadyGoal
    film_sites        a film's thickness in spacings
    flight_seconds    its end_time, where that was typed and yet equals the default
    frames            the snapshots that the landscapes take in turn
    fixed_frames      nothing is drawn on them
    material, files   what was read; the first release stored neither
    """

    shape: list[int | None]
    spacing_nm: list[float]
    kappa: float
    boundary: str = "open"
    start: str = "centre"
    gaussian_width: float | None = None
    fixed_landscape: bool = False
    trajectories: int = 1
    core: int = 1
    hamiltonian_radius: float | None = None
    rounded_window: bool = True
    thinned_window: bool = False
    window_sites: int | None = None
    hopping_radius: float | None = None
    overlap_radius: float | None = None
    exciton_hamiltonian_radius: float | None = None
    exciton_hopping_radius: float | None = None
    window_bias: float | None = None
    attempt_coupling: float | None = None
    thermal_energies: list[float] | None = None
    route: str | None = None
    supercell: str = WHOLE
    bulk: bool = False
    trap_energy: float | None = None
    linked: bool = False
    planted: bool = False
    companions: int = 0
    rough_share: float | None = None
    over_lifetime: bool = False
    far_share: float | None = None
    disorder_in_kT: float | None = None
    double_precision: bool = False
    cluster: list[int] | None = None
    barriers: list[list[float]] = field(default_factory=list)
    ladder: list[ScannedSize] = field(default_factory=list)
    spectra: Spectra | None = None
    site_volume_nm3: float | None = None
    clusters: list[Span] | None = None
    levels: list[tuple[float | None, float | None]] = field(default_factory=lambda: [(None, None)])
    film_sites: float | None = None
    flight_seconds: float | None = None
    frames: int = 1
    fixed_frames: bool = False
    pooled: list[list[int]] = field(default_factory=list)
    material: Facts | None = None
    files: list[str] = field(default_factory=list)
    notes: list[str]

    @classmethod
    def from_stored(cls, cutoffs: Mapping[str, Any]) -> "Plan":
        stored = _upgraded(cutoffs)
        stored["material"] = Facts(**stored["material"]) if stored.get("material") else None
        stored["spectra"] = Spectra(**stored["spectra"]) if stored.get("spectra") else None
        stored["ladder"] = [ScannedSize(**size) for size in stored.get("ladder", ())]
        stored["clusters"] = stored["clusters"] and [Span(**span) for span in stored["clusters"]]
        stored["levels"] = [tuple(pair) for pair in stored["levels"]]
        return cls(**stored)

    def stored(self) -> dict[str, Any]:
        """What files and Result.cutoffs hold."""
        fields = dataclasses.asdict(self)
        return fields | {
            "material": fields["material"] or {},
            "levels": list(map(list, self.levels)),
        }

    def method(self, settings: Settings) -> Method:
        return method_of(settings).along(self.route, self.supercell)

    def with_notes(self, *notes: str) -> "Plan":
        return dataclasses.replace(self, notes=[*self.notes, *notes])

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def volume(self) -> int:
        """Sites, with an unbounded axis counted as one."""
        return math.prod(size or 1 for size in self.shape)

    @property
    def draws_nothing(self) -> bool:
        return self.fixed_landscape or self.fixed_frames

    @property
    def stands_for_more(self) -> bool:
        """Whether the landscapes are pieces of one material, and not samples of their own."""
        is_drawn = self.material is not None and self.material.mean_energy_meV is None
        return is_drawn and not self.fixed_landscape

    @property
    def averages_starts(self) -> bool:
        """Whether a landscape's row is a mean over many starts, or else is strongly skewed."""
        return self.start == "anywhere" or self.fixed_landscape

    @property
    def is_summed_by_the_master(self) -> bool:
        """Its rows take complex products and logarithms, whose last bits follow an array's size."""
        return self.route is not None

    @property
    def has_one_start(self) -> bool:
        """Whether all trajectories set out from the same state, so that no error averages out."""
        return self.fixed_landscape and self.start == "centre"

    @property
    def window(self) -> WindowShape:
        return WindowShape(
            self.core, self.hamiltonian_radius or 1.0, self.rounded_window, self.thinned_window
        )

    @property
    def limits(self) -> HopLimits:
        return HopLimits(self.hopping_radius or math.inf, self.overlap_radius or math.inf)


def is_from_an_earlier_release(cutoffs: Mapping[str, Any]) -> bool:
    return "clusters" not in cutoffs


def _upgraded(cutoffs: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 had a route for each kind of steady state, and one pair of levels."""
    stored = dict(cutoffs)
    if not is_from_an_earlier_release(cutoffs):
        return stored
    stored.pop("localised_companions", None)
    stored["clusters"] = None
    stored["levels"] = [(stored.pop("fermi_level", None), stored.pop("driven_level", None))]
    kind, _, route = (stored.get("route") or "").partition("_")
    if route in (MOMENTS, STEADY_STATE):
        stored |= {"route": route, "supercell": kind if kind in (OPENED, STITCHED) else WHOLE}
    return stored
