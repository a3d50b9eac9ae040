"""Every theory against exact dynamics on small samples. Usage: green_exact.py [SECTION...]

Section `qutip` needs `pip install qutip`.
"""

import sys
import time

from harness import HERE, run_sections

sys.path.append(str(HERE.parent / "tests"))

# isort: split
import numpy as np
from exact_diffusion import RepeatedSample, diffusion, fitted
from periods import simulate
from ptre import DRAWN
from small_samples import (
    DISORDERED,
    DRIVEN,
    IN_A_FIELD,
    SAMPLES,
    bonds_of,
    diffusion_by_green,
    drift_by_green,
    driven_keys,
    keys_of,
    matrices_of,
)

from dkmc_hpc.inputs.bath import BATH_SHAPES
from dkmc_hpc.results.figure_style import COLOURS, MARKERS, StyledFigure, styled
from dkmc_hpc.units import BOLTZMANN, CM2_S_PER_NM2_FS, CM_S_PER_NM_FS, HBAR

KT = 300 * BOLTZMANN
# By bath: pairs of exponentials, real ones, the depth, and any cap on the fast ones' quanta.
HIERARCHIES = {
    ("super_ohmic", 100, 62): (2, 0, 5, None),
    ("super_ohmic", 30, 62): (2, 0, 4, None),
    ("super_ohmic", 50, 20): (2, 0, 5, None),
    ("drude", 50, 40): (0, 3, 6, 2),
    ("drude", 100, 20): (0, 3, 14, 2),
    ("ohmic", 60, 50): (2, 1, 6, None),
}
# Across a gap of over 200 meV, the fit must keep detailed balance further out.
FOR_WIDE_GAPS = {"super_ohmic": (3, 0, 7, None), "drude": (0, 5, 7, 2)}


def hierarchy_for(sample):
    """Its fitted bath, its depth, and any cap on the quanta."""
    (shape, *bath), is_wide = sample["bath"], np.ptp(sample["site_energies"]) > 200
    pairs, singles, *size = FOR_WIDE_GAPS[shape] if is_wide else HIERARCHIES[shape, *bath]
    floor = 0.003 if 2 * pairs + singles > 4 else 0.01
    return fitted(BATH_SHAPES[shape](*bath), KT, pairs, singles, floor), *size


def by_the_hierarchy(sample, antiperiodic):
    return CM2_S_PER_NM2_FS * diffusion(*matrices_of(sample, antiperiodic), *hierarchy_for(sample))


def driven_by_the_hierarchy(sample):
    """The drift in a field, or else the mean square displacement at decay."""
    bonds = [(m, n, J, int(axis == 0)) for m, n, J, axis in bonds_of(sample, False)]
    places = [place[0] for place in np.ndindex(*sample["shape"])]
    repeated = RepeatedSample(sample["site_energies"], places, sample["shape"][0], bonds)
    if sample["force"]:
        return repeated.drift(sample["force"], *hierarchy_for(sample))
    return repeated.square_at_decay(sample["lifetime_fs"], *hierarchy_for(sample))


def driven_hierarchy():
    """Over the reference's `exact`, on the rings."""
    for sample in (each for each in DRIVEN if len(each["shape"]) == 1):
        began, ratio = time.process_time(), driven_by_the_hierarchy(sample) / sample["exact"]
        names = (sample[name] for name in ("site_energies", "J", "bath", "force", "lifetime_fs"))
        print(*names, f"| {ratio:.3f} | {time.process_time() - began:.0f} s", flush=True)


def drifts():
    """Over the reference's `green`, with its range of energies and with ours; then over `exact`."""
    for own_range in (True, False):
        ratios = [drift_by_green(each, own_range) / each["green"] for each in IN_A_FIELD]
        print(np.sort(ratios).round(3))
    exact = [each for each in DRIVEN if each["force"]]
    for method in ("green", "dkmc", "kmc"):
        takes = [each for each in exact if method == "green" or any(each["site_energies"])]
        runs = (simulate(driven_keys(each) | {"method": method}) for each in takes)
        found = np.array([run.drift_velocity_cm_s[0] for run in runs]) / CM_S_PER_NM_FS
        ratios = np.sort(found / [each["exact"] for each in takes])
        within = np.count_nonzero(np.abs(np.log(ratios)) < np.log(1.25))
        print(method, f"{within} of {len(takes)} within 1.25:", ratios.round(2))


def hierarchy():
    """Over the reference's `exact`, on the samples of four and six sites."""
    ratios = []
    for sample in (each for each in SAMPLES if len(each["site_energies"]) <= 6):
        began = time.process_time()
        ratios.append(sum(by_the_hierarchy(sample, end) for end in (0, 1)) / sum(sample["exact"]))
        names = (sample[name] for name in ("shape", "site_energies", "J", "bath"))
        print(*names, f"| {ratios[-1]:.3f} | {time.process_time() - began:.0f} s", flush=True)
    within = np.count_nonzero(np.abs(np.subtract(ratios, 1)) <= 0.1)
    print(f"{within} of {len(ratios)} within 10%; from {min(ratios):.3f} to {max(ratios):.3f}")


def qutip():
    """A ring of three, by QuTiP's own hierarchy: three baths, each with its Pade expansion."""
    import qutip as qt
    from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver
    from scipy.sparse.linalg import spsolve

    sample = {"shape": [3], "site_energies": [0, 70, -30], "J": 30, "bath": ["drude", 20, 60]}
    hamiltonian, velocity = matrices_of(sample, False)
    baths = [DrudeLorentzPadeBath(qt.fock_dm(3, k), 20, 60, KT, Nk=2) for k in range(3)]
    solver = HEOMSolver(qt.Qobj(hamiltonian), baths, max_depth=4)
    generator = solver.rhs(0).to("csr").data.as_scipy().tolil()
    # The first equation gives way to the trace. QuTiP stacks each member's columns.
    generator[0] = 0
    generator[0, [0, 4, 8]] = 1
    generator, current = generator.tocsc(), -1j * velocity
    members = spsolve(generator, 1.0 * (np.arange(generator.shape[0]) == 0)).reshape(-1, 3, 3).mT
    source = -((current @ members + members @ current) / 2).mT.ravel()
    source[0] = 0
    theirs = np.trace(current @ spsolve(generator, source)[:9].reshape(3, 3).T).real / HBAR
    ours = diffusion(hamiltonian, velocity, fitted(BATH_SHAPES["drude"](20, 60), KT, 0, 4, 0.01), 6)
    print(f"QuTiP {qt.__version__}: {theirs:.5g}; ours {ours:.5g}; ratio {ours / theirs:.4f}")


def reference():
    """Over the reference's `green`, at its line width."""
    ratios = np.array([
        sum(diffusion_by_green(sample, end, 2.0) for end in (0, 1)) / sum(sample["green"])
        for sample in SAMPLES
    ])  # fmt: skip
    print("largest gaps:", np.sort(np.abs(ratios - 1))[::-1][:3].round(4))


def figure():
    """With default keys. Where the bath localises, dKMC and PTRE run as KMC."""
    exact = np.array([np.mean(sample["exact"]) for sample in DISORDERED])
    with styled():
        picture = StyledFigure(figsize=(11.5, 3.1), layout="constrained")
        panels = picture.subplots(1, len(DRAWN), sharex=True, sharey=True)
        for (label, keys), panel, colour in zip(DRAWN.items(), panels, COLOURS, strict=False):
            ratios = np.array([_mean_of_the_ends(each, keys) for each in DISORDERED]) / exact
            within = np.count_nonzero(np.abs(np.log(ratios)) < np.log(1.4))
            print(label, np.quantile(ratios, [0, 0.5, 1]).round(4), within, flush=True)
            fast = ratios[[each["bath"][::2] == ["super_ohmic", 62] for each in DISORDERED]]
            print("  with a fast bath:", fast.min().round(2), fast.max().round(2))
            panel.axhspan(1 / 1.4, 1.4, color="0.9")
            for shape, marker in zip(BATH_SHAPES, MARKERS, strict=False):
                own = np.array([sample["bath"][0] == shape for sample in DISORDERED])
                name = shape.replace("_", "-").replace("ohmic", "Ohmic").replace("dru", "Dru")
                panel.loglog(exact[own], ratios[own].clip(1e-2), marker, color=colour, label=name)
            panel.set(title=f"{label}\n{within} of {len(exact)} in the band")
            panel.set(xlabel="Exact D (cm$^2$ s$^{-1}$)")
        panels[0].set_ylabel("D over the exact value (at least 0.01)")
        panels[-2].legend(title="Bath", loc="lower right")
        picture.savefig(HERE.parent / "docs/figures/against_exact.png", dpi=110)


def _mean_of_the_ends(sample, keys):
    runs = (simulate(keys_of(sample, end) | keys) for end in (0, 1))
    # An end whose D is negative has no result, and counts as zero.
    return np.mean(np.nan_to_num([run.diffusion_tensor_cm2_s[0, 0] for run in runs]))


if __name__ == "__main__":
    sections = reference, figure, hierarchy, qutip, drifts, driven_hierarchy
    run_sections({section.__name__: section for section in sections}, __doc__)
