"""A new theory with only a linear response, in one module: each bond is a resistor.

Its conductance is g = nu exp(-(E_a + E_b) / 2kT), and the sites have their Boltzmann weights.
"""

import numpy as np

from dkmc_hpc.bulk.steady_state import SteadyState
from dkmc_hpc.methods import Method
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.conduction import Conduction, Currents
from dkmc_hpc.solvers.responses import Response
from dkmc_hpc.theories.theory import CarrierStates, Theory

PER_FS = 1e-3


class Resistors(Theory):
    delocalised = False

    def carrier_states(self, medium, landscape, region, *site_values):
        hamiltonian, iprs = medium.hamiltonian(landscape, region), np.ones(len(region.ids))
        where = medium, region, hamiltonian, region.positions
        return CarrierStates(hamiltonian.diagonal, None, iprs, np.array(site_values), *where)


class ByKirchhoff(Response):
    has_path = False

    def flows(self):
        """[bond, axis]: the currents for a unit tilt, which add up to zero at every site."""
        region, sites = self.states.region, np.eye(len(self.states.energies))
        mean_energies = self.states.energies[region.bonds].mean(axis=1, keepdims=True)
        conductances = PER_FS * np.exp(-mean_energies / self.sample.medium.frame.kT)
        differences = sites[region.bonds[:, 1]] - sites[region.bonds[:, 0]]
        roots = np.sqrt(conductances)
        potentials = np.linalg.lstsq(roots * differences, roots * region.bond_vectors)[0]
        return conductances * (region.bond_vectors - differences @ potentials)

    def conduction(self, fermi_level=None):
        region = self.states.region
        return Conduction(region.bond_vectors.T @ self.flows() / len(region.ids))

    def currents(self, axis, fermi_level, found):
        region = self.states.region
        return Currents(region.bonds, region.bond_vectors, self.flows()[:, axis])


RESISTORS = Method("a resistor network", Resistors, Supercell, SteadyState, ByKirchhoff)
