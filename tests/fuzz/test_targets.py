"""Keeps the fuzzer's targets in step with the code, without the fuzzer."""

import importlib
import itertools

import pytest

from tests.fuzz import compiled, seeds
from tests.fuzz.run import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_holds_on_its_first_inputs(name):
    target = getattr(importlib.import_module(f"tests.fuzz.{TARGETS[name][0]}"), name)
    for data in itertools.islice(getattr(seeds, name)(), 60):
        target(data[0], data[1:])


def test_checksums_do_not_keep_the_fuzzer_out_of_the_decoders():
    assert sum(compiled.rtcm(data[0], data[1:]) > 0 for data in seeds.rtcm()) >= 20
    data = next(seeds.novatel())
    assert compiled.novatel(data[0], data[1:]) == 1
