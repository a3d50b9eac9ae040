"""What would make a long run shorter."""

from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.stopping import fewest_landscapes
from dkmc_hpc.spec.settings import Settings, asks_for_windows, method_of

# In core-seconds: from here `check` gives advice.
LONG_RUN = 3600


def general_shortcuts(settings: Settings, plan: Plan, landscapes: int) -> list[str]:
    """Those that serve any process."""
    found = []
    if settings.goal is None and landscapes > 1:
        found.append("fewer landscape_iterations: half as many give 1.4 times the error")
    elif settings.goal is not None and landscapes > 2 * fewest_landscapes(plan):
        found.append(
            f"target_error: {2 * settings.goal:g} needs as few as a quarter of the landscapes"
        )
    if plan.method(settings).has_windows:
        key = "a smaller hamiltonian_radius" if settings.hamiltonian_radius else "a lower accuracy"
        key = "a lower window_states" if plan.windows.window_states else key
        found.append(f"{key} gives smaller windows, whose cost goes as the cube of their sites")
    if landscapes > 1:
        found.append(f"ranks share the {landscapes:,} landscapes: use -n, or `dkmc job`")
    return found


def carrier_shortcuts(settings: Settings, plan: Plan, has_field: bool) -> list[str]:
    if plan.route is not None or method_of(settings).sample.whole:
        sample = "a shorter period" if plan.bulk else "a smaller sample"
        return [f"{sample}: the cost of all states and rates goes as the cube of the sites"]
    keys = ["trajectory_iterations", "saved_trajectories"]
    keys += ["boundary"] * (plan.boundary == "open") + ["start"] * (plan.start == "centre")
    if asks_for_windows(settings):
        keys += ["hamiltonian_radius", "buffer_sites", "hopping_radius", "overlap_radius"]
    given = [key for key in keys if getattr(settings, key)] + ["cutoffs"] * (
        settings.cutoffs == "paper"
    )
    if plan.boundary == "open" and not plan.fixed_landscape:
        given += ["N"] * any(plan.shape) + ["landscape_iterations"] * (settings.goal is None)
    found = ["a shorter end_time: the walk's cost grows with it"]
    if given:
        found.insert(0, f"without {', '.join(given)}, a supercell can be solved with no walk")
    elif has_field:
        found.insert(0, "with a weaker field or none, a supercell can be solved with no walk")
    return found
