#!/bin/bash
# `install FOLDER` builds a copy there on the lowest version that pyproject.toml allows of everything.
# `test FOLDER` then runs the example on two ranks, the tests and the manual.
set -euo pipefail
scratch=$2
export PATH=$scratch/.venv/bin:$PATH

if [ "$1" = test ]; then
    cd "$scratch"
    dkmc run examples/charge_2d.yaml -n 2 --set 'disorder=0.15 eV' --set target_error=0.1
    dkmc plot charge_2d.h5
    touch .venv/built .venv/with-test .venv/with-docs
    exec make test docs
fi

# A copy, so that these kernels do not replace the checkout's.
mkdir "$scratch"
git ls-files -z --cached --others --exclude-standard | tar -c --null -T - | tar -x -C "$scratch"
cd "$scratch"
python3 -m venv .venv
hash -r
python - >lowest.txt <<'END'
import tomllib

with open("pyproject.toml", "rb") as file:
    found = tomllib.load(file)
extras = found["project"]["optional-dependencies"]
wanted = found["build-system"]["requires"] + found["project"]["dependencies"]
wanted += [each for name in extras if name != "lint" for each in extras[name]]
print(*sorted({each.replace(">=", "==") for each in wanted}), sep="\n")
END

pip=(python -m pip install --quiet --disable-pip-version-check)
grep -v mpi4py lowest.txt >wheels.txt
"${pip[@]}" -r wheels.txt
# That mpi4py has no wheel, and is compiled for the MPICH that is now here.
CFLAGS='-O0 -g0' "${pip[@]}" --no-build-isolation --no-cache-dir -r lowest.txt
"${pip[@]}" --no-build-isolation -c lowest.txt -e .
grep == lowest.txt | xargs echo lowest versions:
