"""What the windows of carriers and of pairs share: their limits, the search, and the verdict."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import TypeVar

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.couplings import FixedCouplings
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.spec.settings import Settings

# LAPACK's workspace overflows a little above this many states.
LARGEST_WINDOW = 30_000
# From this estimated shortfall on, even the traps are extended.
HOPELESS = 0.8
# The estimate was fitted to small biases, and overstates those above this one.
OVERSTATED = 0.3
# As a share of the polaron's coupling. Even in 1D, states then span some 10^5 sites.
NEGLIGIBLE_DISORDER = 0.01
# The words for a HOPELESS shortfall.
EXTENDED = "even the lowest states outgrow the window, so they have no centres to hop between"

Size = TypeVar("Size", WindowShape, float)


def smallest_sufficient(
    sizes: Iterable[Size], shortfall: Callable[[Size], float], allowed: float
) -> Size | None:
    """The first of the rising sizes that loses no more than is allowed, or else the last."""
    size = None
    for size in sizes:
        if shortfall(size) <= allowed:
            break
    return size


def refuse_a_crystal(medium: Medium, disorder_key: str, remedy: str | None = None) -> None:
    negligible = medium.energies.width <= NEGLIGIBLE_DISORDER * medium.dressed_coupling
    if negligible and medium.couplings.strength and isinstance(medium.couplings, FixedCouplings):
        raise InputError(
            f"{disorder_key}: without disorder, or with next to none, every state extends over "
            "the whole crystal and has no centre to hop from, so this hopping theory gives no "
            "result; transport there is band-like. "
            + ", or ".join(filter(None, ["Use more disorder", "method: kmc", remedy]))
        )


def with_bias(plan: Plan, shortfall: float) -> Plan:
    # Subtracted from zero, so that no loss is +0.
    return dataclasses.replace(plan, window_bias=0.0 - shortfall)


def shortfall_note(settings: Settings, shortfall: float, plan: Plan) -> str:
    if shortfall > HOPELESS:
        return f"{EXTENDED}. The result depends on the window, and is no property of the material"
    if settings.hamiltonian_radius is None and settings.cutoffs != "paper":
        cause = f"states outgrow the largest affordable window ({plan.window_sites} states)"
    else:
        cause = f"states outgrow a window of radius {plan.windows.hamiltonian_radius:g}"
    size = "by a tenth or more" if shortfall > OVERSTATED else f"by about {shortfall:.1%}"
    return (
        f"{cause}, so accuracy: {settings.accuracy:g} is not met: the result is likely to be "
        f"short {size}. `dkmc converge` measures this, and hamiltonian_radius sets the window"
    )
