"""The bias of a periodic landscape, on which a carrier meets images of the same traps."""

import math
from collections.abc import Sequence

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.inputs.settings import Settings
from dkmc_hpc.methods import SECOND_OPINION, SOUNDEST
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.plan import Plan

# bias = factor * product over axes of (rms displacement / period), by dimension. Fitted, as a
# bound, to KMC at sigma = 150 meV on supercells of 6 to 256; see docs/validation.md.
BIAS_FACTOR = {1: 0.3, 2: 1.0, 3: 0.3}
# That bound fails where some landscapes have no trap, so chosen supercells hold this many.
AMPLE_TRAPS = 8
# The result is short by about this factor times the square of the far hops' share. Fitted to 2D
# and 3D, and at times much too large; see "Supercells" in docs/validation.md.
FAR_HOP_FACTOR = 1.5
# With this share of far hops the result still grows about as the supercell does. In a pilot's small
# supercell that takes the second share.
NOT_CONVERGING = (0.4, 0.5)
# Linked supercells are high by about this many times their conductances' relative variance, over d.
# Fitted to the KMC runs of "Supercells" in docs/validation.md.
LINKED_EXCESS = 2.0
# The mean over periodic and antiperiodic ends is low, in its logarithm, by about this times the
# square of half their relative gap. Fitted to 3D lattices; see docs/validation.md.
BOTH_ENDS_FACTOR = 10.0
# A supercell's bias may be this many target errors.
BIAS_IN_TARGETS = 1.25
# The error that a supercell is sized for without a target.
ERROR_WITHOUT_A_TARGET = 0.02
# A few drawn landscapes cannot tell a smaller bias than this from their noise.
FINEST_BIAS = 0.03
# The accuracy at which the target error alone sizes a supercell.
USUAL_ACCURACY = 0.99

# A field that enters the rates alone raises the drift by up to about the factor times the square
# of (tilt / kT) (kappa J / sigma). Fitted; see docs/validation.md. It may do so up to
# the second share.
FIELD_IN_RATES_FACTOR, FIELD_IN_RATES_BIAS = 120, 0.02
# A supercell's bias gets a warning from this many times what planning aimed at, since its
# estimate is only that good.
BIAS_MARGIN = 2


def allowed_bias(settings: Settings) -> float:
    """Of a supercell. A stricter accuracy than usual lowers it in proportion."""
    loss, error = 1 - settings.accuracy, settings.goal or ERROR_WITHOUT_A_TARGET
    return max(loss, BIAS_IN_TARGETS * error * min(loss / (1 - USUAL_ACCURACY), 1))


def far_hop_shortfall(far_share: float) -> float:
    return min(FAR_HOP_FACTOR * far_share**2, 1.0)


def bias_of_both_ends(half_gap: float) -> float:
    return math.expm1(-BOTH_ENDS_FACTOR * half_gap**2)


def fair_sample_bias(disorder_in_kT: float | None, sides: Sequence[int | None]) -> float:
    """A bound on the bias in equilibrium, however far carriers go; infinite if there is none.

    It is the relative variance of a supercell's Boltzmann weight, in which a trap that outweighs
    the supercell counts as missing. In a chain the barriers add as much again.
    """
    if disorder_in_kT is None:
        return math.inf
    scores = np.arange(-6, 6, 0.05)
    log_sites = sum(math.log(side or 1) for side in sides)
    excess = disorder_in_kT * (disorder_in_kT / 2 - scores) - log_sites
    missing = float(np.average((1 + np.tanh(excess / 2)) / 2, weights=np.exp(-(scores**2) / 2)))
    return (2 if len(sides) == 1 else 1) * missing / max(1 - missing, 1e-9)


def finite_size_bias(distances: Floats, periods: Floats) -> float:
    """A bound on the relative bias."""
    return float(BIAS_FACTOR[len(periods)] * np.prod(distances / periods))


def periods_for(distances: Floats, bias: float) -> Floats:
    return distances * (BIAS_FACTOR[len(distances)] / bias) ** (1 / len(distances))


def trap_share(descent: float, gaussian_width: float | None) -> float:
    """The share of states that lie below carriers which have sunk this far; 1 if unknown."""
    return math.erfc(descent / gaussian_width / math.sqrt(2)) / 2 if gaussian_width else 1.0


def supercell_in_words(plan: Plan) -> str:
    """A morphology's shape is in units of its own, which mean nothing to its user."""
    if plan.material is not None and plan.material.largest_cluster is not None:
        return f"{plan.material.sites[0]:,} sites"
    return " x ".join(map(str, plan.shape))


def does_not_converge(plan: Plan, far_share: float) -> bool:
    """The pilot decides, where there is one. A very short supercell has many far hops in any
    material, and an opened one has lost most of its own."""
    foreseen = plan.foreseen.far_share
    return (far_share if foreseen is None else foreseen) > NOT_CONVERGING[0]


def no_convergence_note(plan: Plan, far_share: float) -> str:
    return (
        f"the result does not converge: it grows with the supercell. Hops into extended states, "
        f"across over a third of it, carry {far_share:.0%} of the transport, and the secular "
        f"theory fails. The value belongs to the supercell of {supercell_in_words(plan)}, and is "
        f"no property of the material. For a result that converges, "
        + (plan.foreseen.remedy or steady_remedy())
    )


def steady_remedy() -> str:
    return f"use method: {SOUNDEST} with end_time: steady"


def variational_remedy(medium: Medium) -> str:
    keys = ", ".join(f"{name}: {value}" for name, value in SECOND_OPINION.items())
    remedy = f"use {keys} and end_time: steady"
    return remedy if medium.force is None else f"{remedy}, with no field"


def interference_bias(plan: Plan) -> float:
    """That which the size scan found for the plan's supercell. It is zero if the scan had settled
    at a smaller size, since interference dies away quickly from there."""
    return sum(scanned.bias for scanned in plan.size_scan if scanned.shape == plan.shape)


def field_in_rates_warning(medium: Medium) -> str | None:
    if medium.force is None:
        return None
    tilt = float(np.linalg.norm(medium.force))
    mixing = medium.dressed_coupling / max(medium.energies.width, medium.dressed_coupling, 1e-9)
    if FIELD_IN_RATES_FACTOR * (tilt / medium.frame.kT * mixing) ** 2 <= FIELD_IN_RATES_BIAS:
        return None
    return (
        f"on this supercell the field enters the rates alone. At {tilt:.3g} meV a spacing it would "
        "also change the states, so the drift can be too high by tens of per cent or more"
    )
