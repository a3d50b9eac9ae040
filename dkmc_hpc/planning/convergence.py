"""The runs that measure a bias: the same landscapes through growing windows or supercells."""

from dataclasses import replace

from dkmc_hpc.inputs.settings import Settings
from dkmc_hpc.planning.plan import Plan

# Paired rows differ mostly by the walk's own noise, which more trajectories remove cheaply.
EXTRA_TRAJECTORIES = 8
# Landscapes that resolve a bias of a few per cent, with many starts on each and with one.
AVERAGED_LANDSCAPES, SKEWED_LANDSCAPES = {1: 200, 2: 16, 3: 4}, 400
# Landscapes and trajectories that do so for a pair, whose trajectories then share many tiles.
CHOSEN_WINDOW_COUNTS = 60, 50
# The supercells that are run, over the usual one. In 3D the last takes five times as long as that.
PERIOD_FACTORS = {1: (0.25, 0.5, 1, 2), 2: (0.5, 0.75, 1, 1.5), 3: (0.6, 0.8, 1, 1.3)}


def periods_around(usual: list[int], least: list[int]) -> list[tuple[int, ...]]:
    return sorted({
        tuple(max(round(factor * side), floor) for side, floor in zip(usual, least, strict=True))
        for factor in PERIOD_FACTORS[len(usual)]
    })  # fmt: skip


def radii_around(usual: float, dimension: int) -> list[float]:
    """Two smaller windows show the trend. In 3D, one more spacing is all that is affordable."""
    smaller = [max(1, round(usual * share)) for share in (0.5, 0.75)]
    return [*smaller, usual, usual + 1 if dimension == 3 else round(1.5 * usual + 0.5)]


def states_around(usual: int) -> list[int]:
    """Of a pair's chosen window. The largest costs five times as much as the usual one."""
    return sorted({min(max(round(usual * factor), 8), 3000) for factor in (0.25, 1, 2.5)})


def paired_counts(settings: Settings, widest: Plan, landscapes: int | None) -> Settings:
    """Fixed counts, the same for every window."""
    usual = AVERAGED_LANDSCAPES[widest.dimension] if widest.averages_starts else SKEWED_LANDSCAPES
    trajectories = EXTRA_TRAJECTORIES * widest.trajectories
    if widest.windows.window_states:
        usual, trajectories = CHOSEN_WINDOW_COUNTS
    trajectories = settings.trajectory_iterations or trajectories
    return replace(
        settings,
        target_error=None,
        landscape_iterations=landscapes or usual,
        trajectory_iterations=None if settings.is_steady else trajectories,
    )


def with_radius(settings: Settings, own: Plan, radius: float) -> Settings:
    """The settings of a run whose `own` window has another radius, but the same core."""
    usual, exciton = own.window.buffer, settings.exciton_hamiltonian_radius
    if own.windows.exciton_hamiltonian_radius and not exciton:
        # The exciton's window grows in step, from the one that a run would use.
        exciton = max(1, own.windows.exciton_hamiltonian_radius + radius - usual)
    return replace(
        settings,
        hamiltonian_radius=radius,
        exciton_hamiltonian_radius=exciton,
        core_size=None if settings.window_states else own.windows.core,
        buffer_sites="low_lying" if own.windows.thinned_window else None,
    )
