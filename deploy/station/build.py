"""Builds the station bundles: `python deploy/station/build.py OUT ARCH...`. See docs/station.md.

One bundle serves every Python from 3.11 on: our modules are compiled for the stable ABI, and the libraries go without
their optional C parts. What an agent needs is found by importing it, so navstream must be built in this environment.
"""

import ast
import importlib
import importlib.metadata
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PYTHON, LIMITED_API = "3.11", "0x030B0000"
GLIBC = (2, 28)  # RHEL 8 and Debian 10
MAX_BYTES = 15_000_000
# A module that the agent shares with other commands may import these inside a function that only the others call.
(NEVER,) = (
    set(contract["forbidden_modules"])
    for contract in PROJECT["tool"]["importlinter"]["contracts"]
    if contract["name"] == "The agent stays small"
)


def run(*command):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True, cwd=ROOT).stdout


def loaded_by(*names):
    """The files of all our modules that are loaded once these are."""
    for name in names:
        importlib.import_module(name)
    return {Path(module.__file__) for name, module in sys.modules.items() if name.split(".")[0] == "navstream"}


def requirements(files):
    """The declared dependencies that these files import, in functions too."""
    names = set()
    for file in files:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    homes = importlib.metadata.packages_distributions()
    packages = {name.split(".")[0] for name in names} - NEVER
    used = {canonicalize_name(home) for package in packages for home in homes.get(package, [])}
    return [line for line in PROJECT["project"]["dependencies"] if canonicalize_name(Requirement(line).name) in used]


def gather(lib, wanted):
    """All that is the same for every processor. The other commands' code is there for `--help` and their errors."""
    options = ("--quiet", "--python", sys.executable, "--python-version", PYTHON, "--only-binary", ":all:")
    run(sys.executable, "-m", "uv", "pip", "install", *options, "--target", lib, *wanted)
    shutil.rmtree(lib / "bin", ignore_errors=True)
    for file in [*lib.rglob("*.so"), *lib.glob(".lock")]:
        file.unlink()
    unused = shutil.ignore_patterns("__pycache__", "*.so", "*.c", "*.h", "*.pyx", "*.pxd", "*.pyi")
    shutil.copytree(ROOT / "navstream", lib / "navstream", ignore=unused)
    shutil.copy(ROOT / "navstream/__main__.py", lib)


def copy_headers(folder):
    """The stable ABI is the same on both processors, but Debian's pyconfig.h only leads to each one's own."""
    include = Path(sysconfig.get_path("include"))
    shutil.copytree(include, folder)
    own = include.parent / sysconfig.get_config_var("MULTIARCH") / include.name / "pyconfig.h"
    if own.exists():
        shutil.copy(own, folder)


def translate(source, work):
    directives = ",".join(f"{key}={value}" for key, value in PROJECT["tool"]["navstream"]["cython"].items())
    target = work / "c" / source.with_suffix(".c")
    target.parent.mkdir(parents=True, exist_ok=True)
    run(sys.executable, "-m", "cython", "-X", directives, "-I", ".", source, "-o", target)
    return target


def compiler(arch):
    native = arch == platform.machine()
    command = os.environ.get("CC", "cc").split() if native else [f"{arch}-linux-gnu-gcc"]
    if not shutil.which(command[0]):
        package = "gcc" if native else f"gcc-{arch.replace('_', '-')}-linux-gnu"
        sys.exit(f"{command[0]} is missing. Install Debian's {package}, or leave {arch} out of ARCHS.")
    return command


def compile_module(arch, code, target, work):
    includes = [
        f"-I{folder}" for folder in (work / "include", *sorted({h.parent for h in ROOT.glob("navstream/**/*.h")}))
    ]
    flags = ("-shared", "-fPIC", "-O2", "-s", "-fwrapv", "-DNDEBUG", f"-DPy_LIMITED_API={LIMITED_API}")
    run(*compiler(arch), *flags, "-Werror=implicit-function-declaration", *includes, code, "-o", target)
    for version in re.findall(r"GLIBC_(\d+)\.(\d+)", run("readelf", "--version-info", target)):
        if tuple(map(int, version)) > GLIBC:
            sys.exit(f"{target.name} would need glibc {'.'.join(version)}; build on an older system")


def anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "root", "root"
    member.mode = 0o755 if member.mode & 0o100 else 0o644
    return member


def main(out, archs):
    for arch in archs:
        compiler(arch)
    agent = loaded_by("navstream.service.agent", "navstream.service.logs")
    wanted = requirements({ROOT / "navstream/cli/main.py", *(file for file in agent if file.suffix == ".py")})
    compiled = [file for file in sorted(loaded_by("navstream.cli.main")) if file.suffix == ".so"]
    sources = [file.relative_to(ROOT).with_name(file.name.split(".")[0] + ".pyx") for file in compiled]
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary, ThreadPoolExecutor(os.cpu_count()) as pool:
        work = Path(temporary)
        gather(work / "bundle/lib", wanted)
        shutil.copy(ROOT / "deploy/station/install", work / "bundle")
        shutil.copy(ROOT / "LICENSE", work / "bundle")
        copy_headers(work / "include")
        codes = list(pool.map(lambda source: translate(source, work), sources))
        targets = [work / "bundle/lib" / source.with_suffix(".abi3.so") for source in sources]
        for arch in archs:
            list(pool.map(lambda code, target, arch=arch: compile_module(arch, code, target, work), codes, targets))
            (work / "bundle/ARCH").write_text(f"{arch}\n")
            name = f"navstream-station-{sys.modules['navstream'].__version__}-{arch}"
            with tarfile.open(bundle := out / f"{name}.tar.gz", "w:gz", dereference=True) as tar:
                tar.add(work / "bundle", name, filter=anonymous)
            if bundle.stat().st_size > MAX_BYTES:
                sys.exit(f"{bundle} is over {MAX_BYTES:,} bytes. The agent imports: {', '.join(wanted)}")
            print(f"{bundle}: {bundle.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
