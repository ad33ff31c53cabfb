"""The files in deploy/, judged by systemd's and Prometheus's own tools."""

import runpy
import subprocess

import pytest

from tests.support.network import TcpReceiver, until
from tests.support.streams import NOON, block_4017, run
from tests.support.tools import ROOT, navstream, program


def judge(tool, *arguments, **options):
    done = subprocess.run([program(tool), *arguments], capture_output=True, text=True, **options)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(("unit", "most"), [("navstream-daemon.service", 20), ("navstream-agent@.service", 30)])
def test_systemd_accepts_the_units_and_finds_them_hardened(unit, most, tmp_path):
    path = ROOT / "deploy/systemd" / unit
    assert judge("systemd-analyze", "verify", "--recursive-errors=no", path) == (0, "")
    status, report = judge("systemd-analyze", "security", "--offline=true", f"--threshold={most}", path)
    assert status == 0, report
    (tmp_path / unit).write_text(path.read_text().replace("ProtectHome", "ProtectHom"))
    assert judge("systemd-analyze", "verify", "--recursive-errors=no", tmp_path / unit)[0] == 1


def test_the_daemons_unit_leaves_what_the_process_metrics_are_read_from():
    assert "\nProcSubset" not in (ROOT / "deploy/systemd/navstream-daemon.service").read_text()


def test_promtool_passes_the_alert_rules():
    status, report = judge("promtool", "test", "rules", ROOT / "tests/service/alerts_test.yml")
    assert status == 0, report


def test_promtool_accepts_a_real_daemons_metrics_and_they_count_what_came(network):
    receiver = network.keep(TcpReceiver())
    network.daemon({"A": {"source": receiver.url}, "B": {}})
    receiver.send(run(NOON, 5) + block_4017(40, NOON))
    until(lambda: b'navstream_station_received_bytes_total{station="A"} 360.0' in network.get("/metrics")[1])
    text = network.get("/metrics")[1].decode()
    assert judge("promtool", "check", "metrics", input=text) == (0, "")
    assert set(text.splitlines()) >= {
        "navstream_health 1.0",
        'navstream_alarms{blame="satellite",kind="parity",satellite=""} 0.0',
        'navstream_finding{kind="link_down",station="B"} 1.0',
        'navstream_pages_total{signal="GPS-L1CA",station="A",verdict="valid"} 5.0',
        'navstream_pages_total{signal="GPS-L1CA",station="A",verdict="prn"} 1.0',
        'navstream_station_connected{station="A"} 1.0',
        'navstream_station_connected{station="B"} 0.0',
    }


def test_every_shipped_file_can_be_printed():
    files = [*ROOT.glob("config/*.toml"), *ROOT.glob("deploy/systemd/*"), *ROOT.glob("deploy/prometheus/*")]
    files += ROOT.glob("deploy/nginx/*")
    assert sorted(navstream("example").stdout.split()) == sorted(path.name for path in files)
    for path in files:
        assert navstream("example", path.name).stdout == path.read_text()


def test_a_station_bundle_takes_the_agents_libraries_but_not_numpy(tmp_path):
    (module := tmp_path / "shared.py").write_text("import aiohttp.web\n\ndef rare():\n    import numpy.typing\n")
    (wanted,) = runpy.run_path(str(ROOT / "deploy/station/build.py"))["requirements"]({module})
    assert wanted.startswith("aiohttp")
