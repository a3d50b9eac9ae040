"""The `Plan`: all that was chosen or measured for one point. It is stored with the result."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dkmc_hpc.bulk.clusters import Span
from dkmc_hpc.bulk.in_time import TrapPlan
from dkmc_hpc.bulk.long_waves import LongWaves
from dkmc_hpc.bulk.steady_state import SteadyPlan
from dkmc_hpc.bulk.sums import EnergyAxis
from dkmc_hpc.inputs.settings import Settings, method_of
from dkmc_hpc.methods import MOMENTS, OPENED, STEADY_STATE, STITCHED, WHOLE, Method
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.theories.green.theory import Spectra
from dkmc_hpc.theories.secular import HopLimits, always_double
from dkmc_hpc.theories.theory import Ends, Theory
from dkmc_hpc.units import FS_PER_S

# Up to this many states, single precision saves too little to be worth any risk.
SMALL_WINDOW = 100
# The least dressed coupling, over the disorder, for windows up to and above LARGE_WINDOW states.
LEAST_HYBRIDISATION, LEAST_IN_A_LARGE_WINDOW, LARGE_WINDOW = 0.02, 0.05, 500

# Fields that files store under the names of an earlier release.
STORED_AS = {"rough_landscapes": "companions", "small_shape": "cluster", "size_scan": "ladder"}


@dataclass(frozen=True, kw_only=True)
class Facts:
    """`sites` has each axis of a lattice, or a morphology's count. Other lists have a value for
    each axis or carrier. The typical coupling is that of a typical site's strongest bond."""

    sites: list[int | None]
    disorder_meV: list[float]
    typical_coupling_meV: list[float]
    largest_coupling_meV: float
    reorganisation_meV: list[float]
    spacing_nm: list[float]
    neighbours: float = 0
    percolates: Sequence[bool] = ()
    mean_energy_meV: float | None = None
    # Of a morphology: a typical site's shortest bond, the median and the longest of all, and the
    # sites in no cluster that crosses the sample.
    nearest_nm: float | None = None
    median_bond_nm: float | None = None
    longest_nm: float | None = None
    cut_off_sites: int = 0
    isolated_sites: int = 0
    largest_cluster: int | None = None
    # Each type's share of the sites, and the copies of a cell that was repeated.
    types: dict[str, float] | None = None
    repeat: list[int] | None = None
    # Of a blend: the mean length for which a line stays in the rarer phase.
    domain_size_nm: float | None = None
    # The largest sigma_J at the run's temperature, if the run takes any.
    dynamic_disorder_meV: float | None = None
    # Whether it is a crystal of layers that no bond joins.
    is_layered: bool = False


def percolation(facts: Facts) -> str:
    if not any(facts.percolates):
        return "do not percolate"
    if all(facts.percolates):
        return "percolate"
    axes = [str(axis) for axis, crossed in enumerate(facts.percolates, start=1) if crossed]
    return f"percolate only along ax{'is' if len(axes) == 1 else 'es'} {' and '.join(axes)}"


def single_precision_suffices(dressed: float, disorder: float, states: int) -> bool:
    least = LEAST_HYBRIDISATION if states <= LARGE_WINDOW else LEAST_IN_A_LARGE_WINDOW
    return states > SMALL_WINDOW and dressed > least * disorder


@dataclass(frozen=True, kw_only=True)
class ScannedSize:
    """A supercell that planning tried, its relative bias from interference, and a crystal's D."""

    shape: list[int]
    bias: float
    diffusion_cm2_s: float | None = None


@dataclass(frozen=True, kw_only=True)
class Windows:
    """The tiles' core, the window round it, and any limits on hops, all in spacings.

    A pair's window may be the `window_states` configurations that matter most within the radii.
    """

    core: int = 1
    hamiltonian_radius: float | None = None
    rounded_window: bool = True
    thinned_window: bool = False
    hopping_radius: float | None = None
    overlap_radius: float | None = None
    exciton_hamiltonian_radius: float | None = None
    exciton_hopping_radius: float | None = None
    window_states: int | None = None


@dataclass(frozen=True, kw_only=True)
class Foreseen:
    """What warnings compare a result with. It changes no sum.

    gaussian_width    that of the density of states in meV, if it is about Gaussian
    thermal_energies  a carrier's mean energy in equilibrium at T, and at the much higher
                      temperature from which the Einstein relation is taken to fail
    far_share         the share of the transport that far hops are expected to carry
    disorder_in_kT    sigma / kT, where a supercell's bias in equilibrium can be told from it
    window_growth     the log of a pair's escape rates over those in a quarter of its window
    needed_bytes      the memory of one landscape, by a theory without hops
    remedy            how to get a result where hops between eigenstates have no limit
    reach             in time, about how many spacings carriers go along each axis
    length_bias       the supercell's relative bias, as doubling each axis showed it
    line_width_bias   the relative bias from the width that Green's functions add to a line
    dilute_density    the carriers a site below which a dilute steady state holds
    """

    gaussian_width: float | None = None
    thermal_energies: list[float] | None = None
    far_share: float | None = None
    disorder_in_kT: float | None = None
    window_growth: float | None = None
    needed_bytes: int | None = None
    remedy: str | None = None
    reach: list[float] | None = None
    length_bias: float = 0.0
    line_width_bias: float | None = None
    dilute_density: float | None = None


# A file stores the fields of these parts beside the plan's own.
_PARTS = {"windows": Windows, "traps": TrapPlan, "steady": SteadyPlan, "foreseen": Foreseen}


@dataclass(frozen=True, kw_only=True)
class Plan:
    # The sample. If `bulk`, it stands for an endless material and is none of the user's. Nothing is
    # drawn on a `fixed_landscape`, or on `fixed_frames`: snapshots, which landscapes take in turn.
    shape: list[int | None]
    spacing_nm: list[float]
    boundary: str = "open"
    start: str = "centre"
    bulk: bool = False
    fixed_landscape: bool = False
    frames: int = 1
    fixed_frames: bool = False
    # How couplings that fluctuate are taken. With `fixed_means`, nothing is drawn but their
    # snapshots. A crystal then has the `repeat` that was chosen, if its input gave none.
    fluctuations: str | None = None
    coupling_snapshots: int = 0
    fixed_means: bool = False
    repeat: list[int] | None = None
    # Of dipolar disorder: what the supercell lacks, and the result is corrected for.
    long_waves: LongWaves | None = None
    # A sheet's or a chain's is that of a cube of its spacing.
    site_volume_nm3: float | None = None
    # A film's thickness in spacings, and its end_time if that was typed and yet is the default.
    film_sites: float | None = None
    flight_seconds: float | None = None

    # The theory. A Miller-Abrahams hop over the `attempt_coupling`, in meV, has attempt_frequency.
    kappa: float
    attempt_coupling: float | None = None
    spectra: Spectra | None = None
    site_classes: int | None = None
    ends: Ends = "as_given"
    # A short ring is followed in time on so many copies. A field that is too weak to resolve is
    # solved so many times as strong.
    copies: int = 1
    field_factor: float = 1.0
    double_precision: bool = False

    # The solver. A route replaces the method's usual one, and has a kind of supercell.
    route: str | None = None
    supercell: str = WHOLE
    trajectories: int = 1
    over_lifetime: bool = False
    windows: Windows = Windows()
    traps: TrapPlan = TrapPlan()
    steady: SteadyPlan = SteadyPlan()
    # The states that are found at once, and the relative bias from that.
    window_sites: int | None = None
    window_bias: float | None = None
    # Runs of [seed, first landscape, count] that a merge put together.
    pooled: list[list[int]] = field(default_factory=list)

    # For the user. The first release stored neither the material nor the files.
    size_scan: list[ScannedSize] = field(default_factory=list)
    foreseen: Foreseen = Foreseen()
    material: Facts | None = None
    files: list[str] = field(default_factory=list)
    # What was chosen because the input left it open, in words; and the warnings.
    choices: list[str] = field(default_factory=list)
    notes: list[str]

    @classmethod
    def from_stored(cls, cutoffs: Mapping[str, Any]) -> "Plan":
        own_names = {name: own for own, name in STORED_AS.items()}
        flat = {own_names.get(name, name): value for name, value in _upgraded(cutoffs).items()}
        flat["material"] = Facts(**flat["material"]) if flat.get("material") else None
        for unused in ("settled_nm", "cost"):
            flat.pop(unused, None)
        spectra = dict(flat.get("spectra") or {})
        # Some files keep the ends among the spectra.
        flat.setdefault("ends", spectra.pop("ends", cls.ends))
        flat["spectra"] = Spectra(**spectra) if spectra else None
        flat["long_waves"] = LongWaves(**waves) if (waves := flat.get("long_waves")) else None
        flat["energy_axis"] = EnergyAxis(**axis) if (axis := flat.get("energy_axis")) else None
        flat["size_scan"] = [ScannedSize(**size) for size in flat.get("size_scan", ())]
        flat["clusters"] = flat["clusters"] and [Span(**span) for span in flat["clusters"]]
        for name, part in _PARTS.items():
            flat[name] = part(**{key: flat.pop(key) for key in vars(part()) if key in flat})
        return cls(**flat)

    def stored(self) -> dict[str, Any]:
        """What files and Result.cutoffs hold."""
        flat = dataclasses.asdict(self)
        for name in _PARTS:
            flat |= flat.pop(name)
        flat["material"] = flat["material"] or {}
        return {STORED_AS.get(name, name): value for name, value in flat.items()}

    def method(self, settings: Settings) -> Method:
        return method_of(settings).along(self.route, self.supercell)

    def theory(self, settings: Settings) -> Theory:
        """With those of these options that it has."""
        method = method_of(settings)
        # Nothing averages rounding out with one start, and a whole sample is meant to be exact.
        is_exact = self.has_one_start or self.double_precision or method.sample.whole
        options = {
            "hopping_rate": settings.hopping_rate,
            "attempts_per_fs": (settings.attempt_frequency or 0) / FS_PER_S,
            "attempt_coupling": self.attempt_coupling,
            "limits": self.limits,
            "single_precision": always_double if is_exact else single_precision_suffices,
            "spectra": self.spectra,
            "ends": self.ends,
            "site_classes": self.site_classes,
            "start": self.start if self.over_lifetime or not settings.is_steady else None,
            "copies": self.copies,
            "coupling_snapshots": self.coupling_snapshots,
        }
        own = (option.name for option in dataclasses.fields(method.theory))
        chosen: dict[str, Any] = {name: options.get(name) for name in own}
        return method.theory(**{name: value for name, value in chosen.items() if value})

    def largest_team(self, settings: Settings) -> int:
        """The most ranks that can share one landscape."""
        if self.method(settings).solver.walks:
            return self.trajectories
        theory = self.theory(settings)
        return theory.largest_team(self.window_sites or 0, bool(self.coupling_snapshots))

    def with_notes(self, *notes: str) -> "Plan":
        return replace(self, notes=[*self.notes, *notes])

    def with_windows(self, **changes: Any) -> "Plan":
        return replace(self, windows=replace(self.windows, **changes))

    def with_traps(self, **changes: Any) -> "Plan":
        return replace(self, traps=replace(self.traps, **changes))

    def foreseeing(self, **changes: Any) -> "Plan":
        return replace(self, foreseen=replace(self.foreseen, **changes))

    def with_steady(self, **changes: Any) -> "Plan":
        return replace(self, steady=replace(self.steady, **changes))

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
        return is_drawn and not (self.fixed_landscape or self.fixed_means)

    @property
    def is_pooled(self) -> bool:
        """Whether the landscapes are one sample, with other snapshots of its couplings."""
        return self.fixed_means and self.frames == 1

    @property
    def averages_starts(self) -> bool:
        """Whether a landscape's row is a mean over many starts, or else is strongly skewed."""
        return self.start == "anywhere" or self.fixed_landscape

    @property
    def has_one_start(self) -> bool:
        """Whether all trajectories set out from the same state, so that no error averages out."""
        return self.fixed_landscape and self.start == "centre"

    @property
    def window(self) -> WindowShape:
        own = self.windows
        return WindowShape(
            own.core, own.hamiltonian_radius or 1.0, own.rounded_window, own.thinned_window
        )

    @property
    def limits(self) -> HopLimits:
        return HopLimits(
            self.windows.hopping_radius or math.inf, self.windows.overlap_radius or math.inf
        )


def is_from_an_earlier_release(cutoffs: Mapping[str, Any]) -> bool:
    return "clusters" not in cutoffs


def _upgraded(cutoffs: Mapping[str, Any]) -> dict[str, Any]:
    """Format 2 had a route for each kind of steady state, and one pair of levels."""
    stored = dict(cutoffs)
    if not is_from_an_earlier_release(cutoffs):
        return stored
    stored.pop("localised_companions", None)
    stored["clusters"] = None
    stored["levels"] = [[stored.pop("fermi_level", None), stored.pop("driven_level", None)]]
    kind, _, route = (stored.get("route") or "").partition("_")
    if route in (MOMENTS, STEADY_STATE):
        stored |= {"route": route, "supercell": kind if kind in (OPENED, STITCHED) else WHOLE}
    return stored
