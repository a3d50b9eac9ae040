"""Refuse a sample that cannot be held whole."""

import os

from dkmc_hpc.errors import InputError
from dkmc_hpc.kernels.eigen import MOST_SITES
from dkmc_hpc.planning.problem import Problem


def check_memory(
    problem: Problem, sites: int, needed: int, key: str, remedy: str, is_diagonalised: bool = True
) -> None:
    """For a sample that is held whole, in `needed` bytes."""
    start, budget = f"{key}: {problem.method.label}", problem.settings.budget_bytes
    if is_diagonalised and sites > MOST_SITES and budget >= needed:
        raise InputError(f"{start} takes up to {MOST_SITES:,} sites, but has {sites:,}")
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > min(budget, installed):
        limit = "this machine's memory" if installed < budget else "memory_budget"
        raise InputError(
            f"{start} on {sites:,} sites needs about {needed / 2**30:.3g} GiB a rank, which "
            f"is more than {limit} ({min(budget, installed) / 2**30:.3g} GiB); "
            f"use fewer sites, raise memory_budget, or {remedy}"
        )
