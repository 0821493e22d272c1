"""Builds the two extensions. Everything else about the package is in pyproject.toml."""

import os
from glob import glob

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

# PDMP_DEBUG=1 builds with bounds checks, and PDMP_SANITIZE=address with AddressSanitizer. `make verify` sets both.
checked = os.environ.get("PDMP_DEBUG") == "1"
sanitizer = os.environ.get("PDMP_SANITIZE")
sanitize = [f"-fsanitize={sanitizer}", "-fno-omit-frame-pointer"] if sanitizer else []
optimise = ["-O1", "-g"] if checked else ["-O3", "-g0"]
kernels = "pdmp/vm/kernels"


def extension(name: str, sources: list[str]) -> Extension:
    return Extension(
        name,
        sources,
        depends=sorted(glob(f"{kernels}/*.h")),
        include_dirs=[numpy.get_include(), "pdmp/vm"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        # The compiler must not fuse a multiply and an add: a tape rounds as the user's NumPy does.
        extra_compile_args=[*optimise, *sanitize, "-ffp-contract=off", "-fno-math-errno"],
        extra_link_args=sanitize,
    )


setup(
    ext_modules=cythonize(
        [
            extension("pdmp._core", ["pdmp/_core.pyx"]),
            extension("pdmp.vm._vm", ["pdmp/vm/_vm.pyx", *sorted(glob(f"{kernels}/*.c"))]),
        ],
        build_dir="build/checked" if checked else "build/cython",
        include_path=["pdmp/vm"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            # Off in a checked build too, where wrapping would hide a negative index.
            "wraparound": False,
            "cdivision": True,
            "show_performance_hints": not checked,
        },
    )
)
