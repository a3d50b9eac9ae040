"""Check, plan and solve charge separation and charge generation."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dkmc_hpc.driver.blends import blend_of
from dkmc_hpc.driver.notes import bath_notes, unused_settings
from dkmc_hpc.driver.windows import graph_budget, refuse_a_crystal, shortfall_note
from dkmc_hpc.errors import InputError
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.blend import ELECTRON, HOLE, Blend
from dkmc_hpc.model.couplings import FixedCouplings
from dkmc_hpc.model.energies import GaussianEnergies
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.solvers.hop_reach import measure_reach
from dkmc_hpc.solvers.pair_experiment import PairExperiment
from dkmc_hpc.solvers.pair_tiles import LocalisedPairTiles, PairRules, PairTiles
from dkmc_hpc.solvers.pair_tiling import PairShape, PairTiling
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.tile import TileSource
from dkmc_hpc.solvers.tiling import WindowShape
from dkmc_hpc.solvers.trajectories import Solver, TrajectorySolver
from dkmc_hpc.solvers.window_choice import LARGEST_WINDOW
from dkmc_hpc.spec.blends import ChargeGeneration, ChargeSeparation
from dkmc_hpc.spec.rules import forbid
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.spec.study import Point
from dkmc_hpc.units import FS_PER_S

PairPoint = Point[ChargeSeparation | ChargeGeneration]

TRAJECTORIES = 10
# A pair has twice the dimensions, and fills few of the cells that it could reach.
CORES = {1: 4, 2: 1, 3: 1}
KMC_CORES = {1: 8, 2: 3, 3: 2}
KMC_EXCITON_REACH = 5.0
AFFORDABLE_CONFIGURATIONS = {1: 900, 2: 1100, 3: 1100}
EXCITON_SIZE = {1: 2, 2: 1, 3: 0}
# The yield's relative bias over the shortfall of one carrier's mobility in the same window.
# Fitted to paired runs; see docs/pairs.md.
YIELD_SENSITIVITY = {1: 0.1, 2: 0.3, 3: 0.3}


def check(point: PairPoint) -> None:
    settings, blend = point.settings, blend_of(point.material)
    process = f"for process: {point.material.process}"
    forbid(
        settings, process, "end_time", "number_of_sampling_times", "overlap_radius", "buffer_sites"
    )
    if not blend.has_excitons:
        forbid(settings, process, "exciton_hamiltonian_radius", "exciton_hopping_radius")
    for name, value in (
        ("method", "sptre"),
        ("boundary", "periodic"),
        ("start", "anywhere"),
        ("hopping_rate", "miller_abrahams"),
        ("cutoffs", "paper"),
    ):
        if getattr(settings, name) == value:
            hint = "; give hamiltonian_radius and hopping_radius" * (name == "cutoffs")
            raise InputError(f"{name}: {value} is not available {process}{hint}")
    if settings.exciton_hopping_radius and not settings.hopping_radius:
        raise InputError("exciton_hopping_radius: needs hopping_radius too")
    core = settings.core_size or 1
    for name in ("hamiltonian_radius", "exciton_hamiltonian_radius"):
        radius, d = min(getattr(settings, name) or 0, 2 * blend.size), blend.dimension
        # The first test keeps the second from listing a vast window.
        too_wide = (2 * radius + core - 1) ** d > LARGEST_WINDOW / 10
        exciton = name.startswith("exciton")
        if too_wide or (not exciton and len(PairShape(core, radius).offsets(d)) > LARGEST_WINDOW):
            raise InputError(f"{name}: gives windows beyond the limit of {LARGEST_WINDOW:,} states")
    for name, medium in _carriers(blend).items():
        if settings.method == "dkmc":
            refuse_a_crystal(medium, name)


def _carriers(blend: Blend) -> dict[str, Medium]:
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
            blend.baths[channel],
            np.full(d, blend.spacing_nm),
        )
        for name, (width, coupling, channel) in parts.items()
    }


def plan(point: PairPoint, team: Team) -> Plan:
    settings, blend = point.settings, blend_of(point.material)
    d = blend.dimension
    notes = unused_settings(settings)
    for medium in _carriers(blend).values():
        notes += [n for n in bath_notes(medium.bath, medium.couplings.strength) if n not in notes]
    draft = Plan(
        shape=[blend.size] * d,
        spacing_nm=[blend.spacing_nm] * d,
        kappa=blend.baths[ELECTRON].kappa,
        trajectories=settings.trajectory_iterations or TRAJECTORIES,
        notes=notes,
    )
    if settings.method == "kmc":
        kmc = dataclasses.replace(draft, core=KMC_CORES[d])
        return _with_radius(kmc, blend, 1, settings.exciton_hamiltonian_radius or KMC_EXCITON_REACH)
    # With a hopping radius the window is centred on the pair, as the basis of dKMC.jl is.
    draft = dataclasses.replace(
        draft,
        core=settings.core_size or (1 if settings.hopping_radius else CORES[d]),
        hopping_radius=settings.hopping_radius,
        exciton_hopping_radius=settings.exciton_hopping_radius or settings.hopping_radius,
    )
    return _with_window(draft, blend, settings, _yield_shortfall(blend, draft.core, team))


def _yield_shortfall(blend: Blend, core: int, team: Team) -> Callable[[float], float]:
    lifetime = float(blend.lifetimes[0]) / FS_PER_S
    reaches = [measure_reach(medium, lifetime, team) for medium in _carriers(blend).values()]

    def shortfall(radius: float) -> float:
        # While one carrier hops, the other's own spread takes up about a spacing of the window.
        window = WindowShape(core, max(radius - 1, 0))
        mean = np.mean([reach.shortfall(window) for reach in reaches])
        return YIELD_SENSITIVITY[blend.dimension] * float(mean)

    return shortfall


def _with_window(
    draft: Plan, blend: Blend, settings: Settings, shortfall: Callable[[float], float]
) -> Plan:
    def sized(radius: float) -> Plan:
        return _with_radius(draft, blend, radius, settings.exciton_hamiltonian_radius or radius)

    radius = settings.hamiltonian_radius
    if radius is None:
        d = blend.dimension
        radius, step = (4.0, 1.0) if d == 1 else (2.0, 0.5)
        while shortfall(radius) > 1 - settings.accuracy:
            if (sized(radius + step).window_sites or 0) > AFFORDABLE_CONFIGURATIONS[d]:
                break
            if radius > 2 * blend.size:
                break
            radius += step
    chosen, bias = sized(radius), shortfall(radius)
    notes = []
    if settings.hopping_radius:
        notes.append(
            "hopping_radius cuts long hops, so the yield is short by more than window_bias"
        )
    elif bias > 1 - settings.accuracy:
        notes.append(shortfall_note(settings, bias, chosen))
    return dataclasses.replace(chosen, window_bias=0.0 - bias, notes=draft.notes + notes)


def _with_radius(draft: Plan, blend: Blend, radius: float, exciton_radius: float) -> Plan:
    sized = dataclasses.replace(
        draft,
        hamiltonian_radius=float(radius),
        exciton_hamiltonian_radius=exciton_radius if blend.has_excitons else None,
    )
    # A typical window: around an exciton, or with each carrier a little way into its material.
    depth = min(2, blend.size // 2 - 1)
    typical = np.zeros(2 * blend.dimension, np.int64)
    typical[[0, blend.dimension]] = (-depth, -depth) if blend.has_excitons else (1 + depth, -depth)
    tiling = _tiling(blend, sized)
    return dataclasses.replace(
        sized, window_sites=len(tiling.window(int(tiling.locate(typical)))[1])
    )


def _tiling(blend: Blend, plan: Plan) -> PairTiling:
    radius = plan.hamiltonian_radius or 1
    size = 0 if plan.hopping_radius or radius == 1 else EXCITON_SIZE[blend.dimension]
    return PairTiling(
        blend, PairShape(plan.core, radius, plan.exciton_hamiltonian_radius or 0, size)
    )


def solver(point: PairPoint, plan: Plan) -> Solver:
    junction, settings = point.material, point.settings
    blend = blend_of(junction)
    tiling = _tiling(blend, plan)
    rules = PairRules(
        separation=junction.separation_cutoff / junction.site_spacing,
        most_hops=junction.maximum_hops_cutoff,
        exciton_weight=getattr(junction, "exciton_population_cutoff", 1.0),
        hopping_radius=plan.hopping_radius or math.inf,
        exciton_hopping_radius=plan.exciton_hopping_radius or math.inf,
    )
    source: TileSource = PairTiles(blend, tiling, rules)
    if settings.method == "kmc":
        source = LocalisedPairTiles(
            blend, tiling, rules, getattr(site_rates, settings.hopping_rate)
        )
    depth = round(getattr(junction, "maximum_excitation_distance", 0) / junction.site_spacing, 9)
    experiment = PairExperiment(blend, tiling, rules, depth, settings.saved_trajectories)
    return TrajectorySolver(source, experiment, plan.trajectories, graph_budget(settings, plan))


def trial_version(point: PairPoint, plan: Plan) -> Plan:
    """Smaller windows change how far pairs get, so nothing can be scaled up from them."""
    return plan


def with_many_starts(point: PairPoint) -> PairPoint:
    return point
