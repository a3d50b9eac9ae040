"""Warnings that the variational frame has collapsed, or has two solutions."""

from dkmc_hpc.estimation.estimator import Averages
from dkmc_hpc.planning.supercells.bias import steady_remedy
from dkmc_hpc.planning.warnings.validity import COLLAPSED_DRESSING, UNDECIDED_SHARE


def frame_warnings(averages: Averages) -> list[str]:
    if "bond_dressing" not in averages:
        return []
    dressing, undecided = averages["bond_dressing"], averages["undecided_share"]
    if dressing < COLLAPSED_DRESSING:
        return [
            f"the variational frame has collapsed: bonds keep {dressing:.1%} of their coupling, "
            "which leaves little but hops between sites, and those can be far too slow; "
            + steady_remedy()
        ]
    if undecided > UNDECIDED_SHARE:
        return [
            f"the variational frame has two solutions, which differ on {undecided:.0%} of the "
            "sites. The result jumps where they change places, and is no better than a factor of "
            f"two; {steady_remedy()}"
        ]
    return []
