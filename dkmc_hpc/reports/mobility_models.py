"""The formulas for a mobility that device simulators take, and fits of them to a table.

The extended Gaussian disorder model is that of Pasveer et al., PRL 94, 206601 (2005), with
s = sigma/kT, n carriers a volume and a lattice constant a:

    mu = prefactor exp(-c2 s^2) exp[(s^2 - s) (2 n a^3)^delta / 2]
         exp{0.44 (s^1.5 - 2.2) [sqrt(1 + 0.8 (qFa/sigma)^2) - 1]}
    delta = 2 [ln(s^2 - s) - ln ln 4] / s^2
"""

from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.units import BOLTZMANN, M_PER_CM, MEV_PER_EV, NM_PER_M

USUAL_C2 = 0.42
# Below about this sigma/kT, delta is negative and the model has no dilute limit.
LEAST_DISORDER = 1.9
# Simulators fix c2, multiply their mu_0 by this, and cap n a^3 and qFa/sigma. oedes also keeps s
# within a range.
SIMULATORS_SCALE, MOST_FILLING, MOST_WORK, DISORDER_RANGE = 1.8e-9, 0.1, 2.0, (2.0, 7.0)


@dataclass(frozen=True)
class Egdm:
    prefactor_cm2_Vs: float
    sigma_meV: float
    lattice_nm: float
    c2: float = USUAL_C2

    def log_mobility(self, T: Floats, per_nm3: Floats, field: Floats) -> Floats:
        s, share, work = self._capped(
            self.sigma_meV / (BOLTZMANN * T),
            per_nm3 * self.lattice_nm**3,
            field * self.lattice_nm * MEV_PER_EV / NM_PER_M / self.sigma_meV,
        )
        delta = 2 * (np.log(s**2 - s) - np.log(np.log(4))) / s**2
        filling = (s**2 - s) * (2 * share) ** delta / 2
        heating = 0.44 * (s**1.5 - 2.2) * (np.sqrt(1 + 0.8 * work**2) - 1)
        return np.asarray(np.log(self.prefactor_cm2_Vs) - self.c2 * s**2 + filling + heating)

    def _capped(self, s: Floats, share: Floats, work: Floats) -> tuple[Floats, Floats, Floats]:
        return s, share, work


class SimulatorsEgdm(Egdm):
    """The model as drift-diffusion programs evaluate it."""

    def _capped(self, s: Floats, share: Floats, work: Floats) -> tuple[Floats, Floats, Floats]:
        return s.clip(*DISORDER_RANGE), share.clip(max=MOST_FILLING), work.clip(max=MOST_WORK)

    def parameters(self) -> dict[str, float]:
        return {
            "mu0_m2_Vs": self.prefactor_cm2_Vs * M_PER_CM**2 / SIMULATORS_SCALE,
            "sigma_eV": self.sigma_meV / MEV_PER_EV,
            "N0_m3": (NM_PER_M / self.lattice_nm) ** 3,
        }


@dataclass(frozen=True)
class EgdmFit:
    """`fitted` names the free parameters. Residuals are in ln(mobility)."""

    model: Egdm
    fitted: tuple[str, ...]
    rms_residual: float
    worst_residual: float


def fit_egdm(
    start: Egdm, T: Floats, per_nm3: Floats, field: Floats, mobility: Floats
) -> EgdmFit | None:
    """Least squares in ln(mobility), of the parameters that these points can tell apart.

    All points weigh alike, since the model errs more than they do. None if there are too few.
    """
    from scipy.optimize import least_squares

    by_T, by_density, by_field = (len(np.unique(each)) > 1 for each in (T, per_nm3, field))
    free = ["prefactor_cm2_Vs"]
    if by_T or by_density:
        free.append("sigma_meV")
    if by_field:
        free.append("lattice_nm")
    is_capped = isinstance(start, SimulatorsEgdm)
    if by_T and by_density and not (is_capped and by_field):
        free.append("lattice_nm" if is_capped else "c2")
    if len(mobility) <= len(free):
        return None
    least = LEAST_DISORDER * BOLTZMANN * float(T.max())
    most = DISORDER_RANGE[1] * BOLTZMANN * float(T.min()) if is_capped else 1e5
    # Where s is capped, the fit would find no slope to follow.
    sigma = max(min(start.sigma_meV, 0.95 * most), 1.1 * least if is_capped else 1.05 * least)
    start = replace(start, prefactor_cm2_Vs=1.0, sigma_meV=sigma)
    offset = np.mean(np.log(mobility) - start.log_mobility(T, per_nm3, field))
    start = replace(start, prefactor_cm2_Vs=float(np.exp(offset.clip(-200, 200))))
    bounds = {"prefactor_cm2_Vs": (1e-100, 1e100), "sigma_meV": (least, 1e5)}
    bounds |= {"lattice_nm": (start.lattice_nm / 100, start.lattice_nm * 100), "c2": (0.01, 10)}

    def model(logs: Floats) -> Egdm:
        return replace(start, **dict(zip(free, np.exp(logs).tolist(), strict=True)))

    found = least_squares(
        lambda logs: model(logs).log_mobility(T, per_nm3, field) - np.log(mobility),
        np.log([getattr(start, name) for name in free]),
        bounds=tuple(np.log([bounds[name] for name in free]).T),
    )
    rms, worst = float(np.sqrt(np.mean(found.fun**2))), float(np.abs(found.fun).max())
    return EgdmFit(model(found.x), tuple(free), rms, worst)


def fit_poole_frenkel(field: Floats, mobility: Floats) -> tuple[float, float, float]:
    """mu_0 and gamma of mu = mu_0 exp(gamma sqrt(F)), and the worst residual in ln(mu)."""
    if len(field) == 1:
        return float(mobility[0]), 0.0, 0.0
    gamma, height = np.polyfit(np.sqrt(field), np.log(mobility), 1)
    worst = np.abs(height + gamma * np.sqrt(field) - np.log(mobility)).max()
    return float(np.exp(height)), float(gamma), float(worst)
