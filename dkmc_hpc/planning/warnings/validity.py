"""Where a theory or a result stops being trustworthy, and so gets a warning."""

import numpy as np

from dkmc_hpc.model.medium import Medium

# qD/kT over the drift mobility, from which a run warns. The paper's 1D case has 2.
FAILING_RATIO = 2.5
# The carriers' temperature over T at about that ratio. Fitted to 1D dKMC and 3D KMC from 77 to
# 300 K; see "The Einstein relation" in docs/validation.md.
FAR_FROM_EQUILIBRIUM = {"gaussian": 5.5, "exponential": 12.0}
# In kT. With less disorder than this, no distribution of carriers is far from equilibrium.
STRONG_DISORDER = 3
# In kT above equilibrium: from here the summary says that carriers are still sinking.
STILL_SINKING = 2
# A field is weak while it tilts neighbouring sites by less than this share of kT.
WEAK_TILT = 0.02
# D can fall nearly as 1/t, so at this ratio the diffusion length is off by up to a tenth.
LIFETIME_MISMATCH = 1.25
# Walls get a warning once this share of carriers has reached one, or holds this share of the MSD.
SHARE_AT_WALLS, MSD_AT_WALLS = 0.01, 0.02
# With more of their weight than this in the outer half of the buffer, states feel its edge.
RIM_WEIGHT = 0.03
# An MSD below this, in squared spacings, is about one hop in a hundred trajectories.
HARDLY_MOVED = 0.01
# A supercell's bias is passed over below the first, and below the second if the error bar hides it.
NEGLIGIBLE_BIAS, SMALL_BIAS = 0.01, 0.05
# A state that fills more of its box than this is squeezed by it.
SQUEEZED = 0.03
# Pairs that end at a wall or at the hop limit could move the yield by their share.
UNDECIDED_LIMIT = 0.05
# Below this yield, few landscapes separate any pair, and the error bar is itself uncertain.
RARE_YIELD = 0.1
# With this many landscapes, an error bar is good to about a quarter.
RELIABLE_ERROR_BAR = 10
# A field that enters the rates alone raises the drift by up to about the factor times the square
# of (tilt / kT) (kappa J / sigma). Fitted; see docs/validation.md. It may do so up to
# the second share.
FIELD_IN_RATES_FACTOR, FIELD_IN_RATES_BIAS = 120, 0.02
# A supercell's bias gets a warning from this many times what planning aimed at, since its
# estimate is only that good.
BIAS_MARGIN = 2
# One carrier's result has not converged beyond this estimated bias, which is twice that at which a
# default run warns of its supercell.
UNCONVERGED_BIAS = 0.25
# Nor has it if the narrowest line that can be resolved leaves this bias, and so shows no limit.
UNCONVERGED_WIDTH = 0.04
# Above this many carriers a site, a warning says what mean-field exclusion leaves out.
HIGH_DENSITY = 0.1
# The dilute mobility holds while that at a density is within this factor. No sample has fewer
# carriers a site than the second number, which is 1e13 cm^-3 at a spacing of 1 nm.
DILUTE_WITHIN, PUREST_SAMPLE = 1.1, 1e-8
# A film's narrowness gets a warning from this relative bias, in dipolar disorder.
NARROW_FILM_BIAS = 0.1
# Supercells may hold more or fewer carriers than were asked for by this factor. Going the rest of
# the way along a slope then errs by some per cent.
MISSED_DENSITY = 2.0
# A time of flight warns with more than this share of its carriers still in the film, and is called
# dispersive once their mean arrival is this many times their harmonic mean.
STILL_IN_FLIGHT, DISPERSIVE_RATIO = 0.01, 2.0
# A PTRE solve whose estimated error exceeds this is left out of an average over landscapes.
UNSOUND_RESIDUAL = 0.02
# The Redfield equation does not keep populations positive. It may miss by this much.
NEGATIVE_POPULATION = 0.005
# The variational frame has collapsed where bonds keep less than the first share of their coupling,
# and jumps where its two solutions differ on over the second share of the sites.
COLLAPSED_DRESSING, UNDECIDED_SHARE = 0.1, 0.01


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


def bath_notes(medium: Medium) -> list[str]:
    """The polaron frame needs a bath that is strong, or fast, beside the coupling."""
    frame, coupling = medium.frame, medium.couplings.strength
    if frame.phi0 == np.inf:
        if frame.reorganisation < coupling:
            return [
                f"the coupling ({coupling:.3g} meV) is not small beside the reorganisation energy "
                f"({frame.reorganisation:.3g} meV), so golden-rule hops are outside their range"
            ]
        return []
    cutoff = frame.mean_phonon_energy / 3
    if cutoff < coupling and frame.reorganisation < coupling / 2:
        return [
            f"the bath is outside the theory's range: it is both weak (reorganisation energy "
            f"{frame.reorganisation:.3g} meV) and slow (cutoff {cutoff:.3g} meV) beside the "
            f"coupling ({coupling:.3g} meV), where the full polaron transformation is poor"
        ]
    if cutoff < coupling / 4:
        return [
            f"the bath is outside the theory's range: it is too slow (cutoff {cutoff:.3g} meV) to "
            f"follow a carrier with a coupling of {coupling:.3g} meV, so the full polaron "
            "transformation overstates the localisation"
        ]
    return []
