"""What planning is told about one carrier's run."""

from dataclasses import dataclass

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.clusters import clusters_in
from dkmc_hpc.methods import Method
from dkmc_hpc.model.couplings import DipoleCouplings, FixedCouplings
from dkmc_hpc.model.energies import DrawnEnergies, GaussianEnergies
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology.site_cloud import SiteCloud
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.spec.settings import Settings, method_of

# Walls this far apart are there only because dKMC.jl needs an N.
BULK_SIDE = 500


def wraps_its_cell(settings: Settings, has_cell: bool) -> bool:
    return has_cell and not stays_open(settings) and settings.boundary != "open"


def stays_open(settings: Settings) -> bool:
    """A method that holds its sample whole has walls, unless the input needs a supercell."""
    needs_a_period = settings.boundary == "periodic" or settings.period or has_no_walls(settings)
    return method_of(settings).sample.whole and not needs_a_period


def has_no_walls(settings: Settings) -> bool:
    """Unless the input asks for them."""
    return settings.is_steady or method_of(settings).needs_a_supercell


@dataclass(frozen=True, eq=False)
class Problem:
    """`medium` has no chosen supercell yet. `correlation` is the energies' length, in spacings.

    `disorder_key` is the key that messages blame for the site energies. `lifetime` is in seconds,
    and `density` in carriers a site. Of a morphology's `frames`, the medium is the first.
    A `held` plan stands in for measurements, and nothing is done that would only judge the result.
    If the material `fluctuates`, the medium has only as much of that as its theory takes.
    """

    medium: Medium
    settings: Settings
    has_cell: bool
    correlation: Floats
    disorder_key: str
    lifetime: float | None = None
    density: float | None = None
    frames: int = 1
    is_repeated: bool = False
    held: Plan | None = None
    fluctuates: bool = False

    @property
    def is_chain(self) -> bool:
        """Whether its energies are drawn along endless chains or stacks, whose resistances add."""
        return isinstance(self.medium.energies, DrawnEnergies) and self.connected_dimension == 1

    @property
    def connected_dimension(self) -> int:
        spans = (len(cluster.directions) for cluster in clusters_in(self.medium))
        return max(spans, default=self.medium.dimension)

    @property
    def method(self) -> Method:
        return method_of(self.settings)

    @property
    def is_morphology(self) -> bool:
        return isinstance(self.medium.geometry, SiteCloud)

    @property
    def is_dipolar(self) -> bool:
        return isinstance(self.medium.couplings, DipoleCouplings)

    @property
    def is_crystal(self) -> bool:
        """A lattice whose sites and bonds are all alike."""
        medium = self.medium
        is_even = medium.energies.width == 0 and isinstance(medium.couplings, FixedCouplings)
        return is_even and medium.is_uniform and medium.fluctuations is None

    @property
    def neighbours(self) -> float:
        return survey_medium(self.medium).neighbours

    @property
    def stands_for_the_bulk(self) -> bool:
        """Then starts from anywhere give the same answer as the centre, and far sooner."""
        if self.settings.boundary or self.settings.start or not self.medium.is_uniform:
            return False
        return all(size is None or size >= BULK_SIDE for size in self.medium.geometry.shape)

    @property
    def is_endless(self) -> bool:
        """Whether the material has no size of its own, so that any supercell only stands for it."""
        unbounded = not any(self.medium.geometry.shape)
        return unbounded or (has_no_walls(self.settings) and self.stands_for_the_bulk)

    @property
    def given_shape(self) -> list[int | None]:
        """The sample's or the supercell's, with None where it is left open."""
        period, d = self.settings.period, self.medium.dimension
        if not self.is_endless:
            return list(self.medium.geometry.shape)
        return list(period) if isinstance(period, tuple) else [period] * d

    @property
    def disorder_in_kT(self) -> float | None:
        """For Gaussian energies whose traps are single sites. A chain's weak bonds, or its long
        waves, can outweigh any of them."""
        medium = self.medium
        is_simple = medium.dimension > 1 or isinstance(medium.couplings, FixedCouplings)
        is_gaussian = isinstance(medium.energies, GaussianEnergies)
        if not ((is_gaussian and is_simple) or (medium.is_polar and medium.dimension > 1)):
            return None
        return medium.energies.width / medium.frame.kT
