"""Inside the package, energies are in meV, times in fs and lengths in site spacings.

Inputs and results use other units; the factors that convert them are all here.
"""

from scipy import constants

FS_PER_S = 1e15
NM_PER_ANGSTROM = 0.1
NM_PER_M = 1e9
NM_PER_CM = 1e7
CM2_S_PER_NM2_FS = 10.0
CM_S_PER_NM_FS = 1e8
M_PER_CM = 1e-2
MEV_PER_EV = 1e3

_JOULE_PER_MEV = constants.e / MEV_PER_EV
HBAR: float = constants.hbar / _JOULE_PER_MEV * FS_PER_S
BOLTZMANN: float = constants.k / _JOULE_PER_MEV
# q^2 / (4 pi eps_0) in meV nm, and one debye in units of q nm.
COULOMB_MEV_NM: float = (
    constants.e**2 / (4 * constants.pi * constants.epsilon_0) / _JOULE_PER_MEV * NM_PER_M
)
DEBYE_Q_NM: float = 1e-21 / constants.c / constants.e * NM_PER_M
# From carriers a nm^3, times a mobility in cm^2/Vs, to S/cm.
COULOMB_NM3_PER_CM3: float = constants.e * 1e21
