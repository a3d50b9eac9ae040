"""What planning is told about one carrier's run."""

from dataclasses import dataclass

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.site_cloud import SiteCloud
from dkmc_hpc.registry.methods import Method
from dkmc_hpc.spec.settings import Settings, method_of


def wraps_its_cell(settings: Settings, has_cell: bool) -> bool:
    return has_cell and not method_of(settings).sample.whole and settings.boundary != "open"


@dataclass(frozen=True, eq=False)
class Brief:
    """`medium` has no chosen period yet. `correlation` is the energies' length, in spacings.

    `disorder_key` is the key that messages blame for the site energies.
    """

    medium: Medium
    settings: Settings
    has_cell: bool
    correlation: Floats
    disorder_key: str

    @property
    def method(self) -> Method:
        return method_of(self.settings)

    @property
    def is_morphology(self) -> bool:
        return isinstance(self.medium.geometry, SiteCloud)
