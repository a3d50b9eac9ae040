"""Each value of the key `method` is a theory, on a sample, with a solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from dkmc_hpc.bulk.in_time import MomentEquations
from dkmc_hpc.bulk.steady_state import SteadyState
from dkmc_hpc.kinds import Kind
from dkmc_hpc.samples.film import Film, FilmInSlabs, TiledFilm
from dkmc_hpc.samples.sample import Sample, WholeSample
from dkmc_hpc.samples.supercell import OpenedSupercell, StitchedSupercell, Supercell
from dkmc_hpc.samples.tiles import TiledSample
from dkmc_hpc.solvers.master_equation import CoherentDynamics, MasterEquation
from dkmc_hpc.solvers.responses import (
    ByGreensFunctions,
    ByHops,
    InVariationalFrame,
    Response,
    WithCoherences,
)
from dkmc_hpc.solvers.solver import AnySolver
from dkmc_hpc.solvers.walk import Walk
from dkmc_hpc.theories.green.theory import Green
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.secular import Secular
from dkmc_hpc.theories.theory import Hopping, Theory
from dkmc_hpc.theories.variational import Variational

# Planning can take a method's theory along one of these routes, in place of its usual sample and
# solver. Files store their names.
PERIOD_WALK, MOMENTS, STEADY_STATE = "period_walk", "moments", "steady_state"
# The walk through a film, by a method that has no tiles of its own.
SLABS = "slabs"
ROUTES = (PERIOD_WALK, MOMENTS, STEADY_STATE, SLABS)
# A route's supercell is diagonalised whole, cut open across a field, or stitched from tiles.
WHOLE, OPENED, STITCHED = "whole", "opened", "stitched"
SUPERCELLS: dict[str, type[Supercell]] = {
    WHOLE: Supercell,
    OPENED: OpenedSupercell,
    STITCHED: StitchedSupercell,
}


@dataclass(frozen=True)
class Method:
    """`label` is for people. In a sweep, `enhancement` is counted over the baseline."""

    label: str
    theory: type[Theory]
    sample: type[Sample]
    solver: type[AnySolver]
    response: type[Response] = ByHops
    film: type[Film] | None = None
    is_baseline: bool = False

    def along(self, route: str | None, supercell: str = WHOLE) -> "Method":
        if route is None:
            return self
        if route == SLABS and self.film is not None:
            return replace(self, sample=self.film, solver=Walk)
        solvers: dict[str, type[AnySolver]] = {
            PERIOD_WALK: Walk,
            MOMENTS: MomentEquations,
            STEADY_STATE: SteadyState,
        }
        return replace(self, sample=SUPERCELLS[supercell], solver=solvers[route])

    @property
    def kinds(self) -> tuple[type[Kind], ...]:
        return self.solver, self.sample, self.theory, *filter(None, [self.film])

    @property
    def tolerance(self) -> float:
        """The relative error of a landscape's solve."""
        return self.response.tolerance if self.solver is SteadyState else self.solver.tolerance

    @property
    def needs_a_supercell(self) -> bool:
        return issubclass(self.sample, Supercell)

    @property
    def has_hops(self) -> bool:
        return issubclass(self.theory, Hopping)

    @property
    def has_eigenstate_hops(self) -> bool:
        """Those can reach across a supercell, and a field changes their states."""
        return self.has_hops and self.theory.delocalised

    @property
    def has_windows(self) -> bool:
        """Whether states are found in windows, whose size biases the result."""
        return self.has_eigenstate_hops and not self.sample.whole


METHODS = {
    "dkmc": Method("dKMC", Secular, TiledSample, Walk, film=TiledFilm),
    "sptre": Method("sPTRE", Secular, WholeSample, MasterEquation),
    "kmc": Method("KMC", StandardHopping, TiledSample, Walk, film=TiledFilm, is_baseline=True),
    "ptre": Method("PTRE", Redfield, WholeSample, CoherentDynamics, WithCoherences),
    "green": Method(
        "Green's functions", Green, Supercell, SteadyState, ByGreensFunctions, FilmInSlabs
    ),
}
DEFAULT_METHOD, BASELINE, SOUNDEST = "dkmc", "kmc", "green"
# It stands for the default until the checks before a run have put a method in its place.
AUTO = "auto"
# By the key `polaron_frame`: what takes a method's place.
FULL_FRAME = "full"
VARIATIONAL_PTRE = Method(
    "variational PTRE", Variational, WholeSample, CoherentDynamics, InVariationalFrame
)
OTHER_FRAMES = {"variational": {"ptre": VARIATIONAL_PTRE}}
# The keys of the theory that Green's functions are checked against.
SECOND_OPINION = {"method": "ptre", "polaron_frame": "variational"}


def methods_that(test: Callable[[Method], bool]) -> str:
    """Their names, for a message."""
    return " or ".join(name for name, method in METHODS.items() if test(method))


def is_auto(name: str) -> bool:
    return name == AUTO
