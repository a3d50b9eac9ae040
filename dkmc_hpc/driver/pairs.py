"""Check, plan and solve charge separation and charge generation."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from dkmc_hpc.driver.blends import blend_of
from dkmc_hpc.driver.notes import bath_notes, unused_settings
from dkmc_hpc.driver.pair_bias import ExcitonShortfall, carriers_of, charge_shortfall
from dkmc_hpc.driver.plausibility import junction_doubts
from dkmc_hpc.driver.survey import survey_blend
from dkmc_hpc.driver.windows import graph_budget, refuse_a_crystal, shortfall_note
from dkmc_hpc.errors import InputError, noting
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.blend import ELECTRON, Blend
from dkmc_hpc.solvers.pair_experiment import PairExperiment
from dkmc_hpc.solvers.pair_tiles import LocalisedPairTiles, PairRules, PairTiles
from dkmc_hpc.solvers.pair_tiling import PairShape, PairTiling
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.tile import TileSource
from dkmc_hpc.solvers.trajectories import Solver, TrajectorySolver
from dkmc_hpc.solvers.window_choice import LARGEST_WINDOW
from dkmc_hpc.spec.blends import ChargeGeneration, ChargeSeparation
from dkmc_hpc.spec.rules import forbid
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.spec.study import Point

PairPoint = Point[ChargeSeparation | ChargeGeneration]

TRAJECTORIES = 10
# A pair has twice the dimensions, and fills few of the cells that it could reach.
CORES = {1: 4, 2: 1, 3: 1}
KMC_CORES = {1: 8, 2: 3, 3: 2}
AFFORDABLE_CONFIGURATIONS = {1: 900, 2: 1100, 3: 1100}
EXCITON_SIZE = {1: 2, 2: 1, 3: 0}


def check(point: PairPoint) -> None:
    with noting(lambda: junction_doubts(point.material)):
        _check(point)


def _check(point: PairPoint) -> None:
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
    for name, medium in carriers_of(blend).items():
        if settings.method == "dkmc":
            refuse_a_crystal(medium, name)


def plan(point: PairPoint, team: Team) -> Plan:
    settings, blend = point.settings, blend_of(point.material)
    d = blend.dimension
    notes = junction_doubts(point.material) + unused_settings(settings)
    for medium in carriers_of(blend).values():
        notes += [n for n in bath_notes(medium.bath, medium.couplings.strength) if n not in notes]
    draft = Plan(
        shape=[blend.size] * d,
        spacing_nm=[blend.spacing_nm] * d,
        kappa=blend.baths[ELECTRON].kappa,
        trajectories=settings.trajectory_iterations or TRAJECTORIES,
        # With a hopping radius the window is centred on the pair, as the basis of dKMC.jl is.
        core=settings.core_size or (1 if settings.hopping_radius else CORES[d]),
        material=dataclasses.asdict(survey_blend(blend)),
        notes=notes,
    )
    # The exciton's radius and the core bound the dipole coupling, so both methods share them.
    exciton = ExcitonShortfall(blend, _excitation_depth(point), draft.core, team)
    exciton_radius = settings.exciton_hamiltonian_radius or settings.hamiltonian_radius
    exciton_radius = exciton_radius or exciton.radius_for((1 - settings.accuracy) / 2)
    if settings.method == "kmc":
        core = draft.core if blend.has_excitons else KMC_CORES[d]
        return _with_radius(dataclasses.replace(draft, core=core), blend, 1, exciton_radius)
    draft = dataclasses.replace(
        draft,
        hopping_radius=settings.hopping_radius,
        exciton_hopping_radius=settings.exciton_hopping_radius or settings.hopping_radius,
    )
    charges = charge_shortfall(blend, draft.core, team)
    return _with_window(draft, blend, settings, charges, exciton_radius, exciton(exciton_radius))


def _excitation_depth(point: PairPoint) -> float:
    """In spacings."""
    junction = point.material
    return round(getattr(junction, "maximum_excitation_distance", 0) / junction.site_spacing, 9)


def _with_window(
    draft: Plan,
    blend: Blend,
    settings: Settings,
    charge_bias: Callable[[float], float],
    exciton_radius: float,
    exciton_bias: float,
) -> Plan:
    allowed = 1 - settings.accuracy
    radius = settings.hamiltonian_radius
    if radius is None:
        d = blend.dimension
        radius, step = (4.0, 1.0) if d == 1 else (2.0, 0.5)
        while charge_bias(radius) > max(allowed - exciton_bias, allowed / 2):
            wider = _with_radius(draft, blend, radius + step, min(radius + step, exciton_radius))
            if (wider.window_sites or 0) > AFFORDABLE_CONFIGURATIONS[d] or radius > 2 * blend.size:
                break
            radius += step
    chosen = _with_radius(draft, blend, radius, exciton_radius)
    bias = 1 - (1 - charge_bias(radius)) * (1 - exciton_bias)
    notes = []
    if settings.hopping_radius:
        notes.append(
            "hopping_radius cuts long hops, so the yield is short by more than window_bias"
        )
    elif bias > allowed:
        notes.append(shortfall_note(settings, bias, chosen))
        if exciton_bias > bias / 2:
            notes[-1] += "; most of this is the exciton's, set by exciton_hamiltonian_radius"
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
    depth = _excitation_depth(point)
    experiment = PairExperiment(blend, tiling, rules, depth, settings.saved_trajectories)
    return TrajectorySolver(source, experiment, plan.trajectories, graph_budget(settings, plan))


def trial_version(point: PairPoint, plan: Plan) -> Plan:
    """Smaller windows change how far pairs get, so nothing can be scaled up from them."""
    return plan


def with_many_starts(point: PairPoint) -> PairPoint:
    return point
