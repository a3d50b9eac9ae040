#!/bin/bash
# A wheel, built from the source distribution, must run the tutorial from another folder without MPI.
set -euo pipefail
root=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# From a copy, since building writes into the tree, which other checks are reading.
mkdir "$scratch/source"
git ls-files -z --cached --others --exclude-standard | tar -c --null -T - | tar -x -C "$scratch/source"
python3 -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet --disable-pip-version-check build
"$scratch/venv/bin/python" -m build --outdir "$scratch/dist" "$scratch/source" >"$scratch/build.log" 2>&1 ||
    { tail -40 "$scratch/build.log"; exit 1; }
"$scratch/venv/bin/pip" install --quiet --disable-pip-version-check "$scratch"/dist/*.whl
cd "$scratch"
venv/bin/python "$root/tests/tutorial.py"
