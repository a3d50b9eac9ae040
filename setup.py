"""Compile cython_kernels/*.pyx into dkmc_hpc.kernels. Metadata is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("cython_kernels")

# No -ffast-math and no fused multiply-add: the walk's sums rely on exact IEEE rounding.
flags = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=off"]
if os.environ.get("DKMC_NATIVE") == "1":
    flags.append("-march=native")

extensions = [
    Extension(
        f"dkmc_hpc.kernels.{source.stem}",
        [str(source)],
        language="c++",
        extra_compile_args=flags,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=[str(KERNELS)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
    options={"build_ext": {"parallel": min(4, os.cpu_count() or 1)}},
)
