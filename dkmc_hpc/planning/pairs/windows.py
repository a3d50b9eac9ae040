"""Check and plan a pair's run: the window of its two charges, and that of its exciton."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.blend import ELECTRON, Blend
from dkmc_hpc.model.phases import Phases
from dkmc_hpc.planning.pairs.bias import ExcitonShortfall, carriers_of, charge_shortfall
from dkmc_hpc.planning.pairs.selected import plan_selected, selects_windows
from dkmc_hpc.planning.plan import Plan, Windows
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.survey import survey_blend
from dkmc_hpc.planning.warnings.validity import bath_notes
from dkmc_hpc.planning.warnings.which_theory import is_known_too_low
from dkmc_hpc.planning.windows.search import (
    LARGEST_WINDOW,
    refuse_a_crystal,
    shortfall_note,
    smallest_sufficient,
    with_bias,
)
from dkmc_hpc.samples.pair_selection import SelectedTiling
from dkmc_hpc.samples.pair_tiling import PairShape, PairTiling
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.spec.rules import forbid
from dkmc_hpc.spec.settings import Settings, method_of
from dkmc_hpc.team import Team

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
