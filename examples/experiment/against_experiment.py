"""Draw the figures of docs/experiment.md, and print its tables.

python examples/experiment/against_experiment.py FOLDER [glasses] [field] [rubrene]

Every run is kept in FOLDER, so a second call only draws. Nothing here is fitted.
"""

import csv
import sys
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np

import dkmc_hpc
from dkmc_hpc.results.figure_style import COLOURS, LABELS, MARKERS, panels, ring, styled

HERE = Path(__file__).parent
SPACING_NM, T = 0.9, 295
THEORIES = {
    "Marcus KMC": {"method": "kmc", "hopping_rate": "marcus"},
    "KMC": {"method": "kmc"},
    "dKMC": {"method": "dkmc"},
    "Green's functions": {"method": "green"},
    "variational PTRE": {"method": "ptre", "polaron_frame": "variational"},
}
# PTRE has neither a density nor a flight.
DILUTE_ONLY = "variational PTRE"
CONDITIONS = {
    "Dilute": {},
    "$10^{-5}$ carriers a site": {"carrier_density": 1e-5},
    "$10^{-3}$ carriers a site": {"carrier_density": 1e-3},
    "Flight across 60 nm": {"film_thickness": "60 nm"},
}
# In V/m. Alq3 was measured near the second. No other field is known that a thin film could take.
FLIGHT_FIELD, ALQ3_FIELD = 3e7, 1e8
# In cm^2/Vs by temperature, along the stacks, as Li, Ren and Shuai plot them (JPCL 11, 4930).
RUBRENE = {200: 27.7, 300: 17.7}


def table(name):
    with (HERE / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def kept_run(folder, name, material, **settings):
    path = folder / ("".join(filter(str.isalnum, name)) + ".h5")
    if path.exists() and (stored := dkmc_hpc.load(path)).complete:
        return stored
    print(f"running {name}", file=sys.stderr, flush=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        settings = dkmc_hpc.Settings(seed=1, **settings)
        return dkmc_hpc.run(material, settings, output=path, resume=True)


def glass(row, **more):
    """The source counts 8 neighbours, and a cubic lattice has 6."""
    coupling = 1e3 * (float(row["J2r2_eV2_A2"]) * 8 / 6) ** 0.5 / (10 * SPACING_NM)
    return dkmc_hpc.Material(
        dimension=3,
        disorder=float(row["sigma_meV"]),
        electronic_coupling=coupling,
        marcus_reorganisation_energy=float(row["marcus_lambda_meV"]),
        site_spacing=f"{SPACING_NM} nm",
        T=T,
        **more,
    )


def points(axes, x, results, values, errors, number, label, line="none"):
    style = {"marker": MARKERS[number], "color": COLOURS[number], "linestyle": line}
    axes.errorbar(x, values, errors, label=label, **style)
    unconverged = [k for k, result in enumerate(results) if not result.converged]
    ring(axes, np.take(x, unconverged), np.take(values, unconverged))


def mobilities(results, name="mobility"):
    return (
        np.array([r.averages[f"{name}{part}_cm2_Vs"] for r in results]) for part in ("", "_error")
    )


def show(label, values, results):
    cells = (
        f"{float(f'{v:.2g}'):g}{'' if r.converged else '*'}"
        for v, r in zip(values, results, strict=True)
    )
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def glasses(folder):
    rows, (figure, axes) = table("measured.csv"), panels(2, 2)
    low, high = (
        np.array([float(r[f"measured_{end}_cm2_Vs"]) for r in rows]) for end in ("low", "high")
    )
    measured, places = np.sqrt(low * high), np.arange(len(rows))
    for panel, (title, keys) in zip(axes, CONDITIONS.items(), strict=True):
        is_flight = "film_thickness" in keys
        counts = {"landscape_iterations": 3, "trajectory_iterations": 300}
        effort = counts if is_flight else {"end_time": "steady", "target_error": 0.15}
        for number, (theory, settings) in enumerate(THEORIES.items()):
            if keys and theory == DILUTE_ONLY:
                continue
            results = []
            for row in rows:
                field = is_flight * (ALQ3_FIELD if row["material"] == "Alq3" else FLIGHT_FIELD)
                name, material = (
                    f"{row['material']} {title} {theory}",
                    glass(row, field=field, **keys),
                )
                results.append(kept_run(folder, name, material, **settings, **effort))
            values, errors = mobilities(results, "transit_mobility" if is_flight else "mobility")
            x = places + 0.13 * (number - 2)
            points(panel, x, results, values / measured, errors / measured, number, theory)
            show(f"{title}, {theory}", values / measured, results)
        panel.bar(places, (high - low) / measured, 0.8, low / measured, color="0.85", zorder=0)
        panel.axhline(1, color="0.4", linewidth=0.8, zorder=0)
        panel.set(yscale="log", title=title, ylabel="Computed over measured mobility")
        panel.set_xticks(places, [f"{row['material']}\n{row['sigma_meV']}" for row in rows])
        panel.set_xlabel(LABELS["disorder"])
    axes[0].legend()
    return figure


def field(folder):
    npb = next(row for row in table("measured.csv") if row["material"] == "NPB")
    data, (figure, (panel,)) = (
        np.array([list(r.values()) for r in table("npb_against_field.csv")], float),
        panels(1, 1),
    )
    fields, effort = np.array([3.4, 10, 20, 34.6]), {"end_time": "steady", "method": "kmc"}
    panel.plot(np.sqrt(data[:, 0] / 1e4), data[:, 1], "k.", label="measured")
    models = {
        "uncorrelated": {},
        "dipolar": {"disorder_correlation": "dipolar"},
        "uncorrelated, $10^{-3}$ a site": {"carrier_density": 1e-3},
        "dipolar, $10^{-3}$ a site": {"disorder_correlation": "dipolar", "carrier_density": 1e-3},
    }
    for number, (label, keys) in enumerate(models.items()):
        results = [
            kept_run(folder, f"NPB {label} {each}", glass(npb, field=1e6 * each, **keys), **effort)
            for each in fields
        ]
        values, errors = mobilities(results)
        points(panel, np.sqrt(fields), results, values, errors, number, label, "-")
        show(label, values / np.interp(1e4 * fields, *data.T), results)
    panel.set(
        yscale="log", xlabel=r"$\sqrt{F}$ (V$^{1/2}$ µm$^{-1/2}$)", ylabel=LABELS["mobility_cm2_Vs"]
    )
    figure.legend(loc="outside right center")
    figure.set_figwidth(6)
    return figure


def rubrene(folder):
    layer = dkmc_hpc.read_input(str(files("dkmc_hpc") / "tutorial/rubrene.yaml")).material.as_dict()
    temperatures, (figure, (panel,)) = [200, 250, 300, 350], panels(1, 1)
    panel.plot(RUBRENE.keys(), RUBRENE.values(), "k*", markersize=8, label="measured")
    models = {
        "Green's functions": ({}, "green"),
        "the same, with fixed couplings": ({"dynamic_disorder": 0}, "green"),
        "KMC": ({}, "kmc"),
    }
    for number, (label, (keys, method)) in enumerate(models.items()):
        results = [
            kept_run(
                folder, f"rubrene {label} {each}", dkmc_hpc.Material(**layer | keys | {"T": each}),
                method=method, end_time="steady", target_error=0.025,
            )
            for each in temperatures
        ]  # fmt: skip
        values, errors = (each[:, 0, 0] for each in mobilities(results, "mobility_tensor"))
        points(panel, temperatures, results, values, errors, number, label, "-")
        show(label, values, results)
    panel.set(yscale="log", ylim=(10, 1000), xlabel=LABELS["T"], ylabel=LABELS["mobility_cm2_Vs"])
    figure.legend(loc="outside right center")
    figure.set_figwidth(6)
    return figure


def main():
    parts = {part.__name__: part for part in (glasses, field, rubrene)}
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(parts):
        sys.exit(__doc__)
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for name in sys.argv[2:] or parts:
        with styled({"figure.figsize": (4, 3.1)}):
            parts[name](folder).savefig(folder / f"measured_{name}.png")


if __name__ == "__main__":
    main()
