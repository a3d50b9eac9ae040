"""The dilute steady state under PTRE. Only the conductance differs from the secular one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Levels, Network
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.solvers.coherent_conduction import coherent_conduction
from dkmc_hpc.solvers.conduction import Conduction, conduction_of
from dkmc_hpc.solvers.occupation import bulk_occupation, own_occupation
from dkmc_hpc.solvers.steady_state import SteadyState, named_sums
from dkmc_hpc.team import Team
from dkmc_hpc.theories.localised import StandardHopping


class CoherentSteadyState(SteadyState):
    """Its companions are solved by a cheaper theory. `doubt` is the solve's relative error."""

    tolerance = 1e-3
    label = "the steady state with all coherences"

    @cached_property
    def _stand_in(self) -> WholePeriod:
        if self.experiment.companions.localised:
            return replace(self.sample, theory=StandardHopping())
        return self.sample

    def _sums(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        sample, drawn, d = self.sample, self._drawn, self.sample.medium.dimension

        def solve(energies: Floats | None) -> Conduction:
            return coherent_conduction(sample.states(landscape, energies), team)

        conduction = self._over_barriers(landscape, solve)
        if drawn is None:
            occupation = own_occupation(Levels.of(sample.states(landscape)))
        else:
            occupation = bulk_occupation(self._cluster, landscape)

        def as_averaged(network: Network) -> float:
            found = conduction_of(network, team)
            logs = np.log(found.tensor.diagonal().clip(1e-300)) + found.log_scale
            logs -= occupation.log_scale
            return float(np.mean(logs if d == 2 else np.exp((1 - 2 / d) * logs)))

        excess = self.experiment.companions.excess(self._stand_in, landscape, as_averaged, team)
        sums = named_sums(conduction, occupation)
        # No hop carries the current, so it has no path.
        del sums["current_path"]
        return sums | {"rough_excess": excess, "doubt": np.array(conduction.doubt)}
