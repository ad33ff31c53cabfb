"""Hands one target to libFuzzer: python -m tests.fuzz.engine MODULE TARGET [libFuzzer's arguments]."""

import contextlib
import gc
import importlib
import sys
import time

import atheris

if __name__ == "__main__":
    program, module, name, *arguments = sys.argv
    # Compiled code counts its own coverage, and counting the Python around it would only cost time.
    with atheris.instrument_imports(include=["navstream"]) if module == "interpreted" else contextlib.nullcontext():
        target = getattr(importlib.import_module(f"tests.fuzz.{module}"), name)
    gc.freeze()
    atheris.Setup([program, *arguments], lambda data: target(data[0], data[1:]) if data else None)
    print(f"ready after {time.process_time():.3f} s", file=sys.stderr, flush=True)
    atheris.Fuzz()
