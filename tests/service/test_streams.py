"""A daemon whose stations deliver no page: RTCM through a real caster, and formats that are only recorded."""

import json

import numpy as np
import xarray as xr

from navstream.archive.tree import Archive
from navstream.config.network import Rules
from navstream.offline import process, recordings
from navstream.storage.disk import Disk
from tests.pipeline.test_pipeline import Centre
from tests.service.test_sources import Caster
from tests.support.network import TcpReceiver, free_port, joined, until
from tests.support.simulated import report
from tests.support.streams import DAY, raw_name
from tests.support.tools import navstream, program, real

KEEP_ALIVE = b"\xd3\x00\x00\x47\xea\x4b"  # an empty RTCM frame


def test_rtcm_through_a_real_caster_gives_live_range_errors_and_the_days_file(network, tmp_path):
    capture, receiver, port = real("makers/rtcm_msm4_week_end.rtcm3").read_bytes(), TcpReceiver(), free_port()
    options = [
        "-in",
        f"tcpcli://127.0.0.1:{network.keep(receiver).port}",
        "-out",
        f"ntripc://me:secret-of-me@:{port}/M",
    ]
    network.keep(Caster(program("str2str"), *options))
    until(lambda: receiver.clients)
    stream = {"source": f"ntrip://me@127.0.0.1:{port}/M", "password_file": network.token("me")}
    wrong = stream | {"password_file": network.token("nobody")}
    daemon = network.daemon({"A": stream, "B": {"token_file": network.token("B")}, "WRONG": wrong}, publish_after_s=600)
    network.agent("B", **stream, http=f"127.0.0.1:{(http := free_port())}")
    until(lambda: receiver.send(KEEP_ALIVE) or (network.raw("A") and network.raw("B")))

    def state():
        return json.loads(network.get("/api/v1/range-error")[1])

    def play(start, end):
        receiver.send(capture[start:end])
        until(lambda: all((network.raw(name) or b"").endswith(capture[:end]) for name in "AB"))

    def measured_by_both():
        play(start := next(seconds), start + 1100)
        shown = [each for each in state()["satellites"] if each["healthy"] and each["stations"] == 2]
        return len(gps := [each["range_error_m"] for each in shown if each["satellite"][0] == "G"]) >= 6 and gps

    for at in range(0, 150_000, 30_000):  # 26 s each, in which the agent falls too far behind to count
        play(at, at + 30_000)
    seconds = iter(range(150_000, 600_000, 1100))
    gps = until(measured_by_both, 120)
    assert max(map(abs, gps)) < 4
    status = network.status()
    assert [(each["kind"], each["station"]) for each in status["findings"] if each["kind"] != "same_stream"] == [
        ("receiver_silent", "WRONG")
    ]
    assert "password_file" in status["findings"][0]["message"]
    assert json.loads(network.get("/healthz", http)[1])["findings"] == []
    assert json.loads(network.get("/api/v1/alarms")[1])["alarms"] == []

    daemon.reload({"daemon": {"publish_after_s": 0.5}})
    name = "2018/195/range-error-2018-195.nc"
    until((network.archive / name).exists)
    process.process(recordings.find([str(network.data / "raw")], None), Archive(tmp_path / "again", Disk()), Rules())
    assert network.get(f"/archive/{name}") == (200, (tmp_path / "again" / name).read_bytes())
    assert not list(network.archive.glob("2018/195/NAVBIT*.nc.gz"))
    assert network.get("/api/v1/days")[0] == 200
    daemon.stop()
    assert report("verify", network.data)["problems"] == []


def test_trimble_and_javad_are_healthy_while_bytes_flow_and_arrive_whole(network):
    sent = {"A": real("makers/trimble_2014.rt17").read_bytes(), "B": real("makers/javad_2011.jps").read_bytes()}
    receivers = {name: network.keep(TcpReceiver()) for name in sent}
    ways = {"A": {"token_file": network.token("A")}, "B": {"source": receivers["B"].url}}
    daemon = network.daemon({name: way | {"delivers": "bytes"} for name, way in ways.items()})
    agent = network.agent("A", receivers["A"].url, delivers="bytes", http=f"127.0.0.1:{(port := free_port())}")
    assert network.status()["stations"]["B"]["condition"] == "starting"
    for name, data in sent.items():
        receivers[name].send(data)
    until(lambda: network.status()["findings"] == [] and all(network.raw(name) == sent[name] for name in sent))
    assert json.loads(network.get("/healthz", port)[1])["status"] == "ok"

    agent.stop()
    (finding,) = until(lambda: network.status()["findings"])
    assert (finding["kind"], "Start it" in finding["message"]) == ("link_down", True)
    assert (network.spooled("A"), daemon.stop()) == (b"", 0)
    found = report("verify", network.data)
    assert (found["raw_files"], found["problems"], found["gaps"]) == (2, [], [])


def test_recordings_without_pages_are_imported_as_they_are(tmp_path):
    config = tmp_path / "stations.toml"
    config.write_text(
        '[daemon]\ndata_dir = "."\n[stations.T]\n[stations.J]\n[stations.R]\n[stations.X]\ndelivers = "bytes"\n'
    )
    files = {"T": real("makers/trimble_2014.rt17"), "R": real("makers/rtcm_msm4_week_end.rtcm3"), "X": config}
    files["J"] = real("makers/javad_2011.jps")
    assert "--date" in navstream("import", f"T={files['T']}", "--config", config, status=1).stderr
    arguments = ["import", *(f"{name}={path}" for name, path in files.items()), "--config", config]
    assert [report(*arguments, "--date", "2014-03-01")["new_files"] for _ in range(2)] == [5, 0]
    for name, path in files.items():
        assert joined(tmp_path.glob(f"raw/{name}/*/*/*")) == path.read_bytes()
    stored = sorted(path.name[:13] + path.suffixes[0] for path in tmp_path.glob("raw/[RT]/*/*/*"))
    assert stored == ["R_20181952345.rtcm3", "R_20181960000.rtcm3", "T_20140600000.raw"]  # RTCM's own date stands

    centre = Centre(tmp_path).rest()
    centre.ledger.close()
    with xr.open_dataset(centre.archive / "2018/196/range-error-2018-196.nc", engine="scipy") as data:
        gps = data.range_error_m.sel(satellite=[name for name in data.satellite.values if name[0] == "G"])
        assert gps.count() > 50
        assert np.sqrt((gps**2).mean()) < 2.5  # one station, and no code biases

    centre = Centre(tmp_path, keep_raw_days=3).rest().after(3600)  # only the days with range errors were published
    centre.ledger.close()
    assert sorted(name.station for name in centre.store.names()) == ["J", "T", "X"]
    assert report("verify", tmp_path)["problems"] == []


def test_retention_deletes_a_never_published_day_only_of_stations_that_are_meant_to_give_no_pages(tmp_path):
    centre = Centre(tmp_path, keep_raw_days=3, pageless={"A"})
    for name in "AB":
        centre.add(raw_name(name)._replace(extension="raw"), b"no known format", seal=True)
    centre.in_time().today = DAY + 3
    assert len(list(centre.rest().store.names())) == 2
    centre.today += 1
    assert [name.station for name in centre.after(3600).store.names()] == ["B"]
    centre.ledger.close()
