"""Fuzzes each target in turn: python -m tests.fuzz.run SECONDS [TARGET...]. The targets share the seconds.

Compiled code runs in a copy of the package that is built with AddressSanitizer and coverage counters. That copy and
the inputs found stay in build/fuzz, for the next run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.fuzz import seeds

ROOT = Path(__file__).parents[2]
WORK = ROOT / "build/fuzz"
SOURCE = WORK / "source"
FLAGS = "-O1 -fsanitize=address,fuzzer-no-link"
TARGETS = {  # the module, and the longest input in bytes
    "rtcm": ("compiled", 1100),
    "orbits": ("interpreted", 65),
    "novatel": ("compiled", 1024),
    "formats": ("interpreted", 1024),
    "table": ("interpreted", 1024),
    "setup": ("interpreted", 512),
    "blocks": ("compiled", 2048),
    "framing": ("compiled", 8192),
    "rinex": ("compiled", 8192),
    "vote": ("compiled", 161),
    "records": ("compiled", 4096),
}


def build():
    """The copies keep their times, so only what has changed is compiled again."""
    if not shutil.which("clang"):
        sys.exit("make fuzz needs clang; on Debian: apt-get install clang libclang-rt-dev")
    for name in ("navstream", "tests"):
        shutil.rmtree(SOURCE / name, ignore_errors=True)
        shutil.copytree(ROOT / name, SOURCE / name, ignore=shutil.ignore_patterns("*.so"))
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, SOURCE)
    compiler = os.environ | {"CC": "clang", "LDSHARED": "clang -shared", "CFLAGS": FLAGS}
    print("Compiling what has changed; the first time takes minutes.", flush=True)
    command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=SOURCE, env=compiler, check=True, stdout=subprocess.DEVNULL)


def sanitized():
    import atheris

    return os.environ | {
        "LD_PRELOAD": str(Path(atheris.path()) / "asan_with_fuzzer.so"),
        # CPython frees little at exit. A stack trace for each of its allocations would take most of the time.
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=4",
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": str(SOURCE),
    }


def fuzz(name, seconds):
    """Whether nothing was found."""
    module, longest = TARGETS[name]
    corpus = WORK / "inputs" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(getattr(seeds, name)()):
        (corpus / f"seed-{number}").write_bytes(data)
    options = [f"-max_total_time={seconds}", f"-max_len={longest}", "-timeout=20", f"-artifact_prefix={WORK}/{name}-"]
    options += ["-purge_allocator_interval=-1", "-detect_leaks=0", "-print_funcs=0"]
    options += ["-entropic=0"]  # its bookkeeping takes a third of the time
    command = [sys.executable, "-m", "tests.fuzz.engine", module, name, corpus, *options]
    folder, environment = (SOURCE, sanitized()) if module == "compiled" else (ROOT, None)
    before_s = sum(os.times()[2:4])
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    last = re.search(r"(?s)ready after (\S+) s.*#(\d+)\s+DONE +cov: (\d+)", done.stderr)
    if done.returncode or not last:  # without `cov`, the code was not instrumented
        print(f"{name} FAILED", done.stdout, *done.stderr.splitlines()[-100:], sep="\n", flush=True)
        return False
    runs, edges = int(last[2]), int(last[3])
    rate = runs / (sum(os.times()[2:4]) - before_s - float(last[1]))
    print(f"{name:8} {runs:11,} runs {rate:8,.0f} a CPU second {edges:7,} edges; nothing found", flush=True)
    return True


def main():
    names = sys.argv[2:] or list(TARGETS)
    if unknown := set(names) - TARGETS.keys():
        sys.exit(f"no such target: {', '.join(unknown)}; there are {', '.join(TARGETS)}")
    if any(TARGETS[name][0] == "compiled" for name in names):
        build()
    failed = [name for name in names if not fuzz(name, max(1, int(sys.argv[1]) // len(names)))]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
