"""Check and plan a pair's run: the window of its two charges, and that of its exciton.

What a window of one shape takes from the yield is estimated from what it takes from each particle
alone. For windows that are chosen on each landscape, it follows from how much faster a pair hops in
them than in ones a quarter of their size.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import forbid
from dkmc_hpc.inputs.settings import Settings, method_of
from dkmc_hpc.model.blend import DONOR_EXCITON_DECAY, ELECTRON, EXCITON, HOLE, Blend, Phases
from dkmc_hpc.model.couplings import DipoleCouplings, FixedCouplings
from dkmc_hpc.model.energies import GaussianEnergies
from dkmc_hpc.model.geometry import Lattice, offsets_within
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.hop_reach import (
    LARGEST_WINDOW,
    HopReach,
    measure_reach,
    refuse_a_crystal,
    shortfall_note,
    smallest_sufficient,
    with_bias,
)
from dkmc_hpc.planning.plan import Plan, Windows
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem, survey_blend
from dkmc_hpc.planning.theory_choice import bath_notes, is_known_too_low
from dkmc_hpc.samples.pair_tiles import PairShape, PairTiles, PairTiling, SelectedTiling
from dkmc_hpc.samples.tiles import Tile
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.solvers.walk import Experiment, Explorer
from dkmc_hpc.team import Alone, Team, share_out
from dkmc_hpc.units import FS_PER_S

# All pairs of a landscape start alike, so new landscapes teach more than further trajectories.
TRAJECTORIES = 10
# A pair has twice the dimensions, and fills few of the cells that it could reach.
CORES, LOCALISED_CORES = {1: 4, 2: 1, 3: 1}, {1: 8, 2: 3, 3: 2}
# The largest windows that calibration picks by itself; a pair needs many tiles.
AFFORDABLE_CONFIGURATIONS = {1: 900, 2: 1100, 3: 1100}
# The smallest radius that is tried, and the step to the next, in spacings.
RADIUS_STEPS = {1: (4.0, 1.0), 2: (2.0, 0.5), 3: (2.0, 0.5)}
# How far apart an exciton's charges may be in its window: as far as is affordable. Plans do not
# store this, so files resume rightly only while it stays as it is.
EXCITON_SIZE = {1: 2, 2: 1, 3: 0}

# The yield's relative bias over the shortfall of one carrier's diffusion in the same window.
# Fitted to paired runs of the 1D and 2D examples at radii of 3 to 10; see "Pairs" in
# docs/validation.md. In 3D it is set so that a radius of 3 matches the usual chosen window.
CHARGE_SENSITIVITY = {1: 0.1, 2: 0.3, 3: 0.4}
# The exciton's, for each spacing that it starts from the interface: fitted in 1D at depths of 5
# and 20. It stops at the 1/2 of a yield that is proportional to sqrt(D).
EXCITON_SENSITIVITY_PER_DEPTH, MOST_EXCITON_SENSITIVITY = 0.008, 0.5
# In spacings: the exciton radii that are affordable.
EXCITON_RADII = {1: (5.0, 7.0, 10.0, 14.0, 20.0, 30.0), 2: (5.0,), 3: (5.0,)}
# In spacings: calibration keeps the dipole couplings that fit well within its probes.
PROBED_DIPOLE_RANGE = {1: 30, 2: 7, 3: 4}

USUAL_STATES = 128
# In spacings: how far each carrier's ball reaches. Few chosen configurations lie as far out.
BALL_RADII = {1: 30.0, 2: 8.0, 3: 5.0}
# In a run to a target. Each needs mostly new tiles, so a new landscape costs little more.
TRAJECTORIES_IN_CHOSEN_WINDOWS = 2
# Both are fitted; see "Pairs in 3D" in docs/validation.md. The log of the odds of separation
# rises by this, times the log of the escape rates.
ODDS_PER_RATE = 1.7
# What larger windows would still add to those rates, over their growth so far, at two growths.
GROWTHS, STILL_TO_COME = (0.05, 0.16), (1.0, 2.0)
# A yield that is estimated to be short by more than this has not converged.
NOT_CONVERGED = 0.1
# What is assumed of the yield before there is one.
EVEN_ODDS = 0.5

# Short walks, and how many of the configurations that each one meets are probed.
WALKS, PROBING_HOPS, PROBES_A_WALK = 32, 100, 3
# In kT. A bound pair escapes by hops that rise, so those that rise by less count little.
RISE = 4.0
WALK_BYTES = 2**27


def check_pair(blend: Blend, settings: Settings) -> None:
    if settings.exciton_hopping_radius and not settings.hopping_radius:
        raise InputError("exciton_hopping_radius: needs hopping_radius too")
    if settings.window_states:
        forbid(settings, "beside window_states", "core_size", "hopping_radius")
    core, d = settings.core_size or 1, blend.dimension
    charges, exciton = (
        min(radius or 0, 2 * blend.size)
        for radius in (settings.hamiltonian_radius, settings.exciton_hamiltonian_radius)
    )

    def is_vast(radius: float) -> bool:
        """Too large even to list."""
        return bool((WindowShape(core, radius).width - 1) ** d > LARGEST_WINDOW / 10)

    beyond = f"gives windows beyond the limit of {LARGEST_WINDOW:,} states"
    listed = 0 if settings.window_states else charges
    if is_vast(charges) or len(PairShape(core, listed).offsets(d)) > LARGEST_WINDOW:
        raise InputError(f"hamiltonian_radius: {beyond}")
    if is_vast(exciton):
        raise InputError(f"exciton_hamiltonian_radius: {beyond}")
    if method_of(settings).theory.delocalised:
        for name, medium in carriers_of(blend).items():
            refuse_a_crystal(medium, name)


def plan_pair(blend: Blend, settings: Settings, depth: float, notes: list[str], team: Team) -> Plan:
    """Collective. Excitons are made up to `depth` spacings from the interface."""
    d = blend.dimension
    draft = Plan(
        shape=[blend.size if blend.has_walls else None] * d,
        spacing_nm=[blend.spacing_nm] * d,
        kappa=blend.frames[ELECTRON].kappa,
        trajectories=settings.trajectory_iterations or TRAJECTORIES,
        # With a hopping radius the window is centred on the pair, as the basis of dKMC.jl is.
        windows=Windows(core=settings.core_size or (1 if settings.hopping_radius else CORES[d])),
        material=survey_blend(blend),
        notes=notes,
    )
    return _with_windows(draft, blend, settings, depth, team).with_notes(
        *_theory_notes(blend, settings)
    )


def _with_windows(draft: Plan, blend: Blend, settings: Settings, depth: float, team: Team) -> Plan:
    d = blend.dimension
    if selects_windows(blend, settings):
        return plan_selected(draft, blend, settings)
    # The exciton's radius and the core bound the dipole coupling, so all theories share them.
    exciton = ExcitonShortfall(blend, depth, draft.windows.core, team)
    exciton_radius = settings.exciton_hamiltonian_radius or settings.hamiltonian_radius
    exciton_radius = exciton_radius or exciton.radius_for((1 - settings.accuracy) / 2)
    if not method_of(settings).theory.delocalised:
        core = draft.windows.core if blend.has_excitons else LOCALISED_CORES[d]
        return _with_radii(draft.with_windows(core=core), blend, 1, exciton_radius)
    draft = draft.with_windows(
        hopping_radius=settings.hopping_radius,
        exciton_hopping_radius=settings.exciton_hopping_radius or settings.hopping_radius,
    )
    charges = charge_shortfall(blend, draft.windows.core, team)
    exciton_loss = exciton(exciton_radius)
    allowed = max(1 - settings.accuracy - exciton_loss, (1 - settings.accuracy) / 2)
    radius = settings.hamiltonian_radius or smallest_sufficient(
        _affordable_radii(draft, blend, exciton_radius), charges, allowed
    )
    assert radius is not None
    chosen = _with_radii(draft, blend, radius, exciton_radius)
    return _judged(chosen, settings, charges(radius), exciton_loss)


def _theory_notes(blend: Blend, settings: Settings) -> list[str]:
    """What is known of each carrier alone."""
    notes, label = [], method_of(settings).label
    for key, medium in carriers_of(blend).items():
        notes += bath_notes(medium)
        if is_known_too_low(Problem(medium, settings, False, np.zeros(blend.dimension), key)):
            notes.append(
                f"at these couplings, a lone carrier's steady transport by {label} is known to be "
                "too slow, often by many times. The yield is likely to be too low, but by how much "
                "is not known"
            )
    return list(dict.fromkeys(notes))


def _affordable_radii(draft: Plan, blend: Blend, exciton_radius: float) -> Iterator[float]:
    radius, step = RADIUS_STEPS[blend.dimension]
    yield radius
    while radius <= 2 * blend.size:
        radius += step
        sites = _with_radii(draft, blend, radius, min(radius, exciton_radius)).window_sites
        if (sites or 0) > AFFORDABLE_CONFIGURATIONS[blend.dimension]:
            return
        yield radius


def _judged(plan: Plan, settings: Settings, charge_loss: float, exciton_loss: float) -> Plan:
    shortfall = 1 - (1 - charge_loss) * (1 - exciton_loss)
    plan = with_bias(plan, shortfall)
    if settings.hopping_radius:
        return plan.with_notes(
            "hopping_radius cuts long hops, so the yield is short by more than window_bias"
        )
    if shortfall <= 1 - settings.accuracy:
        return plan
    note = shortfall_note(settings, shortfall, plan)
    if exciton_loss > shortfall / 2:
        note += "; most of this is the exciton's, set by exciton_hamiltonian_radius"
    return plan.with_notes(note)


def _with_radii(draft: Plan, blend: Blend, radius: float, exciton_radius: float) -> Plan:
    sized = draft.with_windows(
        hamiltonian_radius=float(radius),
        exciton_hamiltonian_radius=exciton_radius if blend.has_excitons else None,
    )
    # A typical window: around an exciton, or with each carrier a little way into its material.
    depth = min(2, blend.size // 2 - 1)
    typical = np.zeros(2 * blend.dimension, np.int64)
    typical[[0, blend.dimension]] = (-depth, -depth) if blend.has_excitons else (1 + depth, -depth)
    tiling = _shaped(replace(blend, phases=Phases.bilayer(blend.dimension, 1000)), sized)
    return replace(sized, window_sites=len(tiling.space(int(tiling.locate(typical)))[1]))


def pair_tiling(blend: Blend, plan: Plan) -> PairTiling | SelectedTiling:
    own = plan.windows
    if own.window_states is None:
        return _shaped(blend, plan)
    radii = own.hamiltonian_radius or 1, own.exciton_hamiltonian_radius or 0
    return SelectedTiling(blend, own.window_states, *radii)


def _shaped(blend: Blend, plan: Plan) -> PairTiling:
    radius = plan.windows.hamiltonian_radius or 1
    size = 0 if plan.windows.hopping_radius or radius == 1 else EXCITON_SIZE[blend.dimension]
    return PairTiling(
        blend,
        PairShape(plan.windows.core, radius, plan.windows.exciton_hamiltonian_radius or 0, size),
    )


def carriers_of(blend: Blend) -> dict[str, Medium]:
    """Each carrier alone in the material that it separates through, by its disorder's key."""
    d = blend.dimension
    lattice = Lattice((None,) * d, False, np.eye(d, dtype=np.int64))
    parts = {
        "acceptor_electron_disorder": (blend.lumo_width[1], blend.couplings[ELECTRON, 2], ELECTRON),
        "donor_hole_disorder": (blend.homo_width[0], blend.couplings[HOLE, 0], HOLE),
    }
    return {
        name: Medium(
            lattice,
            GaussianEnergies(float(width)),
            FixedCouplings(np.full(d, coupling)),
            blend.frames[channel],
            np.full(d, blend.spacing_nm),
        )
        for name, (width, coupling, channel) in parts.items()
    }


def charge_shortfall(blend: Blend, core: int, team: Team) -> Callable[[float], float]:
    lifetime = float(blend.lifetimes[0]) / FS_PER_S
    reaches = [measure_reach(medium, lifetime, team) for medium in carriers_of(blend).values()]

    def shortfall(radius: float) -> float:
        # While one carrier hops, the other's own spread takes up about a spacing of the window.
        window = WindowShape(core, max(radius - 1, 0))
        mean = np.mean([reach.shortfall(window) for reach in reaches])
        return CHARGE_SENSITIVITY[blend.dimension] * float(mean)

    return shortfall


@dataclass
class ExcitonShortfall:
    """Of the donor's exciton, made up to `depth` spacings deep. Calls are collective."""

    blend: Blend
    depth: float
    core: int
    team: Team

    def __call__(self, radius: float) -> float:
        if not self.blend.has_excitons:
            return 0.0
        sensitivity = min(EXCITON_SENSITIVITY_PER_DEPTH * self.depth, MOST_EXCITON_SENSITIVITY)
        return sensitivity * self._reach.shortfall(WindowShape(self.core, radius))

    def radius_for(self, bias: float) -> float:
        smallest, *larger = radii = EXCITON_RADII[self.blend.dimension]
        # Where there is no choice, nothing need be measured.
        return (smallest_sufficient(radii, self, bias) if larger else None) or smallest

    @cached_property
    def _reach(self) -> HopReach:
        blend, d = self.blend, self.blend.dimension
        lumo, homo = blend.lumo_width[0], blend.homo_width[0]
        variance = lumo**2 + homo**2 - 2 * blend.level_correlation[0] * lumo * homo
        spacing_nm = np.full(d, blend.spacing_nm)
        medium = Medium(
            Lattice((None,) * d, False, offsets_within(PROBED_DIPOLE_RANGE[d], d)),
            GaussianEnergies(float(np.sqrt(max(variance, 0)))),
            DipoleCouplings(float(blend.dipoles[0]) ** 2, spacing_nm),
            blend.frames[EXCITON],
            spacing_nm,
        )
        return measure_reach(medium, blend.lifetimes[DONOR_EXCITON_DECAY] / FS_PER_S, self.team)


def selects_windows(blend: Blend, settings: Settings) -> bool:
    """Below 3D a whole window is affordable, and a radius that is given means all within it."""
    if blend.dimension < 3 or settings.hamiltonian_radius or settings.hopping_radius:
        return bool(settings.window_states)
    return method_of(settings).theory.delocalised or blend.has_excitons


def plan_selected(draft: Plan, blend: Blend, settings: Settings) -> Plan:
    d, states, radius = blend.dimension, 1, 1.0
    if method_of(settings).theory.delocalised:
        states = settings.window_states or USUAL_STATES
        radius = settings.hamiltonian_radius or BALL_RADII[d]
    exciton = settings.exciton_hamiltonian_radius or settings.hamiltonian_radius
    is_counted = settings.trajectory_iterations or settings.landscape_iterations
    trajectories = draft.trajectories if is_counted else TRAJECTORIES_IN_CHOSEN_WINDOWS
    return replace(draft, trajectories=trajectories, window_sites=states).with_windows(
        core=1,
        window_states=states,
        hamiltonian_radius=radius,
        exciton_hamiltonian_radius=(exciton or EXCITON_RADII[d][0]) if blend.has_excitons else None,
    )


def with_growth(plan: Plan, growth: float) -> Plan:
    foreseen = replace(plan.foreseen, window_growth=growth)
    return replace(plan, foreseen=foreseen, window_bias=yield_bias(growth, EVEN_ODDS))


def _odds_factor(growth: float) -> float:
    return math.exp(ODDS_PER_RATE * growth * np.interp(growth, GROWTHS, STILL_TO_COME))


def least_converging_yield(growth: float) -> float:
    """A higher yield has less to gain from larger windows."""
    factor = _odds_factor(growth)
    return max((1 - NOT_CONVERGED) * factor - 1, 0) / max(factor - 1, 1e-300)


def yield_bias(growth: float, found: float) -> float:
    """Relative to the yield that endless windows would give. Faster escape raises its odds."""
    factor = _odds_factor(growth)
    return (1 + found * (factor - 1)) / factor - 1


def yield_converges(bias: float) -> bool:
    return -bias <= NOT_CONVERGED


def bias_notes(settings: Settings, plan: Plan, bias: float) -> list[str]:
    """They hold no figure of their own, so that the points of a sweep share them."""
    cause = f"states reach beyond windows of {plan.window_sites} configurations"
    remedy = "`dkmc converge` measures the growth, and window_states sets the window"
    if not yield_converges(bias):
        return [
            f"the yield has not converged: it grows with the window, since {cause}. Take it as a "
            f"lower bound; window_bias is only a rough guide to what it lacks. {remedy}"
        ]
    if -bias > 1 - settings.accuracy:
        return [
            f"{cause}, so accuracy: {settings.accuracy:g} is not met: the yield is likely to be "
            f"short by about window_bias. {remedy}"
        ]
    return []


@dataclass
class _Visits:
    tiles: PairTiles
    keys: list[int] = field(default_factory=list)

    def locate(self, configurations: Ints) -> Ints:
        return self.tiles.locate(configurations)

    def build(self, landscape: Landscape, key: int) -> Tile:
        self.keys.append(key)
        return self.tiles.build(landscape, key)


def window_growth(small: PairTiles, large: PairTiles, experiment: Experiment, team: Team) -> float:
    """Collective. The mean logarithm of the ratio of escape rates in a large window and a small
    one, at the places that pairs reach in a short `experiment`."""

    def ratios(number: int) -> Floats:
        landscape, visits = Landscape(CALIBRATION_SEED, number), _Visits(small)
        explorer = Explorer(visits, landscape, WALK_BYTES)
        explorer.run(experiment.launch(explorer, landscape, range(1)), Alone())
        places = (np.arange(PROBES_A_WALK) + 0.5) / PROBES_A_WALK * len(visits.keys)
        keys = [visits.keys[int(place)] for place in places]
        rates = np.array([[_escape(each, landscape, k) for each in (small, large)] for k in keys])
        return np.asarray(np.diff(np.log(rates[rates.all(axis=1)])).ravel())

    found = np.concatenate(share_out(team, ratios, WALKS))
    return round(max(float(found.mean()), 0), 3) if len(found) else 0.0


def _escape(tiles: PairTiles, landscape: Landscape, key: int) -> float:
    """The rate at which rising hops spread the core's state, as far as the pair need go."""
    solved = tiles.solved(landscape, key)
    values, nodes, kT = solved.values, solved.nodes, tiles.blend.frames[0].kT
    squares = ((values.centres - values.centres[nodes, None]) ** 2).sum(axis=2)
    rising = expit((values.energy - values.energy[nodes, None]) / kT - RISE)
    spread = solved.hops.matrix() * np.minimum(squares, tiles.rules.separation**2) * rising
    return float(np.average(spread.sum(axis=1), weights=solved.core_weights[nodes]))
