"""A carrier on one uncoupled site with its bath: its line shape A, and its self-energy.

    A(x)        the spectrum of exp[phi(t) - phi(0)], with x counted from the relaxed level
    G_0(z)      int A(x) dx / (z - x)
    Sigma_0(z)  z - 1 / G_0(z)

A super-Ohmic bath leaves a zero-phonon line, which no grid of energies could resolve. A slow
classical mode gives it the rms width eta, and keeps A(-x) = exp(-x / kT) A(x).
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.kernels import self_energy
from dkmc_hpc.model.polaron_frame import PolaronFrame, one_phonon_spectrum

# A is tabulated this far each way: meV, and multiples of lambda and of the mean phonon energy.
REACH = (2000.0, 8.0, 12.0)
MOST_POINTS = 2**20
# A step resolves A if a sum with that step misses A's area by less than the first number, and that
# of its thermal part by less than the second. That part lies near the lines, where steps are short.
ALIASED, THERMALLY_ALIASED = 2e-3, 0.01
# A zero-phonon line that counts is resolved as if it had at least this share of that area.
LEAST_LINE = 0.1
# The table has this many nodes in such a step, and in kT.
NODES_A_STEP, NODES_A_KT = 12, 8
# The nodes' spacing along Im z grows as its 3/4 power, up to the second number of meV.
NODES_PER_ROOT, HIGHEST = 7, 3000.0


@dataclass(frozen=True, eq=False)
class SelfEnergyTable:
    """values[i, j] is Sigma_0(real_nodes[i] + i imaginary_nodes[j]). Nodes are at whole values of

        x / step + extra_nodes x / (|x| + core)
        nodes_per_root [(1 + y / least_height)^(1/4) - 1]

    which crowds them round the zero-phonon line. Between two lines of A, G_0 passes through zero.
    A step that begins at a node `near_a_pole` of Sigma_0 is interpolated in G_0 instead.
    """

    step: float
    extra_nodes: float
    core: float
    least_height: float
    nodes_per_root: float
    real_nodes: Floats
    imaginary_nodes: Floats
    values: Complexes
    near_a_pole: np.ndarray


@dataclass(frozen=True, eq=False)
class LoneSite:
    """Energies are in meV. `line_width` is eta."""

    frame: PolaronFrame
    line_width: float

    @cached_property
    def _one_phonon(self) -> tuple[Floats, Floats]:
        """Energies in FFT order, and the spectrum of phi on them."""
        frame = self.frame
        reach = float(np.dot(REACH, (1, frame.reorganisation, frame.mean_phonon_energy)))
        step = min(self.line_width / 6, frame.density.finest_feature / 32, frame.kT / 64)
        points = min(2 ** int(np.ceil(np.log2(2 * reach / step))), MOST_POINTS)
        energies = np.fft.fftfreq(points, 1 / (2 * reach))
        return energies, one_phonon_spectrum(frame.density, energies, frame.kT)

    @cached_property
    def _correlations(self) -> tuple[float, Floats, Complexes]:
        """The step in energy; then the times over hbar, and exp[phi(t) - phi(0)] at each."""
        energies, spectrum = self._one_phonon
        step, reach = float(energies[1]), -float(energies.min())
        phi = np.fft.rfft(spectrum) * step
        return step, np.arange(len(phi)) * np.pi / reach, np.exp(phi - phi[0])

    @cached_property
    def _thermal_correlation(self) -> tuple[Floats, float]:
        """That of A(x) exp(-x / 2 kT), which is the part of A that hops are made of, without the
        zero-phonon line; and that line's share. A strong bath leaves little of A near the line, so
        the line can rule that part however small kappa is."""
        energies, spectrum = self._one_phonon
        emission = spectrum[np.abs(np.rint(energies / energies[1])).astype(int) % len(energies)]
        emission[len(energies) // 2] = 0
        phi = np.fft.rfft(emission * np.exp(-np.abs(energies) / (2 * self.frame.kT))).real
        phi *= energies[1]
        line = 0.0 if self.frame.phi0 == np.inf else math.exp(-phi[0])
        return np.exp(phi - phi[0]) - line, line

    @cached_property
    def _broadening(self) -> Complexes:
        times = self._correlations[1]
        return np.exp(-(self.line_width**2) * times * (times + 1j / self.frame.kT) / 2)

    def _upper_side(self, sites: int) -> Floats:
        """At x = 0, step, 2 step, ... The other side follows from this one, without rounding."""
        step, _, correlation = self._correlations
        whole = np.fft.irfft((correlation * self._broadening) ** sites)
        shape = whole[: len(correlation) - 1] / step
        return np.where(shape > 1e-14 * shape.max(), shape, 0)

    @cached_property
    def _absorption(self) -> Floats:
        return self._upper_side(1)

    def _mirrored(self, upper: Floats, x: Floats) -> Floats:
        found = np.interp(np.abs(x), self._correlations[0] * np.arange(len(upper)), upper, right=0)
        return np.asarray(found * np.exp(np.minimum(x, 0) / self.frame.kT))

    def line_shape(self, x: Floats) -> Floats:
        return self._mirrored(self._absorption, x)

    def overlap(self, released: Floats) -> Floats:
        """Of one site's emission with another's absorption, which gives the golden rule's hop."""
        return self._mirrored(self._upper_side(2), released)

    def share_above(self, x: Floats) -> Floats:
        """Of A's area."""
        reach = len(self._absorption) - 1
        known = self._correlations[0] * np.arange(-reach, reach + 1)
        shape = self.line_shape(known)
        return np.interp(x, known, 1 - (shape.cumsum() - shape / 2) / shape.sum())

    def _resolving_step(self, correlation: Complexes | Floats, aliased: float = ALIASED) -> float:
        """A sum with the step h misses the area by the correlation at the time 2 pi / h."""
        times = self._correlations[1]
        lasting = np.flatnonzero(np.abs(correlation * self._broadening) > aliased)
        return float(2 * np.pi / times[max(lasting.max(initial=0), 1)])

    @cached_property
    def line_step(self) -> float:
        """The longest that resolves all of A. A grid can pass over the zero-phonon line only if
        meeting its very peak would add nothing to the sideband there."""
        (sideband, line), times = self._thermal_correlation, self._correlations[1]
        peak = line * math.sqrt(math.pi / 2) / self.line_width
        if peak <= ALIASED * np.trapezoid(sideband, times):
            return self.sideband_step
        lasting = self._correlations[2] + max(LEAST_LINE - self.frame.kappa, 0)
        return min(self._resolving_step(lasting), self.sideband_step)

    @cached_property
    def sideband_step(self) -> float:
        """The same away from the zero-phonon line, which is what exp[phi(t) - phi(0)] ends on."""
        whole = self._resolving_step(self._correlations[2] - self.frame.kappa)
        return min(whole, self._resolving_step(self._thermal_correlation[0], THERMALLY_ALIASED))

    def depth(self, share: float) -> float:
        """A carrier in equilibrium emits this share of its light further below its level."""
        step = self._correlations[0]
        beyond = np.cumsum(self._absorption[::-1]) * step
        return step * float(np.count_nonzero(beyond > share))

    def phonon_weights(self, energies: Floats) -> Floats:
        """P(E) = S(|E|) / |1 - exp(-E / kT)|, for emission at E > 0."""
        size, kT = np.abs(energies).clip(1e-6), self.frame.kT
        emission = self.frame.density(size) / -np.expm1(-size / kT)
        return np.asarray(emission * np.exp(np.minimum(energies, 0) / kT))

    def exchanges(self, step: float, count: int) -> Floats:
        """W(w) = S(w) / sinh(w / 2 kT) at w = 0, step, ..., each as its mean over one step."""
        within = max(math.ceil(2 * step / self.frame.density.finest_feature), 4)
        offsets = (np.arange(2 * within) + 0.5) / (2 * within) - 0.5
        size = np.abs(np.arange(count)[:, None] + offsets) * step
        halved = np.exp(-size / (2 * self.frame.kT))
        return np.asarray((2 * self.frame.density(size) * halved / (1 - halved**2)).mean(axis=1))

    def self_energy(self, z: Complexes) -> Complexes:
        return self_energy.interpolate(self._table, z)

    @cached_property
    def _table(self) -> SelfEnergyTable:
        kT, (finest, times, _) = self.frame.kT, self._correlations
        step = min(self.sideband_step / NODES_A_STEP, kT / NODES_A_KT)
        fine = finest * max(int(min(self.line_step / NODES_A_STEP, step) / finest), 1)
        count = int(np.pi / times[1] / fine) - 1
        x = fine * np.arange(-count, count + 1)
        shape = self.line_shape(x)
        shape /= shape.sum()

        core = 4 * self.line_step
        extra, least = 2 * core / fine, self.line_step / 16
        places = x / step + extra * x / (np.abs(x) + core)
        nodes = np.interp(np.arange(-int(places[-1]), int(places[-1]) + 1), places, x)
        roots = np.arange(1, (1 + HIGHEST / least) ** 0.25, 1 / NODES_PER_ROOT)
        heights = least * (roots**4 - 1)

        values = np.empty((len(nodes), len(heights)), complex)
        for column, y in enumerate(heights):
            # Far from the real axis, half of the points serve as well.
            if y > NODES_A_STEP * (x[1] - x[0]) and x[1] - x[0] < step:
                x, shape = x[::2], np.convolve(shape, (0.5, 1, 0.5), "same")[::2]
            green = _green_function(shape, float(x[1] - x[0]), y)
            sigma = x + 1j * y - 1 / green
            values[:, column] = np.interp(nodes, x, sigma.real + 1j * sigma.imag.clip(None, 0))
        # exp(-E / kT) would magnify any width that was left beyond the table.
        values[[0, -1], 0] = values[[0, -1], 0].real
        poles = _near_a_pole(nodes, nodes - values[:, 0])
        spacing = step, extra, core, least, NODES_PER_ROOT
        return SelfEnergyTable(*spacing, nodes, heights, values, poles)


def _near_a_pole(nodes: Floats, inverses: Complexes) -> np.ndarray:
    """For each step, whether 1 / G_0 bends noticeably at either end, and more than G_0 does."""

    def bend(values: Complexes) -> Floats:
        shares = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
        straight = (1 - shares) * values[:-2] + shares * values[2:]
        at_nodes = np.pad(np.abs(straight / values[1:-1] - 1), 1)
        return np.asarray(np.maximum(at_nodes[:-1], at_nodes[1:]))

    return (bend(inverses) > np.maximum(bend(1 / inverses), ALIASED)).view(np.uint8)


def _green_function(shares: Floats, step: float, y: float) -> Complexes:
    """G_0(x + iy) at even steps of x, exact for a line shape that they resolve."""
    from scipy import fft

    size = fft.next_fast_len(2 * len(shares))
    lags = np.rint(fft.fftfreq(size, 1 / size))
    signs = 1 - 2 * (lags % 2)
    kernel = (1 - signs * np.exp(-np.pi * y / step)) / (step * lags + 1j * max(y, 1e-100))
    green: Complexes = fft.ifft(fft.fft(kernel) * fft.fft(shares, size))[: len(shares)]
    return green if y else np.asarray(green.real - 1j * np.pi * shares / step, complex)


@lru_cache(maxsize=12)
def lone_site(frame: PolaronFrame, line_width: float) -> LoneSite:
    return LoneSite(frame, line_width)
