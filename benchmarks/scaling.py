"""Strong and weak scaling, measured up to --ranks and projected to 10,000 ranks.

Writes scaling.csv and scaling.png into FOLDER, which all nodes must be able to see.
"""

import argparse
import csv
import shlex
from pathlib import Path

from harness import MATERIAL, timed_run

# isort: split
import numpy as np
from projection import Projector

from dkmc_hpc.analysis.figure_style import panels, rendered, styled
from dkmc_hpc.parallel.launcher import available_cores, find_mpiexec

JOB = MATERIAL | {"dimension": 3, "electronic_coupling": 30, "accuracy": 0.95}
JOB |= {"buffer_sites": "all"}
JOB |= {"boundary": "periodic", "start": "anywhere"}
PROJECTED_LANDSCAPES = 100_000
PROJECTED_RANKS = (100, 300, 1000, 3000, 10_000)


def measure(launcher, most_ranks, landscapes, folder):
    counts = sorted({most_ranks >> k for k in range(most_ranks.bit_length())})
    walls = {}

    def wall(ranks, work):
        if (ranks, work) not in walls:
            keys = JOB | {"landscape_iterations": work}
            walls[ranks, work] = timed_run(keys, [*launcher, "-n", str(ranks)], folder).wall_seconds
        return walls[ranks, work]

    each = max(1, landscapes // most_ranks)
    rows = []
    for ranks in counts:
        strong, weak = wall(ranks, landscapes), wall(ranks, each * ranks)
        rows.append(
            ("strong, measured", ranks, landscapes, strong, wall(1, landscapes) / (ranks * strong))
        )
        rows.append(("weak, measured", ranks, each * ranks, weak, wall(1, each) / weak))
    return rows


def project(samples):
    projector, rows = Projector(JOB, PROJECTED_LANDSCAPES, samples), []
    for ranks in PROJECTED_RANKS:
        found = projector.project(ranks)
        for kind, wall in (("", found.wall), (", serial HDF5", found.wall + found.serial)):
            rows.append(
                (f"projection{kind}", ranks, PROJECTED_LANDSCAPES, wall, found.ideal / wall)
            )
    seconds = projector.unit_seconds
    print(
        f"a landscape takes {seconds.mean():.2f} +/- {seconds.std():.2f} s. For each, a leader "
        f"spends {projector.serving * 1e6:.0f} us; the master {projector.collecting * 1e6:.0f} us "
        f"to collect it and {projector.saving * 1e6:.0f} us to save it"
    )
    steps = ", ".join(f"{name} {seconds:.2f}" for name, seconds in found.steps.items())
    print(f"seconds on {ranks:,} ranks, against an ideal {found.ideal:.2f}: {steps}")
    return rows


def save(rows, folder):
    header = ("kind", "ranks", "landscapes", "wall_seconds", "efficiency")
    with (folder / "scaling.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    with styled():
        figure, (axes,) = panels(1, 1)
        for kind in dict.fromkeys(row[0] for row in rows):
            ranks, efficiency = np.transpose([(row[1], row[4]) for row in rows if row[0] == kind])
            axes.plot(ranks, efficiency, ":" if "projection" in kind else "o-", label=kind)
        axes.set(xscale="log", xlabel="Ranks", ylabel="Parallel efficiency", ylim=(0, None))
        axes.legend(loc="lower left")
        (folder / "scaling.png").write_bytes(rendered(figure, "png"))
    for row in sorted(rows):
        print("{:<24}{:>7} ranks{:>8} landscapes{:>10.1f} s  efficiency {:.3f}".format(*row))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--ranks", type=int, default=available_cores())
    parser.add_argument("--landscapes", type=int, default=64, help="of the strong-scaling job")
    parser.add_argument("--launcher", default=find_mpiexec(), help="such as 'srun --mpi=pmix'")
    parser.add_argument("--samples", type=int, default=24, help="units timed for the projection")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    measured = measure(
        shlex.split(options.launcher), options.ranks, options.landscapes, options.folder
    )
    save(measured + project(options.samples), options.folder)
