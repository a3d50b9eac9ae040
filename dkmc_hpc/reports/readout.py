"""What was read from an input, in words."""

from collections.abc import Iterable, Sequence

from dkmc_hpc.planning.bias import supercell_in_words
from dkmc_hpc.planning.plan import Plan, percolation
from dkmc_hpc.processes.registry import estimator_of
from dkmc_hpc.results.result import Result
from dkmc_hpc.results.sweep_labels import SweepLabels
from dkmc_hpc.study import swept_unit
from dkmc_hpc.wording import percent

MOST_TYPES_SHOWN = 12


def labels_of(results: Sequence[Result]) -> SweepLabels:
    typed = results[0].provenance.get("typed_sweep", {})
    return SweepLabels([result.swept for result in results], typed, swept_unit)


def shape_in_words(sizes: Sequence[int | None]) -> str:
    return " x ".join(f"{n:,}" if n else "unbounded" for n in sizes) if any(sizes) else "unbounded"


def what_was_read(plans: Sequence[Plan]) -> list[str]:
    """Lines for one point's plan, or with ranges for those of a sweep."""
    points = [plan.material for plan in plans if plan.material]
    if not points:
        return []

    def span(name: str, factor: int = 1) -> str:
        values = [getattr(facts, name) for facts in points]
        numbers = [n for value in values for n in (value if isinstance(value, list) else [value])]
        ends = (f"{float(f'{factor * end(numbers):.3g}'):g}" for end in (min, max))
        return " to ".join(dict.fromkeys(ends))

    def each(texts: Iterable[str]) -> str:
        return " or ".join(dict.fromkeys(texts))

    sizes = each(shape_in_words(facts.sites) for facts in points)
    if all(facts.domain_size_nm for facts in points):
        sizes = f"a pattern of {sizes} that repeats"
    files = dict.fromkeys(account for plan in plans for account in plan.files)
    cells = each(" x ".join(map(str, f.repeat)) + " cells" for f in points if f.repeat)
    spacing = f"spacing {span('spacing_nm')} nm"
    frames = each(f"{plan.frames} snapshots" for plan in plans if plan.frames > 1)
    shares = (list((f.types or {}).items())[:MOST_TYPES_SHOWN] for f in points)
    types = each(", ".join(f"{name} {100 * x:.3g}%" for name, x in row) for row in shares if row)
    if all(facts.domain_size_nm for facts in points):
        types += f"; domain size {span('domain_size_nm')} nm"
    lengths = ""
    if all(facts.median_bond_nm for facts in points):
        lengths = f"; median length {span('median_bond_nm')} nm, longest {span('longest_nm')} nm"
    spreads = ""
    if all(facts.dynamic_disorder_meV for facts in points):
        spreads = f", as root mean squares; sigma_J up to {span('dynamic_disorder_meV')} meV"
    network = f"{span('neighbours')} neighbours a site; they {each(map(percolation, points))}"
    rows = [
        *(("file", account) for account in files),
        ("sites", "; ".join(filter(None, (sizes, cells, frames, spacing)))),
        *([("types", types)] if types else []),
        ("energies", f"sigma {span('disorder_meV')} meV, lambda {span('reorganisation_meV')} meV "
                     f"for one site, Marcus lambda {span('reorganisation_meV', 2)} meV for a hop"),
        ("couplings", f"typical J {span('typical_coupling_meV')} meV, "
                      f"largest {span('largest_coupling_meV')} meV{spreads}"),
        ("bonds", network + lengths),
    ]  # fmt: skip
    return [f"  {label:<9} {text}" for label, text in rows]


def window_in_words(plan: Plan) -> str:
    if plan.windows.window_states:
        return f"{plan.window_sites} chosen states"
    return f"radius {plan.windows.hamiltonian_radius:g}, {plan.window_sites} states"


def sample_in_words(plan: Plan) -> str:
    """Of a periodic plan."""
    kind = "supercells" if plan.route else "tiled supercells"
    kind = ("linked " if plan.traps.linked and not plan.steady.small_shape else "") + kind
    if plan.material is not None and plan.material.repeat:
        return f"{kind} of {' x '.join(map(str, plan.material.repeat))} cells"
    return f"{kind} of {supercell_in_words(plan)}"


def scan_in_words(plan: Plan) -> str:
    """The bias from interference on each supercell that was tried, and a crystal's D."""
    return "; ".join(
        f"{' x '.join(map(str, scanned.shape))}: "
        + ("" if scanned.diffusion_cm2_s is None else f"D = {scanned.diffusion_cm2_s:.4g}, ")
        + f"interference {percent(scanned.bias)}"
        for scanned in plan.size_scan
    )


def period_bias_in_words(result: Result) -> str:
    if "period_bias" not in result.averages:
        return "-"
    if estimator_of(result).does_not_converge(result.averages):
        return "does not converge"
    return "over +100%" if result.period_bias > 1 else percent(result.period_bias)


def window_bias_in_words(result: Result) -> str:
    if "window_bias" not in result.averages:
        return "-"
    return percent(result.window_bias)
