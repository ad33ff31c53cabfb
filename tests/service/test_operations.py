"""Reloading, adding a station, importing, and the logs, with real processes."""

import gzip
import json
import shutil

import pytest

from navstream.config import network as network_config
from navstream.config.table import ConfigError
from navstream.gnss.geodesy import Position
from tests.service.test_security import certify
from tests.support.network import LiveReceiver, TcpReceiver, joined, until
from tests.support.streams import NOON, fix, run, sfrbx
from tests.support.tools import navstream, netcdf_files, published, real, summary


def connected(network):
    return {name for name, station in network.status()["stations"].items() if station["connected"]}


def test_a_reload_adds_changes_and_removes_stations_and_leaves_the_other_links_up(network):
    receivers = {name: network.keep(LiveReceiver()) for name in ("STAYS", "NEW", "BARE", "MOVED")}
    daemon = network.daemon(["STAYS"])
    stays, new = (network.agent(name, receivers[name].url) for name in ("STAYS", "NEW"))
    new.logs("refused")
    until(lambda: connected(network) == {"STAYS"})

    daemon.reload(
        {"stations.NEW": {"token_file": network.token("NEW")}, "stations.BARE": {"source": receivers["BARE"].url}}
    )
    until(lambda: connected(network) == {"STAYS", "NEW", "BARE"} and network.raw("NEW") and network.raw("BARE"))

    (network.folder / "NEW.token").write_text("secret-of-tomorrow")
    daemon.reload({"stations.BARE": {"source": receivers["MOVED"].url}})
    until(
        lambda: connected(network) == {"STAYS", "BARE"} and receivers["MOVED"].clients and not receivers["BARE"].clients
    )
    until(lambda: "wrong token" in network.status()["stations"]["NEW"]["fault"])
    new.reload()
    until(lambda: "NEW" in connected(network))
    assert receivers["NEW"].calls == 1

    for bad in ({"daemon": {"publish_after": 1}}, {"daemon": {"publish_after": None, "data_dir": "elsewhere"}}):
        daemon.reload(bad | {"stations.NEW": None})
        assert connected(network) == {"STAYS", "NEW", "BARE"}
    assert "did you mean publish_after_s" in daemon.log
    assert "data_dir: can be changed only by a restart" in daemon.log

    daemon.reload({"daemon": {"data_dir": "data"}, "stations.BARE": None})
    assert list(network.status()["stations"]) == ["STAYS"]
    assert {path.suffix for path in network.data.glob("raw/BARE/*/*/*")} == {".gz"}
    assert (stays.log.count("link up"), stays.log.count("link down")) == (1, 0)


def test_a_reload_swaps_the_certificate_for_new_links_only(network):
    receiver, url = network.keep(TcpReceiver()), f"wss://127.0.0.1:{network.port}"
    daemon = network.daemon(["OLD", "NEW"], **certify(network.folder))
    shutil.copy(network.folder / "ca.pem", network.folder / "old-ca.pem")
    old = network.agent("OLD", receiver.url, daemon=url, ca_file="old-ca.pem")
    old.logs("link up")
    certify(network.folder)
    network.agent("NEW", receiver.url, daemon=url, ca_file="ca.pem").logs("not trusted")
    daemon.reload()
    until(lambda: connected(network) == {"OLD", "NEW"})
    assert old.log.count("link up") == 1


def test_add_station_prints_a_config_that_works_as_it_is(network):
    receiver, daemon = network.keep(LiveReceiver()), network.daemon([])
    before = daemon.config.read_text()
    arguments = ["add-station", "wind", "--config", daemon.config, "--source", receiver.url]
    assert "longitude_deg: is missing" in navstream(*arguments, "--latitude", "1", status=1).stderr
    assert "must begin with wss://" in navstream(*arguments, "--daemon", "ws://centre.example:1", status=2).stderr
    assert daemon.config.read_text() == before
    printed = navstream(*arguments, "--latitude", "-22.5", "--longitude", "17").stdout
    assert "already has a station WIND" in navstream(*arguments, status=1).stderr

    agent = network.service("agent", "wind", {})
    agent.config.write_text(printed)
    for config, kind in ((daemon.config, "daemon"), (agent.config, "agent")):
        assert json.loads(navstream("check", "--config", config, "--json").stdout) == {
            "kind": kind,
            "stations": ["WIND"],
            "certificates": [],
        }
    daemon.reload()
    agent.start()
    until(lambda: network.raw("WIND"))
    assert (network.folder / "tokens/WIND").read_text().strip() not in daemon.log + agent.log
    (network.folder / "tokens/WIND").unlink()
    assert "stations.WIND.token_file" in navstream("check", "--config", daemon.config, status=1).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_add_station_keeps_a_files_encoding_and_line_ends(tmp_path, encoding):
    path = tmp_path / "stations.toml"
    path.write_bytes('[daemon]\r\ndata_dir = "data"  # no line end'.encode(encoding))
    navstream("add-station", "A", "--config", path)
    assert list(network_config.load(path).stations) == ["A"]
    assert "\n" not in path.read_bytes().decode(encoding).replace("\r\n", "")


def test_import_brings_real_recordings_into_a_running_archive_once(network):
    ubx, sbf = real("receivers/ubx_82min_multi.ubx"), network.folder / "a_2020.sbf.gz"
    sbf.write_bytes(gzip.compress(real("receivers/sbf_tcp_67s.sbf").read_bytes()))
    daemon = network.daemon(["A", "B"])
    inputs, config = [sbf, f"B={ubx}"], ["--config", daemon.config]
    assert "UBX is not a station of the config" in navstream("import", ubx, *config, status=2).stderr
    assert "--date" in navstream("import", f"B={ubx}", *config, status=1).stderr

    first = json.loads(navstream("import", *inputs, *config, "--date", "2026-01-01", "--json").stdout)
    assert (first["new_files"], first["first"]) == (8, "2020-11-02T12:14:12")
    assert network.raw("B") == ubx.read_bytes()
    daemon.logs("day published", 2)
    navstream("process", *inputs, "--date", "2026-01-01", "--out", network.folder / "direct")
    assert netcdf_files(network.archive) == netcdf_files(network.folder / "direct")
    assert "0 new raw file(s), 8 already there" in navstream("import", *inputs, *config, "--date", "2026-01-01").stdout
    assert network.status()["status"] == "critical", "old files are no sign of life"
    navstream("verify", network.data)


def test_retention_freezes_a_day_and_importing_its_backup_thaws_it(network):
    fixes_only = b"".join(fix(NOON + 1800 + n, Position(0, 0)) for n in range(9))
    for name in "AB":
        (network.folder / f"{name}.sbf").write_bytes(run(NOON + 870, 10) + fixes_only)
    daemon = network.daemon(["A", "B"])
    navstream("import", network.folder / "A.sbf", "--config", daemon.config)
    daemon.logs("day published")
    shutil.copytree(network.data / "raw", network.folder / "backup")
    daemon.reload({"daemon": {"keep_raw_days": 30}})
    daemon.logs("old raw files deleted")
    assert network.raw("A") == b""
    assert "0 problem(s), 0 gap(s)" in navstream("verify", network.data).stdout

    navstream("import", network.folder / "B.sbf", "--config", daemon.config)
    daemon.logs("a day is not revised")
    until(lambda: b"day_frozen" in network.get("/healthz")[1])
    daemon.reload({"daemon": {"keep_raw_days": 0}})
    assert (summary(network.archive)["revision"], network.raw("B")) == (1, run(NOON + 870, 10) + fixes_only)
    assert "vote twice" in navstream("import", f"B={network.folder}/backup", "--config", daemon.config, status=2).stderr
    navstream("import", network.folder / "backup", "--config", daemon.config)
    daemon.logs("revision=2")
    until(lambda: b"day_frozen" not in network.get("/healthz")[1])
    assert [count for _, count in published(network.archive).values()] == [2] * 10


@pytest.mark.parametrize(
    ("data", "short"),
    [
        (run(NOON, 151, block=sfrbx), 0),
        (b"".join(run(NOON - day * 86_400, 4) for day in range(260)), 0),
        (b"".join(run(NOON + day * 86_400, 2) for day in range(12)), 12),
    ],
    ids=["one page after a cut", "many short sessions", "sessions too short to cut"],
)
def test_import_keeps_every_subframe_or_says_how_many_it_could_not(tmp_path, data, short):
    (tmp_path / "c.toml").write_text('[daemon]\ndata_dir = "d"\n[stations.A]\n')
    (tmp_path / "a.sbf").write_bytes(data)
    done = navstream(
        "import", tmp_path / "a.sbf", "--config", tmp_path / "c.toml", "--date", "2025-01-01", status=short > 0
    )
    assert (f"{short} valid subframe(s) cannot be dated" in done.stderr) == (short > 0)
    assert joined(tmp_path.glob("d/raw/*/*/*/*")) == data


@pytest.mark.parametrize("key", ["token", "token_file"])
def test_a_token_put_under_the_wrong_key_is_not_shown(tmp_path, key):
    (tmp_path / "c.toml").write_text(f'[daemon]\ndata_dir = "d"\n[stations.A]\n{key} = "hush"\n')
    assert "hush" not in navstream("check", "--config", tmp_path / "c.toml", status=1).stderr


def test_logs_as_json_and_for_the_journal(network):
    daemon = network.daemon({"A": {"source": f"serial://{network.folder}/none"}})
    daemon.stop()
    daemon.log_path.write_text("")
    daemon.start("--log-format", "json").logs("No such file")
    daemon.stop()
    events = {event["event"]: event for event in map(json.loads, daemon.log.splitlines())}
    assert events["daemon started"]["listen"] == f"127.0.0.1:{network.port}"
    assert events["no data from the receiver; trying again"]["level"] == "warning"

    daemon.log_path.write_text("")
    status = daemon.log_path.stat()
    daemon.start(JOURNAL_STREAM=f"{status.st_dev}:{status.st_ino}").logs("No such file")
    assert "\n<4>no data from the receiver; trying again  station=A" in "\n" + daemon.log


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("positions = 3", "positions: must be up to 1000 tables"),
        ("positions = [{latitude_deg = 1, longitude_deg = 2}]", r"positions\[1\].from: is missing"),
        ("positions = [{from = 2025-01-01T12:00:00, latitude_deg = 1, longitude_deg = 2}]", "date without a time"),
        ("outages = [{start = '01/02/2025', end = 2025-03-01}]", r"outages\[1\].start: must be a time like"),
        ("outages = [{start = 2025-03-01, end = 2025-03-01}]", "must lie after start"),
        ("[health]\nstale_after = 1", "health.stale_after: unknown key; did you mean stale_after_s"),
        ("height_m\N{NO-BREAK SPACE}= 1", "retype the no-break space"),
    ],
)
def test_errors_in_positions_outages_and_thresholds(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(f'[daemon]\ndata_dir = "d"\n[stations.A]\n{text}\n')
    with pytest.raises(ConfigError, match=message):
        network_config.load(tmp_path / "c.toml")


def test_an_outage_with_an_offset_is_converted(tmp_path):
    outage = "outages = [{start = 2025-01-01T02:00:00+02:00, end = '2025-01-01 01:00'}]"
    (tmp_path / "c.toml").write_text(f'[daemon]\ndata_dir = "d"\n[stations.A]\n{outage}\n')
    (outage,) = network_config.load(tmp_path / "c.toml").stations["A"].outages
    assert (outage.start_unix_s, outage.end_unix_s) == (1_735_689_600, 1_735_693_200)
