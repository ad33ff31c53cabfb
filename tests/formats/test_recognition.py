import binascii
import functools
import operator
import random
import re
import struct
import subprocess

import pytest

from navstream.formats.obs_file import ObservationFile
from navstream.formats.recognition import SAMPLE_BYTES, format_name
from navstream.inputs import packing
from navstream.inputs.text import OtherKindError
from navstream.offline.recordings import RecordedFile
from navstream.offline.survey import survey
from tests.support.tools import program, real

NAMES = {
    "ashtech_08100761.94n": "RINEX",
    "ashtech_08100761.94o.gz": "RINEX",
    "ashtech_b0810a94.076": "Ashtech B-file",
    "ashtech_blt03a97.149.gz": "Ashtech B-file",
    "ashtech_e0810a94.076": "Ashtech E-file",
    "ashtech_elt03a97.149": "Ashtech E-file",
    "javad_2011.jps": "Javad GREIS",
    "leica_gs10_2014.m00.gz": "Leica MDB",
    "septentrio_2017.ismr.gz": "Septentrio ISMR",
    "trimble_2014.rt17": "Trimble RT17",
}


def inspect(path):
    return survey(RecordedFile.at(path, "-", None))


def sample(path):
    with packing.opened(path) as file:
        return file.read(SAMPLE_BYTES)


def test_real_files_get_their_names_and_no_others():
    paths = [path for folder in ("makers", "receivers") for path in real(folder).iterdir() if path.is_file()]
    found = {path.name: name for path in paths if (name := format_name(sample(path)))}
    # These two are largely NMEA. `inspect` finds pages in them, and so does not ask.
    assert found == NAMES | {"ubx_2008_sfrb.ubx": "NMEA", "ubx_f9p_nmea.ubx": "NMEA"}


@pytest.mark.parametrize("name", ["javad_2011.jps", "trimble_2014.rt17"])
def test_inspect_names_a_stream_that_was_joined_anywhere(name, tmp_path):
    data = real(f"makers/{name}").read_bytes()
    for start in (0, 7001, 30_002):
        (tmp_path / "log").write_bytes(data[start:])
        report = inspect(tmp_path / "log")
        assert report["other_format"] == NAMES[name]
        assert f"{NAMES[name]}, which navstream can record but does not decode" in report["note"]


def test_a_file_for_another_command_says_which_and_a_decoded_one_has_no_other_format():
    assert "Give it to `navstream tec`" in inspect(real("makers/ashtech_08100761.94o.gz"))["note"]
    assert inspect(real("receivers/ubx_2008_sfrb.ubx"))["other_format"] is None


def test_text_needs_its_checksums():
    lines = b"".join(re.findall(rb"\$GP[ -~]+\r\n", real("receivers/ubx_2008_sfrb.ubx").read_bytes())[:20])
    assert format_name(lines) == format_name(lines.replace(b"\r", b"")) == "NMEA"
    assert format_name(lines.replace(b"$GP", b"$GN")) is None
    fields = [b"TIMEA,COM1,0,50.0,FINESTEERING,2209,%d.000,02000020,9924,16809;VALID" % s for s in range(3)]
    logs = b"".join(b"#%s*%08x\r\n" % (each, ~binascii.crc32(each, 0xFFFFFFFF) & 0xFFFFFFFF) for each in fields)
    assert (format_name(logs), format_name(logs.replace(b"50.0", b"51.0"))) == ("NovAtel ASCII", None)


def test_binex_is_named_if_rtklib_reads_it(tmp_path):
    """No real file was found. RTKLIB must accept the long records, which are ephemerides, each after a short one."""
    short = b"\x7e\x05" + bytes(range(5))
    short = b"\xe2" + short + bytes([functools.reduce(operator.xor, short)])
    data = b""
    for prn in range(3):
        covered = b"\x01\x81\x00" + struct.pack(">BBH", 1, prn, 2000).ljust(128, b"\1")
        data += short + b"\xe2" + covered + binascii.crc_hqx(covered, 0).to_bytes(2)
    (tmp_path / "log").write_bytes(data)
    command = [program("convbin"), "-r", "binex", "-v", "3.04", "-n", "nav", "log"]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    assert (tmp_path / "nav").read_text().count("\nG0") == 3
    assert (format_name(data), format_name(data.replace(b"\1\1\1\1", b"\1\1\1\2"))) == ("BINEX", None)


def test_noise_and_padding_get_no_name():
    rng = random.Random(1)
    noise = [rng.randbytes(size) for size in (0, 10, 100, 1000, SAMPLE_BYTES) for _ in range(10)]
    noise += [rng.randbytes(size).hex().upper().encode() for size in (50, 500, 5000) for _ in range(10)]
    assert {format_name(data) for data in noise + [bytes([byte]) * 9000 for byte in range(256)]} == {None}


def test_inspect_says_what_rtcm_is_for_and_whose_it_is():
    report = inspect(real("makers/rtcm_trimble.rtcm3"))
    assert (report["other_format"], report["receiver"].split()[0]) == (None, "TRIMBLE")
    assert "RTCM carries no navigation pages" in report["note"]
    assert report["position"]


@pytest.mark.parametrize(("file", "name"), [("javad_2011.jps", "Javad GREIS"), ("trimble_2014.rt17", "Trimble RT17")])
def test_a_reader_of_observations_names_a_format_that_needs_converting(file, name):
    with pytest.raises(OtherKindError, match=f"its format is {name}, which is not decoded; convert it to RINEX"):
        ObservationFile(real(f"makers/{file}")).start_s()
