#!/bin/bash
# A wheel, built from the source distribution, must run the main job from another folder without MPI.
set -euo pipefail
root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

python3 -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet --disable-pip-version-check build
"$scratch/venv/bin/python" -m build --outdir "$scratch/dist" "$root" >"$scratch/build.log" 2>&1 ||
    { tail -40 "$scratch/build.log"; exit 1; }
"$scratch/venv/bin/pip" install --quiet --disable-pip-version-check "$scratch"/dist/*.whl
cd "$scratch"
venv/bin/dkmc run "$root/examples/charge_1d.yaml" -n 1 -o result.h5
venv/bin/dkmc plot result.h5 -o result.png
