"""The one place where a theory, a sample, a solver and a process are refused together."""

from dkmc_hpc.errors import InputError
from dkmc_hpc.kinds import UNAVAILABLE, Kind
from dkmc_hpc.methods import METHODS
from dkmc_hpc.spec.rules import Description, forbid


def refuse_unsupported(settings: Description, method: str, kind: type[Kind], where: str) -> None:
    """Hold the settings, and the method that they name, to what `kind` says of itself."""
    forbid(settings, where, *kind.unsupported_keys)
    theory = METHODS[method].theory
    for need in kind.needs:
        if not any(issubclass(part, need) for part in METHODS[method].kinds):
            refusal = UNAVAILABLE.format(value=method, where=where)
            raise InputError(": ".join(filter(None, ("method", refusal, theory.scope))))
    for (name, value), reason in kind.refused_values.items():
        if getattr(settings, name) == value:
            raise InputError(f"{name}: {reason.format(value=value, where=where)}")
