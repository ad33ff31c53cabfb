"""GFZ's own subframes through the whole of `process`, and the demands of the programs that read GFZ's files."""

import gzip
import io
import json
import re
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy.io import netcdf_file

from navstream.config.network import Credit
from navstream.formats import navbit
from navstream.gnss.signals import SIGNALS
from navstream.voting.day import Track
from tests.support import twin
from tests.support.streams import DAY, NOON, block_5895, run, subframe
from tests.support.tools import delivered, netcdf_files, process_streams, program, published, real

MIDNIGHT = DAY * 86_400
SCALARS = {"version": 1, "year": 2025, "day_of_year": 1, "gps_week": 2347, "prn": 1, "nofsfr": 125}


@pytest.fixture(scope="module")
def gfz():
    lines = real("lnav/gfz-2025-001-prn01-first125.tsv").read_text().splitlines()[1:]
    return {int(time): [int(word, 16) for word in words] for time, _, *words in map(str.split, lines)}


def wrapped(gfz, **options):
    return b"".join(block_5895(1, MIDNIGHT + time, words, **options) for time, words in gfz.items())


@pytest.fixture(scope="module")
def path(gfz, tmp_path_factory):
    credit = Credit("Institut für Geodäsie", "example.org", "CC BY 4.0", "10.0000/example")
    (path,) = process_streams(tmp_path_factory.mktemp("gfz"), {"A": wrapped(gfz)}, credit=credit).glob(
        "2025/001/*.nc.gz"
    )
    return path


@pytest.mark.parametrize("convention", "ABC")
@pytest.mark.parametrize(("shift", "spare"), [(0, 0), (0, 3 << 30), (2, 0), (2, 3)])
def test_gfz_subframes_come_out_bit_for_bit_from_each_word_convention(tmp_path, gfz, convention, shift, spare):
    rows = published(process_streams(tmp_path, {"A": wrapped(gfz, convention=convention, shift=shift, spare=spare)}))
    assert rows == {(1, MIDNIGHT + time): (words, 1) for time, words in gfz.items()}
    packed = b"".join(int("".join(f"{w:030b}" for w in words) + "0000", 2).to_bytes(38) for words, _ in rows.values())
    assert packed == real("lnav/gfz-2025-001-prn01-first125.frames.bin").read_bytes()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_file_too_short_to_lock_on_is_settled_at_its_end(tmp_path, count):
    assert len(published(process_streams(tmp_path, {"A": run(NOON, count, block=block_5895, convention="B")}))) == count


def test_the_convention_that_passed_most_pages_stands_at_the_end_of_the_file(tmp_path):
    data = run(NOON, 10, block=block_5895, convention="A") + run(NOON + 60, 30, block=block_5895, convention="C")
    out = process_streams(tmp_path, {"A": data})
    assert published(out) == {(1, t): (subframe(1, t), 1) for t in range(NOON + 60, NOON + 240, 6)}
    assert (delivered(out, "A")["pages"], delivered(out, "A")["rejected"]["parity"]) == (40, 10)

    out = process_streams(tmp_path / "forced", {"A": data}, word_conventions={"A": "A"})
    uninverted = [t for t in range(NOON + 60, NOON + 240, 6) if twin.stored(subframe(1, t), "C") == subframe(1, t)]
    assert sorted(published(out)) == [(1, t) for t in [*range(NOON, NOON + 60, 6), *uninverted]]


def test_the_strictest_reader_is_satisfied(path):
    """Satellite-RF-Observatory, through scipy."""
    content = gzip.decompress(path.read_bytes())
    assert content.startswith(b"CDF\x01")
    with netcdf_file(io.BytesIO(content), mmap=False) as file:
        assert file.dimensions == {"gps_word": 10, "time": 125}
        v = file.variables
        assert {name: (v[name].data.shape, v[name].data.dtype.kind) for name in SCALARS} == dict.fromkeys(
            SCALARS, ((), "i")
        )
        assert {name: int(v[name].data) for name in SCALARS} == SCALARS
        assert v["gps_word"].data.tolist() == list(range(1, 11))
        assert v["time"].data.tolist() == list(range(0, 750, 6))
        assert v["multiplicity"].data.min() >= 1
        assert file.history.isascii()
        for time, words in zip(v["time"].data.tolist(), v["navbits"].data.T.tolist(), strict=True):
            assert twin.verdict(1, words) == "valid"
            assert (twin.source_words(words)[1] >> 7) * 6 - 6 == 3 * 86_400 + time


def test_names_types_and_labels_are_gfzs(path):
    """What gnss-tools and gps-special-messages rely on, through the netCDF C library."""
    theirs = json.loads(real("lnav/gfz-2025-001-prn01-attributes.json").read_text())
    theirs["variable_attributes"]["time"]["units"] = "seconds after midnight GPS time"  # theirs stops xarray
    shapes = {"gps_word": ("gps_word",), "time": ("time",), "multiplicity": ("time",), "navbits": ("gps_word", "time")}
    assert re.fullmatch(r"NAVBIT-GPS-L1CA-2025-001-01-00125\.nc\.gz", path.name)
    with netCDF4.Dataset("memory", memory=gzip.decompress(path.read_bytes())) as file:
        assert file.data_model == "NETCDF3_CLASSIC"
        assert not any(dimension.isunlimited() for dimension in file.dimensions.values())
        assert {name: variable.__dict__ for name, variable in file.variables.items()} == theirs["variable_attributes"]
        for name, variable in file.variables.items():
            assert variable.dtype == (np.int16 if name == "gps_word" else np.int32)
            assert variable.dimensions == shapes.get(name, ())
        assert set(file.ncattrs()) == {*theirs["global_attributes"], "license"}
        assert (file.institution, file.license) == ("Institut für Geodäsie", "CC BY 4.0")
        assert file.digital_object_identifier == "10.0000/example"


def test_xarray_opens_the_file_without_options(path, gfz):
    with xr.open_dataset(path) as file:
        assert file["navbits"].sel(time=6).values.tolist() == gfz[6]


@pytest.mark.parametrize("pages", [1, 10, 77])
def test_the_bytes_are_those_that_xarray_wrote_for_the_first_release(pages):
    """Otherwise a revision would make mirrors fetch files whose bits have not changed."""
    for signal in SIGNALS:
        words = np.random.default_rng(pages).integers(0, 1 << 30, (pages, signal.words), np.uint32)
        track = Track(1, np.arange(pages) * signal.period_ms, words, np.ones(pages, np.int32))
        content = gzip.decompress(navbit.encode(DAY, track, Credit("Institut für Geodäsie"), signal))
        with xr.open_dataset(io.BytesIO(content), engine="scipy", decode_cf=False) as file:
            scalars_first = [*SCALARS, *(name for name in file.variables if name.endswith("word"))]
            names = [*scalars_first, "time", "multiplicity", "navbits"]
            again = xr.Dataset({name: file.variables[name] for name in names}, attrs=file.attrs)
            encoding = {name: {"_FillValue": None} for name in names}
            assert bytes(again.to_netcdf(engine="scipy", format="NETCDF3_CLASSIC", encoding=encoding)) == content


def test_a_day_of_bits_is_published_without_importing_xarray(tmp_path):
    (tmp_path / "A.sbf").write_bytes(run(NOON, 5))
    command = [sys.executable, "-X", "importtime", "-m", "navstream", "process", "A.sbf", "--out", "out"]
    imports = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    assert netcdf_files(tmp_path / "out")
    assert "scipy.io" in imports
    assert "xarray" not in imports


def test_ncdump_reads_the_file(path, gfz, tmp_path):
    (tmp_path / "a.nc").write_bytes(gzip.decompress(path.read_bytes()))
    text = subprocess.run([program("ncdump"), tmp_path / "a.nc"], capture_output=True, text=True, check=True).stdout
    assert "int navbits(gps_word, time)" in text
    assert re.findall(r"\d+", text.partition(" navbits =")[2].partition(";")[0])[125] == str(gfz[0][1])


def test_by_default_a_file_credits_no_institution(tmp_path):
    (content,) = netcdf_files(process_streams(tmp_path, {"A": run(NOON, 1)})).values()
    assert not re.search(b"GFZ|institution|digital_object", gzip.decompress(content))
