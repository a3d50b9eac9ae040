"""How to simulate: the method, the sampling and the numerical controls."""

from dataclasses import dataclass

from dkmc_hpc.errors import InputError
from dkmc_hpc.spec.rules import RADIUS, TIME, Choice, Description, Real, Whole, forbid, key

DEFAULT_TARGET_ERROR = 0.05
MOST_LANDSCAPES = 10**7


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings(Description):
    """Fields are the input keys of the same names. Those left as None are chosen for you."""

    method: str = key(Choice("dkmc", "sptre", "kmc"), "dkmc")
    hopping_rate: str = key(Choice("polaron", "marcus", "miller_abrahams"), "polaron")
    attempt_frequency: float | None = key(Real("1/s", 1, 1e18))
    position: str = key(Choice("centre", "spread"), "centre")

    end_time: float = key(TIME, 1e-10)
    number_of_sampling_times: int = key(Whole(2, 100_000), 100)
    landscape_iterations: int | None = key(Whole(1, MOST_LANDSCAPES))
    trajectory_iterations: int | None = key(Whole(1, 10**9))
    target_error: float | None = key(Real("", 1e-4, 0.5))
    seed: int | None = key(Whole(0, 2**63 - 1))
    first_landscape: int = key(Whole(0, 2**46), 0)
    boundary: str | None = key(Choice("open", "periodic"))
    start: str | None = key(Choice("centre", "anywhere"))

    accuracy: float = key(Real("", 0.1, 0.99999), 0.99)
    cutoffs: str = key(Choice("converged", "paper"), "converged")
    hopping_radius: float | None = key(RADIUS)
    overlap_radius: float | None = key(RADIUS)
    hamiltonian_radius: float | None = key(Real("", 1, 2000))
    exciton_hopping_radius: float | None = key(RADIUS)
    exciton_hamiltonian_radius: float | None = key(Real("", 1, 2000))
    core_size: int | None = key(Whole(1, 1000))
    buffer_sites: str | None = key(Choice("all", "low_lying"))

    saved_trajectories: int = key(Whole(0, 10_000), 0)
    memory_budget: float = key(Real("GiB", 1e-4, 1e4), 2.0)
    number_of_processes: int | None = key(Whole(1, 10**6))

    def _check(self) -> None:
        here = f"with method: {self.method}"
        if self.method != "sptre":
            forbid(self, here, "position")
        else:
            forbid(self, here, "saved_trajectories")
            if self.boundary == "periodic":
                raise InputError("boundary: sPTRE needs open walls, for states to have centres")
        if self.hamiltonian_radius is None:
            forbid(self, "without hamiltonian_radius", "core_size")
        if hops_by_attempts(self):
            self._require("attempt_frequency")

    @property
    def goal(self) -> float | None:
        """The relative error to stop at, if the number of landscapes is not simply given."""
        if self.target_error is None and self.landscape_iterations is None:
            return DEFAULT_TARGET_ERROR
        return self.target_error

    @property
    def budget_bytes(self) -> int:
        return int(self.memory_budget * 2**30)


def hops_by_attempts(settings: Settings) -> bool:
    """Whether Miller-Abrahams rates are in use; other methods ignore hopping_rate."""
    return settings.method == "kmc" and settings.hopping_rate == "miller_abrahams"
