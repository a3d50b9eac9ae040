"""The key carrier_density: carriers a site, or so many in a length, an area or a volume."""

from contextlib import suppress
from typing import Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.spec.rules import Real

LEAST_DENSITY = 1e-30
_ANY_NUMBER = Real("", -1e300, 1e300)


class Concentration(float):
    """Carriers a site, which remembers the count in a power of a metre that it was given as.

    So a sweep over the spacing holds that count.
    """

    count: float
    dimension: int

    @classmethod
    def of(cls, count: float, dimension: int, site_size: float) -> "Concentration":
        made = cls(f"{count * site_size:.12g}")
        made.count, made.dimension = count, dimension
        return made


def density_rule(value: Any) -> float:
    if isinstance(value, Concentration):
        return value
    try:
        return _ANY_NUMBER(value)
    except ValueError as error:
        for dimension in (3, 2, 1):
            with suppress(ValueError):
                return Concentration.of(Real(f"m^-{dimension}", 0, 1e300)(value), dimension, 1)
        reason = str(error).replace("should be a plain number, without a unit", "is no density")
        raise ValueError(f"{reason}; give carriers a site, or a unit as in `1e17 cm^-3`") from None


def per_site(density: float, dimension: int, site_size: float) -> float:
    hint = "; a number with no unit counts carriers a site, so add one as in `1e17 cm^-3`"
    if isinstance(density, Concentration):
        if density.dimension != dimension:
            raise InputError(
                f"carrier_density: the sites spread in {dimension}D, so give it in "
                f"cm^-{dimension}, or as carriers a site"
            )
        density, hint = Concentration.of(density.count, dimension, site_size), ""
    if density >= 1:
        raise InputError(
            f"carrier_density: is {density:.3g} carriers a site, but a site holds one at most, and "
            f"in a full material nothing moves{hint if density > 10 else ''}"
        )
    if density and not density >= LEAST_DENSITY:
        raise InputError(
            f"carrier_density: is {density:.3g} carriers a site; give from {LEAST_DENSITY:g} to "
            "under 1, or leave it out for the dilute limit"
        )
    return density
