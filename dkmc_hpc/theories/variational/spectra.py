"""Sort a frame's sites into classes, and tabulate the spectra of each class and each pair of them.

Only the spectra are shared. The Hamiltonian keeps each site's own dressing and level.
"""

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.bath import FFT_NOISE, POINTS_PER_FEATURE
from dkmc_hpc.model.partial_polaron import partial_polaron
from dkmc_hpc.theories.bond_spectra import BondSpectra, SiteClasses
from dkmc_hpc.theories.variational.frame import VariationalFrame
from dkmc_hpc.units import HBAR

# Sites that lie nearer than this in the clustering need no two classes.
ALIKE = 1e-3
# Beside the error of sharing, a grid this coarse adds nothing: linear interpolation errs by 1e-4.
COARSEST = 32


def classes_of(frame: VariationalFrame, most: int) -> Ints:
    """By Ward's clustering of the sites' dressings and shifts."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist

    if len(frame.bindings) == 1:
        return np.zeros(1, int)
    dressings, shifts = frame.bath.dressing_and_shift(frame.bindings)
    reorganisation = frame.bath.dressing_and_shift(np.array([np.inf]))[1]
    # The root spreads out the weakly bound sites, which are few and carry much of the current.
    spread = (shifts / reorganisation).clip(0) ** 0.25
    merges = linkage(pdist(np.column_stack((dressings, spread))), "ward")
    height = merges[: max(len(dressings) - most, 0), 2].max(initial=ALIKE)
    return np.unique(fcluster(merges, height, "distance"), return_inverse=True)[1]


def class_spectra(frame: VariationalFrame, most_classes: int, span: float) -> BondSpectra:
    """Up to a released energy of `span`."""
    classes = SiteClasses(classes_of(frame, most_classes), frame.dressings, has_projectors=True)
    fineness = max(POINTS_PER_FEATURE // 2 ** (classes.count - 1), COARSEST)
    bath = partial_polaron(frame.bath.density, frame.bath.kT, fineness)
    kept = slice(min(int(span / bath.step) + 3, len(bath.energies) // 2))
    sites = [
        bath.site_bath(_typical(frame, classes.of_site == each)) for each in range(classes.count)
    ]

    def transformed(correlations: np.ndarray, one_phonon: Floats | float = 0) -> Floats:
        spectra = np.fft.irfft(correlations)[:, : len(bath.energies) // 2] / bath.step + one_phonon
        return np.asarray(spectra[:, kept] * (spectra[0, kept] > FFT_NOISE * spectra[0].max()))

    both_ends = [
        transformed(sites[first].correlations * sites[second].correlations)
        for first, second in zip(*np.tril_indices(classes.count), strict=True)
    ]
    one_end = [transformed(site.correlations, site.one_phonon) for site in sites]
    on_site = [site.on_site[kept] for site in sites]
    rows = np.vstack((*np.swapaxes(both_ends, 0, 1), *np.swapaxes(one_end, 0, 1), on_site))
    rows[:, -1] = 0
    return BondSpectra(2 * np.pi / HBAR * rows, bath.step, bath.kT, classes)


def _typical(frame: VariationalFrame, members: Flags) -> float:
    """The binding at which the members' mean dressing lies, among their own."""
    order = np.argsort(frame.bindings[members])
    dressings, bindings = frame.dressings[members][order], frame.bindings[members][order]
    if not np.ptp(dressings):
        return float(bindings[0])
    return float(np.interp(dressings.mean(), dressings, bindings))
