#!/bin/bash
# Install Open MPI, parallel h5py and Slurm, then run the tests that need them. Debian, as root.
set -euo pipefail
cd "$(dirname "$0")/../.."
venv=$PWD/.venv-cluster
packages=(libhdf5-openmpi-dev openmpi-bin pkg-config iproute2 slurmctld slurmd slurm-client munge)

if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
    apt-get update -qq
    # RUNLEVEL=1 keeps the packages from starting their daemons; the tests start their own.
    RUNLEVEL=1 DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
fi

pip=("$venv/bin/pip" install --quiet --disable-pip-version-check)
if [ ! -f "$venv/ready" ]; then
    # A second environment, because two MPI libraries in one crash.
    python3 -m venv "$venv"
    "${pip[@]}" mpi4py numpy scipy cython pkgconfig 'setuptools>=77' wheel packaging
    # Build isolation would compile an old mpi4py, and the cache may hold a wheel for another MPI.
    HDF5_MPI=ON CC=mpicc.openmpi HDF5_PKGCONFIG_NAME=hdf5-openmpi CFLAGS='-O0 -g0' "${pip[@]}" \
        --no-build-isolation --no-cache-dir --force-reinstall --no-deps --no-binary h5py h5py
    "${pip[@]}" --prefix "$venv/other-mpi" mpich
    touch "$venv/ready"
fi
# The kernels do not use MPI, so those that `make build` compiled in place serve here too.
needed=$("$venv/bin/python" -c "import tomllib
project = tomllib.load(open('pyproject.toml', 'rb'))['project']
print(*project['dependencies'], *project['optional-dependencies']['test'])")
# shellcheck disable=SC2086
"${pip[@]}" $needed
pwd >"$("$venv/bin/python" -c "import site; print(site.getsitepackages()[0])")/dkmc_hpc.pth"
# Otherwise a shell would find the command of .venv, with its other MPI.
sed "1s|.*|#!$venv/bin/python|" .venv/bin/dkmc >"$venv/bin/dkmc"
chmod +x "$venv/bin/dkmc"

# Otherwise the first mpiexec on the PATH may be that of the mpich wheel in .venv.
ln -sf "$(command -v mpiexec.openmpi)" "$venv/bin/mpiexec"
export PATH=$venv/bin:$PATH
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# Everything stays on this machine.
export OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_mpi_yield_when_idle=1
"$venv/bin/python" -m compileall -q dkmc_hpc
# The cut links are waited for, so they run beside the rest.
"$venv/bin/python" -m pytest -q -n 3 -m cluster tests/cluster/test_two_hosts.py &
hosts=$!
"$venv/bin/python" -m pytest -q -m "not alone" \
    tests/cluster/test_real_cluster_software.py tests/parallel/test_{jobs,worker_groups}.py "$@"
wait $hosts
