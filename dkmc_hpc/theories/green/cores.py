"""Follow the walk on site and energy from one site's core to the next.

A site's core is a window of energies about its level. A carrier meets it when a flight or a
scattering both begins and ends in that window, and then goes on as steady carriers do. A meeting is
its own reverse, so the fluxes between cores keep their balance, however few flights are followed.
A site next to a trap has no core at the trap's energy, so each trap counts once.
"""

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.unwrapped_walk import Blocks, UnwrappedWalk
from dkmc_hpc.units import HBAR

# A core has the bins that come within this share of a mean phonon energy of its site's level, but
# within these meV. Chosen against the whole walk; see "In time" in docs/validation.md.
CORE_REACH, CORE_REACHES = 0.2, (12.0, 50.0)
# Where coupling puts over this share of a site's spectrum below its core, the core moves down.
LOWEST_SHARE = 0.02
# In fs. The walk keeps a carrier far down its sideband for much longer than a bath takes to relax,
# so one that starts there is put into its own core at the rate of one in this time.
RELAXATION_TIME = 30.0
# The walk is followed until this share of the tolerance is still under way, or for so many flights.
UNDER_WAY, MOST_FLIGHTS = 0.02, 200
# The share that is lost at each scattering, lest a bin that leads nowhere hold a carrier for ever.
LEAK = 1e-7
# So many cores are followed at once.
CORES_AT_ONCE = 128


class Cores:
    """Its methods take and give a row for each state of the walk, and a column for each source.

    emitted    [bin, site]: the flights that leave a site for each meeting with its core
    meetings   their thermal flux, by site
    ends       [bin, site]: the chance that a carrier which arrives there next meets that core
    flights    the most that had to be followed, and `under_way` the share that was then left
    """

    def __init__(self, walk: UnwrappedWalk, tolerance: float, team: Team) -> None:
        self.walk, self._tolerance, self._team = walk, tolerance, team
        self.flights, self.under_way, self.precision = 0, 0.0, walk.flights.values.dtype
        throughput, (bins, sites), inside = walk.throughput.T, walk.throughput.shape, _windows(walk)
        in_core = walk.scatterings * (inside[:, None] & inside[..., None])
        scatter = (walk.scatterings - in_core) * ((1 - LEAK) / throughput[..., None])
        stays = walk.stays.T / throughput
        self._stays, self._met = stays * ~inside, stays * inside
        self._leaving = (1 - stays).T.clip(0).ravel().astype(self.precision)
        # Its rows dominate, so no pivots are exchanged, and small chances keep their digits.
        again = np.linalg.inv((np.eye(bins) - scatter * self._stays[:, None]).mT).mT
        # [site, bin of arrival, bin of a flight]
        self._onward = again @ scatter
        ends = again @ (in_core.sum(axis=2) / throughput)[..., None]
        self.ends = (ends + self._onward @ self._met[..., None])[..., 0].T
        where = np.column_stack((np.arange(sites), np.arange(sites), np.full((sites, 2), bins)))
        values = np.ascontiguousarray(self._onward.mT, self.precision)
        self.on_sites = Blocks(values, where.astype(np.int32), sites)

        def emitted(departing: Floats, arriving: Floats) -> tuple[Floats, Floats]:
            stayed = (departing * walk.stays).T * inside
            scattered = (arriving.T[:, None] @ in_core)[:, 0]
            flux = (stayed + scattered).sum(axis=1).clip(1e-300)
            return (scattered + (stayed[:, None] @ self._onward)[:, 0]).T / flux, flux

        self.emitted, self.meetings = emitted(*np.ones((2, bins, sites)))
        if walk.steady is not None:
            self.emitted = emitted(*(each.clip(1e-200) for each in walk.steady))[0]

    @staticmethod
    def groups(sites: Ints) -> list[Ints]:
        return np.array_split(sites, -(-len(sites) // CORES_AT_ONCE))

    def of_sites(self, values: Floats, sites: Ints) -> Floats:
        """A column for each of these sites, with its values[bin, site] alone."""
        found = np.zeros((*values.shape, len(sites)), self.precision)
        found[:, sites, np.arange(len(sites))] = values[:, sites]
        return found.reshape(values.size, -1)

    def released(self, shares: Floats) -> tuple[Floats, Floats]:
        """For carriers that start on the sites in these shares: the flights from their own site, as
        one column; and by site, those that meet its core before they ever leave it."""
        waits = HBAR * self.walk.dwell / self.walk.throughput
        starts = (self.walk.starts * shares / (1 + waits / RELAXATION_TIME)).T
        flights = starts + ((starts * self._stays)[:, None] @ self._onward)[:, 0]
        return flights.T.reshape(-1, 1), shares + (flights * self._met - starts).sum(axis=1)

    def visits(self, first: Floats) -> tuple[Floats, Floats]:
        """Collective. These `first` flights and all that follow until a core is met; and the
        meetings away from the first site or on a return to it, as [column, site]."""
        total = np.array(first, self.precision)
        all_arrivals = arrivals = self.walk.flights.times(total)
        sent = np.ones_like(self._leaving) @ arrivals + np.finfo(self.precision).tiny
        for count in range(1, MOST_FLIGHTS + 1):
            self._team.share(None)
            total += (latest := self.on_sites.times(arrivals))
            left = float(np.max(self._leaving @ latest / sent))
            if left < UNDER_WAY * self._tolerance or count == MOST_FLIGHTS:
                break
            all_arrivals += (arrivals := self.walk.flights.times(latest))
        self.flights, self.under_way = max(self.flights, count), max(self.under_way, left)
        by_site = all_arrivals.reshape(*self.ends.shape, -1)
        return total, np.einsum("bsc,bs->cs", by_site, self.ends)

    def fates(self, values: Floats) -> Floats:
        """Collective. For a carrier that arrives in each state, the sum of these values over that
        arrival and its later ones, until a core is met."""
        latest = total = np.array(values, self.precision)
        for _ in range(self.flights - 1):
            self._team.share(None)
            total += (latest := self.on_sites.times(self.walk.flights.times(latest, True), True))
        return total

    def times(self, visits: Floats) -> Floats:
        """In fs, for each column."""
        waits = HBAR * (self.walk.dwell / self.walk.throughput).ravel()
        return np.asarray(np.einsum("s,sc->c", waits, visits).clip(1e-300))

    def levels(self, times: Floats) -> Floats:
        """Those whose Boltzmann factors are the cores' shares of the time, for these mean times."""
        spectrum = self.walk.spectrum
        weights = (self.meetings * times / HBAR).clip(1e-300)
        return np.asarray(-spectrum.kT * (np.log(weights) + spectrum.log_scale))

    @property
    def iprs(self) -> Floats:
        """The flights from each core for each that ends on its site."""
        walk, inside = self.walk, _windows(self.walk).T
        stays, all_flights = ((each * inside).sum(axis=0) for each in (walk.stays, walk.throughput))
        return np.asarray((all_flights / stays.clip(1e-300)).clip(1, len(stays)))


def _windows(walk: UnwrappedWalk) -> Flags:
    """[site, bin]"""
    centres, spectrum = walk.centres, walk.spectrum
    spectra = walk.dwell * np.exp((centres[:, None] - centres[-1]) / spectrum.kT)
    lowest = centres[(spectra.cumsum(axis=0) < LOWEST_SHARE * spectra.sum(axis=0)).sum(axis=0)]
    reach = np.clip(CORE_REACH * spectrum.baths[0].frame.mean_phonon_energy, *CORE_REACHES)
    middles = np.minimum(spectrum.cell.levels, lowest + reach)
    return np.asarray(np.abs(centres - middles[:, None]) < reach + np.diff(centres)[0] / 2)
