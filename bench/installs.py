"""Installs the committed tree in three ways, each into a new environment, and uses it. See `make install-test`."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def sh(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def environment(folder, name, *packages):
    sh(sys.executable, "-m", "venv", name, cwd=folder)
    sh(folder / name / "bin/pip", "install", *packages, cwd=folder)
    return folder / name / "bin"


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sh("git", "clone", ROOT, "clone", cwd=folder)
        sh(environment(folder, "builder", "build") / "python", "-m", "build", "--outdir", "dist", "clone", cwd=folder)
        originals = {
            p.name: p.read_text() for part in ("config", "deploy") for p in (folder / "clone" / part).rglob("*.*")
        }
        sources = {
            "wheel": next(folder.glob("dist/*.whl")),
            "source-archive": next(folder.glob("dist/*.tar.gz")),
            "git-url": f"git+{(folder / 'clone').as_uri()}",
        }
        for kind, source in sources.items():
            navstream = environment(folder, kind, source) / "navstream"
            listed = sh(navstream, "example", cwd=folder).split()
            assert {name: sh(navstream, "example", name, cwd=folder) for name in listed} == originals
            assert "7 of 7 streams arrived" in sh(navstream, "demo", "--out", f"demo-{kind}", cwd=folder)
            print(
                f"{kind}: the demo runs, and {len(listed)} examples are printed as they stand in the tree", flush=True
            )


if __name__ == "__main__":
    main()
