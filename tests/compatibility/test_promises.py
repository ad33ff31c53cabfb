"""The two promises of docs/compatibility.md, held against the release itself, which also says what must be there."""

import json
import re
import shutil
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility import differences
from tests.support.network import LAUNCHER, TcpReceiver, free_port, until
from tests.support.streams import NOON, run
from tests.support.tools import netcdf_files, published, real, summary

pytestmark = pytest.mark.release

# The release keeps snapshots only of days with 128 MiB of raw files.
SNAPSHOT_ALWAYS = "import navstream.pipeline.snapshots as s; s.MIN_RAW_BYTES = 0; import navstream.__main__"
DAEMON = '[daemon]\ndata_dir = "data"\n'
TABLES = {
    "check --config": [
        "? = 1",
        "[daemon]\n? = 1",
        *(f"{DAEMON}[{name}]\n? = 1" for name in ("archive", "alarms", "health", "stations.A")),
        *(f"{DAEMON}[[stations.A.{name}]]\n? = 1" for name in ("positions", "outages")),
        "? = 1\n[agent]",
        "[agent]\n? = 1",
    ],
    "simulate --out out --scenario": [
        "? = 1",
        "[[orbits]]\n? = 1",
        *(f'[[faults]]\nkind = "{kind}"\n? = 1' for kind in ("power-drop", "constant-bits", "bit-errors")),
    ],
}


def assert_kept(case, old, new):
    assert old
    found = differences.unexplained(case, differences.in_values(old, new))
    assert not found, "\n".join(sorted(found))


@pytest.mark.parametrize("surface", ["commands", "signatures"])
def test_every_option_and_argument_is_still_there_and_no_new_one_is_required(surface, release, today, tmp_path):
    old, new = (version.evaluate(tmp_path, f"{surface}()") for version in (release, today))
    assert_kept(surface, old, new)
    assert [(name, key) for name in old for key in new[name].keys() - old[name] if new[name][key]["required"]] == []


@pytest.mark.parametrize(("command", "text"), [(command, text) for command in TABLES for text in TABLES[command]])
def test_every_config_key_is_still_known(command, text, release, today, tmp_path):
    """An unknown key is answered with the list of those that are known."""
    (tmp_path / "c.toml").write_text(text.replace("?", "qqqq"))
    old, new = (version.run(tmp_path, *command.split(), "c.toml")["stderr"] for version in (release, today))
    keys = re.search("use one of (.+)", old)[1].split(", ")
    assert set(keys) <= set(re.findall(r"\w+", new))


def shape(value):
    """The keys of JSON at every depth. A list stands for all that its members have."""
    if isinstance(value, dict):
        return {f"/{key}{rest}" for key in value for rest in {""} | shape(value[key])}
    return {f"[]{rest}" for member in value for rest in shape(member)} if isinstance(value, list) else set()


def test_the_commands_that_set_up_and_plan_keep_their_json_keys(release, today, tmp_path):
    """test_same_results.py compares the JSON of the commands that read data."""
    capture, found = real("receivers/sbf_clean_12s.sbf"), {}
    for version, folder in ((release, tmp_path / "old"), (today, tmp_path / "new")):
        folder.mkdir()
        (folder / "example.toml").write_text(release.run(folder, "example", "stations.toml")["stdout"])
        (folder / "c.toml").write_text(f"{DAEMON}[stations.A]\n")
        (folder / "s.toml").write_text('[[faults]]\nkind = "alert-flag"')
        for command in (
            "check --config c.toml",
            f"import A={capture} --config c.toml",
            "verify data",
            "simulate --config example.toml --scenario s.toml --duration 1m --out sim",
            "simulate --format rinex3 --duration 1m --out nav",
            "plan --config example.toml --add 1",
        ):
            done = version.run(folder, *command.split(), "--json")
            assert done["status"] == 0, done["stderr"]
            found.setdefault(version, {})[command] = dict.fromkeys(shape(json.loads(done["stdout"])), True)
    assert_kept("json", found[release], found[today])


def use(network, version):
    network.launcher = (*version.python, "-c", SNAPSHOT_ALWAYS) if version else LAUNCHER


def multiplicities(network):
    try:
        return [count for _, count in published(network.archive).values()]
    except FileNotFoundError:  # a new revision came while it was read
        return None


def test_the_agent_of_the_release_is_served(network, release):
    capture, receivers = real("receivers/sbf_tcp_67s.sbf").read_bytes(), [network.keep(TcpReceiver()) for _ in "AB"]
    port = free_port()
    stations = {"A": {}, "B": {"source": f"ws://127.0.0.1:{port}"}}
    network.daemon({name: table | {"token_file": network.token(name)} for name, table in stations.items()})
    use(network, release)
    agents = [
        network.agent("A", receivers[0].url),
        network.agent("B", receivers[1].url, daemon=None, listen=f"127.0.0.1:{port}"),
    ]
    for receiver in receivers:
        receiver.send(capture)
    until(lambda: network.raw("A") == network.raw("B") == capture and multiplicities(network) == [2] * 54)
    until(lambda: all(station["delivering"] for station in network.status()["stations"].values()))
    until(lambda: {each["kind"] for each in network.status()["findings"] if each["station"]} == {"same_stream"})
    assert [agent.stop() for agent in agents] == [0, 0]
    assert not list(network.folder.glob("spool-*/*"))


def test_the_spool_of_the_release_is_delivered(network, release):
    first, second, receiver = run(NOON + 840, 20), run(NOON + 1800, 20), network.keep(TcpReceiver())
    use(network, release)
    agent = network.agent("A", receiver.url)
    receiver.send(first)
    until(lambda: network.spooled("A") == first and list(network.folder.glob("spool-A/*.seal")))
    agent.kill()  # it leaves a sealed file and an open one
    until(lambda: not receiver.clients)
    use(network, None)
    network.daemon(["A"])
    agent = network.agent("A", receiver.url)
    receiver.send(second)
    until(lambda: multiplicities(network) == [1] * 40)
    assert agent.stop() == 0
    assert sorted(network.raw("A")) == sorted(first + second)
    assert first in network.raw("A")
    assert not list(network.folder.glob("spool-A/*"))


@pytest.mark.parametrize("without", ["nothing", "snapshots"])
def test_the_data_folder_of_the_release_opens_and_takes_more(network, release, today, without):
    capture, receivers = real("receivers/sbf_tcp_67s.sbf").read_bytes(), {n: network.keep(TcpReceiver()) for n in "AB"}
    stations = {name: {"source": receiver.url} for name, receiver in receivers.items()}
    use(network, release)
    daemon = network.daemon(stations)
    receivers["A"].send(capture)
    until(lambda: network.raw("A") == capture and multiplicities(network) == [1] * 54)
    until(lambda: not network.status()["pending_days"])
    assert daemon.stop() == 0
    until(lambda: not receivers["B"].clients)
    (day,) = (str(path.relative_to(network.archive)) for path in network.archive.glob("[0-9]*/*"))
    revision = summary(network.archive, day)["revision"]
    assert list(network.data.glob("snapshots/*/*"))
    if without == "snapshots":
        shutil.rmtree(network.data / "snapshots")
    assert today.run(network.folder, "verify", "data")["status"] == 0

    use(network, None)
    daemon = network.daemon(stations)
    until(lambda: not network.status()["recovering"])
    assert summary(network.archive, day)["revision"] == revision
    receivers["B"].send(capture)
    until(lambda: network.raw("B") == capture and multiplicities(network) == [2] * 54)
    until(lambda: not network.status()["pending_days"])
    assert daemon.stop() == 0
    # A snapshot is a cache of what a decoder made. One of an older decoder is built anew from the raw files.
    assert ("its day is read from the raw files" in daemon.log) == (without == "nothing")
    assert not list(network.data.glob("ledger*damaged*"))
    assert today.run(network.folder, "verify", "data")["status"] == 0
    assert today.run(network.folder, "process", "data/raw", "--out", "again")["status"] == 0
    assert netcdf_files(network.archive) == netcdf_files(network.folder / "again")


def answers(network, routes):
    """Each route's type, and its JSON keys, or its metrics with their labels."""
    span = {"satellite": "G01", "start": "2025-01-01T12:00:00", "end": "2025-01-01T12:05:00"}
    query = "?" + "&".join(map("=".join, span.items()))
    queries = {"bits": query, "subframes": query, "message": query, "alarms": "?date=2025-01-01"}
    found = {}
    for method, route in routes:
        tars = "NAVBIT" in route
        name = "GNSS-GPS-1-NAVBIT+2025_001_A.tar" if tars else "summary.json"
        url = f"http://127.0.0.1:{network.http}" + route.format(year="y2025" if tars else 2025, doy="001", name=name)
        body = json.dumps({"requests": [span]}).encode() if method == "POST" else None
        url += "" if body else queries.get(route.rpartition("/")[2], "")
        request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as answer:
            keys = {kind := answer.headers.get_content_type()}
            if route == "/metrics":
                for family in text_string_to_metric_families(answer.read().decode()):
                    keys |= {f"{family.name} {family.type}", *(f"{s.name}{sorted(s.labels)}" for s in family.samples)}
            elif route.endswith("openapi.json"):
                keys |= {f"{path} {verb}" for path, verbs in json.load(answer)["paths"].items() for verb in verbs}
            elif kind == "application/json":
                keys |= {re.sub("_15M_.*", "", key) for key in shape(json.load(answer))}  # a run's name is random
        found[f"{method} {route}"] = dict.fromkeys(keys, True)
    return found


def test_every_route_metric_and_json_key_of_the_daemon_is_still_there(network, release, today):
    routes, found = release.evaluate(network.folder, "routes()"), []
    assert len(routes) >= 20
    for version in (release, None):
        use(network, version)
        receiver = network.keep(TcpReceiver())
        daemon = network.daemon(["A", "B"], publish_after_s=3600)
        agent = network.agent("A", receiver.url, http=f"127.0.0.1:{(port := free_port())}")
        receiver.send(run(NOON, 50, (1, 2)))
        until(lambda: network.status()["stations"]["A"]["rejected"])  # the picture of the day in memory is drawn
        daemon.reload({"daemon": {"publish_after_s": 0.5}})
        until(lambda: multiplicities(network) == [1] * 100 and network.status()["stations"]["A"]["state"] == "ok")
        until(lambda: not network.status()["pending_days"])
        found.append(answers(network, routes))
        for name, address in (("daemon", network.http), ("agent", port)):
            done = (version or today).run(network.folder, "health", "--url", f"http://127.0.0.1:{address}", "--json")
            found[-1][f"health of the {name}"] = dict.fromkeys(shape(json.loads(done["stdout"])), True)
        assert (agent.stop(), daemon.stop()) == (0, 0)
        shutil.rmtree(network.data)
    assert_kept("routes", *found)
