"""A new theory in one module: Glauber's rate. Run as a program, it is `dkmc` with this added."""

import sys

from scipy.special import expit

from dkmc_hpc.cli.main import main
from dkmc_hpc.methods import METHODS, Method
from dkmc_hpc.samples.tiles import TiledSample
from dkmc_hpc.solvers.walk import Walk
from dkmc_hpc.theories.localised import Localised


class Glauber(Localised):
    """k = nu / (1 + exp(-D / kT)), on every bond."""

    per_fs = 1e-3

    def rate(self, frame, couplings, released):
        return self.per_fs * expit(released / frame.kT)


GLAUBER = Method("Glauber KMC", Glauber, TiledSample, Walk)

if __name__ == "__main__":
    METHODS["glauber"] = GLAUBER
    sys.exit(main())
