"""Compiles the Cython modules; everything else is in pyproject.toml."""

import multiprocessing
import os
import tomllib
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

setup(
    ext_modules=cythonize(
        [
            Extension(
                "*", ["navstream/**/*.pyx"], include_dirs=["navstream/receivers"], extra_compile_args=["-O3", "-g0"]
            )
        ],
        build_dir="build/cython",
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,  # others rerun this file
        compiler_directives=tomllib.loads(Path("pyproject.toml").read_text())["tool"]["navstream"]["cython"],
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
