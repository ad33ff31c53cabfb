"""The headers, names and periods of `navstream rinex`."""

import struct
import subprocess

import georinex
import pytest
from pyrtcm import RTCMReader

from tests.support import tec_tools as tools
from tests.support.streams import NOON, sbf
from tests.support.tools import program, real

CONFIG = """
[stations.ROOF]
marker = "POTS"
marker_number = "14106M003"
country = "deu"
agency = "A data centre"
receiver = "SEPT POLARX5"
antenna = "JAVRINGANT_G5T NONE"
antenna_height_m = 0.1206
antenna_north_m = -2
latitude_deg = 52.3793
longitude_deg = 13.0661
"""
CONFIGURED = {
    "MARKER NAME": "POTS",
    "MARKER NUMBER": "14106M003",
    "OBSERVER / AGENCY": f"{'':20}A data centre",
    "REC # / TYPE / VERS": f"{'':20}SEPT POLARX5",
    "ANT # / TYPE": f"{'':20}JAVRINGANT_G5T  NONE",
    "ANTENNA: DELTA H/E/N": "        0.1206        0.0000       -2.0000",
}


def header(path, labels):
    lines = georinex.rinexheader(path)
    return {label: lines[label].rstrip() for label in labels}


def epochs(*times_s):
    """NovAtel's RANGE, with one satellite."""
    record = struct.pack("<IH2xd4xd8xffI", 1, 5, 2.1e7, -1.1e8, 45, 500, 0x08109C04)
    return b"".join(tools.novatel(43, round(time_s * 1000) * 10**6, record) for time_s in times_s)


def convert(folder, data, *options, station="ROOF", status=0):
    (folder / "log").write_bytes(data)
    _, said = tools.command("rinex", f"{station}={folder / 'log'}", "--out", folder / "out", *options, status=status)
    return sorted((folder / "out").glob("*.rnx")), said


@pytest.fixture
def config(tmp_path):
    (tmp_path / "stations.toml").write_text(CONFIG)
    return tmp_path / "stations.toml"


def test_the_config_names_the_file_and_fills_a_header_that_others_read(tmp_path, config):
    def rtklib(*command):
        done = subprocess.run([program(command[0]), *command[1:]], check=True, capture_output=True, cwd=tmp_path)
        return done.stdout.decode().splitlines()

    source = real("makers/novatel_oem7_qzss_30s.nov")
    (path,), _ = convert(tmp_path, source.read_bytes(), "--config", config, "--period", "1h")
    assert path.name == "POTS00DEU_R_20232310600_01H_01S_MO.rnx"
    assert header(path, CONFIGURED) == CONFIGURED
    rtklib("convbin", "-r", "nov", "-v", "3.04", "-n", "nav", source)
    assert sum(not line.startswith("%") for line in rtklib("rnx2rtkp", "-p", "0", path, "nav")) == 30
    # As a base station, its antenna lies at the header's position plus the offsets.
    (tmp_path / "options").write_text("pos1-posmode=dgps\nant2-postype=rinexhead\n")
    base = next(line for line in rtklib("rnx2rtkp", "-k", "options", path, path, "nav") if "ref pos" in line)
    latitude_deg, longitude_deg, height_m = map(float, base.split()[-3:])
    assert (latitude_deg, longitude_deg) == pytest.approx((52.3793 - 2 / 111_275, 13.0661), abs=1e-8)
    assert height_m == pytest.approx(0.1206, abs=3e-4)


def test_a_real_septentrio_names_itself_and_the_config_outranks_it(tmp_path, config):
    data, label = real("receivers/sbf_clean_12s.sbf").read_bytes(), "REC # / TYPE / VERS"
    (path,), _ = convert(tmp_path, data)
    wanted = {"MARKER NAME": "ROOF", label: f"{'3679709':20}{'SEPT MOSAIC-H':20}4.12.1", "ANT # / TYPE": ""}
    assert header(path, wanted) == wanted
    (path,), said = convert(tmp_path, data, "--config", config)
    assert header(path, [label])[label] == f"{'3679709':20}{'SEPT POLARX5':20}4.12.1"
    assert "ROOF00XXX_R_20250910000_01D_01S_MO.rnx is taken into POTS00DEU" in said


def test_what_a_stream_said_stays_text_and_outlasts_a_run_that_lacks_it(tmp_path):
    texts = b"Roof\nEND OF HEADER", b"", b"", b"", b"1", b"PolaRx5", b"5.5", b"2", b"TRM59800.00     SCIS"
    setup = sbf(5902, NOON, struct.pack("<2x60s20s20s40s20s20s20s20s20s3f132x3s", *texts, 1.5, 0.25, 0, b"CHE"))
    (path,), _ = convert(tmp_path, setup + epochs(NOON, NOON + 1))
    wanted = {
        "MARKER NAME": "Roof?END OF HEADER",
        "ANT # / TYPE": f"{'2':20}TRM59800.00     SCIS",
        "ANTENNA: DELTA H/E/N": "        1.5000        0.2500        0.0000",
    }
    assert path.name.startswith("ROOF00CHE_R_")
    (tmp_path / "stations.toml").write_text("[stations.ROOF]\ncountry = 'CHE'")
    assert convert(tmp_path, epochs(NOON + 2, NOON + 3), "--config", tmp_path / "stations.toml")[0] == [path]
    lines = {line[60:]: line[:60].rstrip() for line in path.read_text().splitlines()}
    assert {label: lines[label] for label in wanted} == wanted
    assert path.read_text().count("\n> ") == 4


def test_two_stations_with_one_marker_do_not_share_a_file(tmp_path, config):
    config.write_text(CONFIG + CONFIG.replace("ROOF", "YARD"))
    convert(tmp_path, epochs(NOON, NOON + 1), "--config", config)
    _, said = convert(tmp_path, epochs(NOON + 2, NOON + 3), "--config", config, station="YARD", status=1)
    assert "is the file of the station ROOF" in said
    assert "the config has no station" in convert(tmp_path, epochs(NOON), "--config", config, station="SHED")[1]


@pytest.mark.parametrize(
    "line", ['country = "DE"', f'antenna = "{"A" * 21}"', 'agency = "Zürich"', "antenna_east_m = nan"]
)
def test_what_fits_no_header_is_refused_by_its_key(line, tmp_path, config):
    config.write_text(f"[stations.ROOF]\n{line}", "utf-8")
    assert f"stations.ROOF.{line.split()[0]}: " in convert(tmp_path, epochs(NOON), "--config", config, status=1)[1]


@pytest.mark.parametrize(
    ("period", "names"),
    [("1h", ["0011100_01H", "0011200_01H"]), ("15M", ["0011145_15M", "0011200_15M", "0011245_15M"])],
)
def test_an_early_epoch_begins_its_period_and_a_lone_one_keeps_the_days_rate(period, names, tmp_path):
    paths, _ = convert(
        tmp_path,
        epochs(NOON - 4, NOON - 3, NOON - 2, NOON - 1, NOON - 0.003, NOON + 1, NOON + 2, NOON + 2700),
        "--period",
        period,
    )
    assert [path.name for path in paths] == [f"ROOF00XXX_R_2025{name}_01S_MO.rnx" for name in names]
    assert paths[0].read_text().count("\n> ") == 4


def test_quarter_hours_of_real_rtcm_add_up_to_its_days_and_name_its_equipment(tmp_path):
    source = real("makers/rtcm_msm7_2012.rtcm3")
    with source.open("rb") as file:
        said = next(message for _, message in RTCMReader(file, quitonerror=0) if message.identity == "1033")
    bodies = {}
    for period in ("1d", "15m"):
        (tmp_path / period).mkdir()
        paths, _ = convert(tmp_path / period, source.read_bytes()[:20_000], "--period", period, "--date", "2012-10-14")
        bodies[period] = [path.read_text().partition("END OF HEADER")[2] for path in paths]
    assert [path.name[12:27] for path in paths] == ["20122872345_15M", "20122880000_15M"]
    assert bodies["1d"] == bodies["15m"]
    receiver = "".join(getattr(said, f"DF228_{n + 1:02d}") for n in range(said.DF227))
    assert receiver
    assert header(paths[0], ["REC # / TYPE / VERS"])["REC # / TYPE / VERS"][20:40].strip() == receiver
    assert len(georinex.gettime(paths[1])) == bodies["15m"][1].count("> ")


def test_a_short_name_finds_the_configs_long_one(tmp_path, config):
    config.write_text("[stations.ROOF00DEU]\nreceiver = 'A'")
    (path,), said = convert(tmp_path, epochs(NOON), "--config", config)
    assert (path.name[:9], header(path, ["MARKER NAME"]), said) == ("ROOF00DEU", {"MARKER NAME": "ROOF00DEU"}, "")
