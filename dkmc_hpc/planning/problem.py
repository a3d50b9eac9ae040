"""What planning is told about one carrier's run, and what it first measures of the material."""

import dataclasses
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.clusters import clusters_in
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.medium import (
    baths_of,
    cell_of,
    cloud_of,
    composition_of,
    fluctuations_taken,
    medium_of,
    with_repeat,
)
from dkmc_hpc.inputs.settings import Point, Settings, method_of
from dkmc_hpc.inputs.solid import Solid
from dkmc_hpc.methods import Method
from dkmc_hpc.model.blend import Blend
from dkmc_hpc.model.couplings import DipoleCouplings, FixedCouplings
from dkmc_hpc.model.energies import DrawnEnergies, GaussianEnergies, GivenEnergies
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.site_cloud import SiteCloud, percolation_of
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.planning.plan import Facts, Plan
from dkmc_hpc.theories.secular import PolaronStates, Secular
from dkmc_hpc.units import NM_PER_M

# Planning has its own seed, so that every run of a material gets the same plan.
CALIBRATION_SEED = 2021
# The side of the cube on which drawn couplings are measured: a thousand sites fix their median.
COUPLING_SIDES = {1: 1000, 2: 32, 3: 10}

# Walls this far apart are there only because dKMC.jl needs an N.
BULK_SIDE = 500


def probe_region(medium: Medium, number: int, side: int, widest: int = 0) -> Region:
    """A cube of sites in the sample. Those of one number, up to `widest`, share their middle.

    A sample that is not the same everywhere is probed at a different place each time.
    """
    place = Landscape(CALIBRATION_SEED, number).uniforms(2, np.arange(medium.dimension))
    return medium.geometry.cube(side, None if medium.is_uniform else place, max(side, widest))


def probe_states(medium: Medium, number: int, side: int, widest: int = 0) -> PolaronStates:
    """In double precision: single adds long hops, which differ between processors."""
    region = probe_region(medium, number, side, widest)
    return Secular().carrier_states(medium, Landscape(CALIBRATION_SEED, number), region)


@lru_cache(maxsize=4)
def survey_medium(medium: Medium) -> Facts:
    geometry, couplings = medium.geometry, medium.couplings
    if not isinstance(couplings, FixedCouplings):
        side = COUPLING_SIDES[medium.dimension]
        region = geometry.cube(side, None, side)
        couplings = FixedCouplings(
            couplings.on(Landscape(CALIBRATION_SEED, 0), region), region.bonds
        )
    facts = Facts(
        sites=list(geometry.shape),
        disorder_meV=[medium.energies.width],
        typical_coupling_meV=[couplings.strength],
        largest_coupling_meV=float(np.abs(couplings.values).max(initial=0)),
        reorganisation_meV=[medium.frame.reorganisation],
        spacing_nm=medium.spacing_nm.tolist(),
    )
    if isinstance(medium.energies, GivenEnergies):
        facts = dataclasses.replace(facts, mean_energy_meV=float(medium.energies.values.mean()))
    if isinstance(geometry, SiteCloud):
        return _with_cloud(facts, geometry, medium.coupled(len(geometry.pairs)))
    assert isinstance(geometry, Lattice)
    bonds = geometry.offsets[medium.coupled(len(geometry.offsets))]
    bonds = bonds[(np.abs(bonds) < geometry.sizes).all(axis=1)]
    return dataclasses.replace(
        facts, neighbours=2 * len(bonds), percolates=np.asarray(bonds.any(axis=0)).tolist()
    )


def _with_cloud(facts: Facts, cloud: SiteCloud, coupled: np.ndarray) -> Facts:
    network = percolation_of(cloud, coupled)
    shortest = np.full(cloud.site_count, np.inf)
    lengths = np.linalg.norm(cloud.bond_vectors, axis=1)
    for sites in cloud.pairs.T:
        np.minimum.at(shortest, sites, lengths)
    bonded = shortest[np.isfinite(shortest)]
    return dataclasses.replace(
        facts,
        sites=[cloud.site_count],
        nearest_nm=float(np.median(bonded)) * facts.spacing_nm[0] if len(bonded) else None,
        median_bond_nm=float(np.median(lengths)) * facts.spacing_nm[0] if len(bonded) else None,
        longest_nm=float(lengths.max(initial=0)) * facts.spacing_nm[0],
        neighbours=2 * int(coupled.sum()) / cloud.site_count,
        percolates=list(network.axes),
        cut_off_sites=cloud.site_count - network.crossing_sites,
        isolated_sites=network.isolated_sites,
        largest_cluster=network.largest_cluster,
    )


def survey_blend(blend: Blend) -> Facts:
    """Of the electron and the hole; the baths also include the exciton's."""
    couplings, phases = np.abs(blend.couplings), blend.phases
    shares = {"donor": phases.donor_fraction, "acceptor": 1 - phases.donor_fraction}
    is_blend = not blend.has_walls and all(shares.values())
    box = [blend.size if blend.has_walls else None] * blend.dimension
    return Facts(
        sites=list(phases.grid.shape) if is_blend else box,
        types=shares if is_blend or not all(shares.values()) else None,
        domain_size_nm=phases.domain_size * blend.spacing_nm if is_blend else None,
        disorder_meV=[*blend.lumo_width.tolist(), *blend.homo_width.tolist()],
        typical_coupling_meV=np.median(couplings, axis=1).tolist(),
        largest_coupling_meV=float(couplings.max()),
        reorganisation_meV=(-blend.shifts).tolist(),
        spacing_nm=[blend.spacing_nm],
        neighbours=2 * blend.dimension,
        percolates=[bool(couplings.any())] * blend.dimension,
    )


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


def with_makeup(facts: Facts, material: Solid, medium: Medium, fluctuations: str | None) -> Facts:
    """With what the medium alone does not show."""
    parts, (mean, baths) = composition_of(material), baths_of(material)
    if fluctuations:
        largest = float(np.asarray(material.dynamic_disorder).max())
        facts = replace(facts, dynamic_disorder_meV=largest * material.thermal_growth)
    if parts is not None and (len(parts.names) > 1 or material.site_types is not None):
        facts = replace(facts, types=dict(zip(parts.names, parts.shares.tolist(), strict=True)))
    if parts is not None and baths is not None:
        each = mean.reorganisation * baths.factors / (parts.shares @ baths.factors)
        facts = replace(facts, reorganisation_meV=each.tolist())
    if material.morphology is not None and material.layout().is_crystal:
        spans = {len(cluster.directions) for cluster in clusters_in(medium)}
        facts = replace(facts, is_layered=spans == {2})
    return replace(facts, repeat=list(material.layout().copies)) if material.is_repeated else facts


def planned_medium(material: Solid, plan: Plan, snapshot: int) -> Medium:
    shape = None if material.morphology else tuple(plan.shape)
    material = with_repeat(material, tuple(plan.repeat)) if plan.repeat else material
    medium = medium_of(material, shape, plan.boundary == "periodic", snapshot, plan.fluctuations)
    return medium if plan.long_waves is None else medium.withholding(plan.long_waves.withheld)


def problem_of(point: Point[Solid]) -> Problem:
    material, has_cell = point.material, cell_of(point.material) is not None
    periodic = wraps_its_cell(point.settings, has_cell)
    medium = medium_of(material, None, periodic, 0, fluctuations_taken(point))
    correlation = material.correlation_length * NM_PER_M / medium.spacing_nm
    density = material.charge.density if material.charge else None
    key, lifetime = material.disorder_key, material.lifetime
    rest = (
        len(material.snapshots) or 1,
        material.is_repeated,
        Plan.from_stored(point.holds) if point.holds else None,
        material.fluctuates,
    )
    return Problem(medium, point.settings, has_cell, correlation, key, lifetime, density, *rest)


def check_snapshots(point: Point[Solid]) -> None:
    """Each must be fit to build, not only the first."""
    periodic = wraps_its_cell(point.settings, cell_of(point.material) is not None)
    for snapshot in range(1, len(point.material.snapshots)):
        try:
            cloud_of(point.material, snapshot, periodic)
        except InputError as error:
            raise InputError(f"{error} (in snapshot {snapshot})") from None
