"""For the manual's validation and speed: users' files, site types and baths."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from harness import HERE, describe, run_sections, timed_command
from scipy.special import ndtri

import dkmc_hpc
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.model import site_rates
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.units import BOLTZMANN

sys.path.insert(0, str(HERE.parent / "tests"))
import films  # noqa: E402

warnings.simplefilter("ignore", UserWarning)
HOST = {"dimension": 3, "disorder": 50, "electronic_coupling": 3, "end_time": "steady"}
CHAIN = {"dimension": 1, "disorder": 0, "electronic_coupling": 1}
READ = """
import sys, time
import MDAnalysis, scipy.sparse.csgraph, scipy.spatial
from dkmc_hpc import read_input
def peak():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**10
before, began = peak(), time.process_time()
read_input(sys.argv[1])
print(time.process_time() - began, peak() - before)
"""


def run(keys, **more):
    point = point_from_keys({"seed": 1, **keys, **more})
    return dkmc_hpc.run(point.material, point.asked)


def with_traps(fraction, depth=250):
    return {"site_types": {"host": {}, "trap": {"energy": -depth, "fraction": fraction}}}


def atoms():
    """Core time and added memory to read a film, in a process of its own."""
    writers = {"gro": films.gro, "pdb": films.pdb, "data": films.lammps_data}
    for suffix, write in (writers | {"dump": films.lammps_dump}).items():
        for side in (32, 70):
            positions, _, cell = films.film(side)
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, f"film.{suffix}").write_text(write(positions, cell))
                source = Path(folder, "in.yaml")
                keys = "disorder: 80\nelectronic_coupling: 9\ncoupling_cutoff: 1 nm\n"
                source.write_text(f"morphology: film.{suffix}\n{keys}")
                out = subprocess.check_output([sys.executable, "-c", READ, source], text=True)
            seconds, mib, count = *map(float, out.split()), 3 * side**3
            print(f"{suffix:5} {count:9,} atoms {seconds:6.1f} s {mib:6.0f} MiB; an atom takes "
                  f"{1e6 * seconds / count:.1f} us and {2**20 * mib / count:.0f} B")  # fmt: skip


def votca():
    """From its files as Debian ships them."""
    for carrier in ("electron", "hole"):
        keys = {"morphology": str(films.THIOPHENE / "state.hdf5"), "carrier": carrier}
        keys["end_time"] = "steady"
        for more in (
            {"method": "kmc", "hopping_rate": "marcus"},
            {"method": "kmc"},
            {"pair_couplings": str(films.THIOPHENE / "iqm.jobs")},
            {},
        ):
            with tempfile.TemporaryDirectory() as folder:
                spent = timed_command("run", keys | more, "-o", f"{folder}/out.h5")
                found = describe(dkmc_hpc.load(f"{folder}/out.h5"))
            print(carrier, list(more), found, f"{spent.core_seconds:.1f} s")


def traps():
    """The steady mobility over the host's, over the Boltzmann factor."""
    for method in ("kmc", "dkmc"):
        keys = HOST | {"method": method, "landscape_iterations": 32, "period": 8}
        free = run(keys).mobility_cm2_Vs
        for fraction in (1e-6, 1e-4, 1e-3, 1e-2):
            expected = 1 / (1 + fraction * np.expm1(250 / (300 * BOLTZMANN)))
            ratio = run(keys | with_traps(fraction)).mobility_cm2_Vs / free
            print(method, fraction, f"{expected:.4g} {ratio / expected - 1:+.1%}")


def trap_routes():
    """Default periods, which seldom hold a trap, against samples that hold their own."""
    keys = HOST | with_traps(3e-4) | {"method": "kmc"}
    large = {"N": 60, "boundary": "periodic", "start": "anywhere", "landscape_iterations": 12}
    for end_time in (3e-8, 1e-7):
        usual = run(keys, end_time=end_time, target_error=0.03)
        walked = run(keys | large, end_time=end_time, trajectory_iterations=1500)
        print(end_time, usual.cutoffs["route"], describe(usual), describe(walked), flush=True)
    keys["site_types"]["trap"]["disorder"] = 15
    energies = medium_of(point_from_keys(keys).material).energies
    for field in (1e7, 5e7):
        usual, given = run(keys, field=field, target_error=0.02), []
        for number in range(6):
            # Each holds the expected number of traps, which takes most of the noise out.
            quantiles = np.random.default_rng(number).permutation(32**3) + (number + 0.5) / 6
            drawn = energies.of_scores(ndtri(quantiles / 32**3)).reshape(32, 32, 32)
            sample = {"site_energies": drawn, "boundary": "periodic", "field": field}
            given.append(1 / run(keys | sample, site_types=None, disorder=None).mobility_cm2_Vs)
        error = np.std(given, ddof=1) / np.sqrt(len(given)) / np.mean(given) ** 2
        print(field, describe(usual), f"{1 / np.mean(given):.4g} +/- {error:.2g}", flush=True)


def unequal():
    """The time of dKMC with several baths, over that with one."""
    keys = HOST | {"disorder": 100, "electronic_coupling": 15, "landscape_iterations": 16}
    times = []
    for count in (1, 2, 3):
        types = {
            k: {"bath_reorganisation_energy": 100 + 50 * k, "fraction": 1 / count}
            for k in range(count)
        }
        began = time.process_time()
        run(keys, site_types=types, period=8)
        times.append(time.process_time() - began)
    print([f"{each / times[0]:.1f}" for each in times])


def crystal():
    """A cubic cell against the lattice, with disorder drawn on top."""
    cell = {"morphology": dkmc_hpc.Morphology([[0, 0, 0]], cell_nm=[1, 1, 1]), "repeat": 8}
    cell["pair_couplings"] = [[0, 0, *step, 20] for step in np.eye(3)]
    lattice = {"dimension": 3, "electronic_coupling": 20, "period": 8}
    for method in ("kmc", "dkmc"):
        keys = {"end_time": "steady", "disorder": 100, "method": method, "target_error": 0.01}
        print(method, *(describe(run(keys | sample)) for sample in (cell, lattice)))


def drude():
    """The golden-rule rate over Marcus's, for lambda = 100 meV and 0 to 300 meV released."""
    released = np.arange(4) * 100.0
    for cutoff, T in ((20, 300), (2, 30), (2, 300), (2, 3000)):
        keys = CHAIN | {"bath_shape": "drude", "bath_cutoff_energy": cutoff, "T": T}
        frame = medium_of(dkmc_hpc.Material(**keys)).frame
        ratio = site_rates.polaron(frame, 1.0, released) / site_rates.marcus(frame, 1.0, released)
        print(f"cutoff {cutoff} meV, {T} K:", ratio.round(3))


def widths():
    """How the modes' widths move a KMC mobility, without and with a continuum."""
    modes = np.array([[32, 5], [75, 3], [145, 15], [170, 12], [190, 15.0]])
    keys = HOST | {"method": "kmc", "disorder": 80, "landscape_iterations": 16}
    for continuum in (None, 30):
        found = [
            run(keys, bath_modes=np.column_stack((modes, share * modes[:, 0])),
                bath_reorganisation_energy=continuum).mobility_cm2_Vs
            for share in (0.05, 0.1, 0.2)
        ]  # fmt: skip
        print(continuum, np.round(np.array(found) / found[1], 2))


if __name__ == "__main__":
    sections = (atoms, votca, traps, trap_routes, unequal, crystal, drude, widths)
    run_sections({section.__name__: section for section in sections}, __doc__)
