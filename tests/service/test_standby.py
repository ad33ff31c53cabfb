"""An agent and two daemons, as real processes (docs/standby.md)."""

import json
import shutil
import signal

import pytest

from navstream.config import agent as agent_config
from navstream.config.table import ConfigError
from tests.support.forks import Fork
from tests.support.network import Network, TcpReceiver, free_port, until
from tests.support.streams import NOON, run
from tests.support.tools import navstream

PARTS = [run(NOON + 900 * number + 60, 150) for number in range(3)]  # a quarter hour ends in each
AGENT = "[agent]\nstation = 'A'\nsource = 'tcp://127.0.0.1:1'\n"


@pytest.fixture
def standby(tmp_path):
    (tmp_path / "standby").mkdir()
    network = Network(tmp_path / "standby", Fork)
    (network.folder / "A.token").write_text("secret-of-the-standby\n")
    yield network
    network.close()


def test_a_frozen_and_then_destroyed_daemon_holds_up_nothing_and_returns_whole(network, standby):
    first, second = network.daemon(["A"]), standby.daemon(["A"])
    urls, tokens = [f"ws://127.0.0.1:{each.port}" for each in (network, standby)], ["A.token", "standby/A.token"]
    receiver, http = network.keep(TcpReceiver()), free_port()
    agent = network.agent("A", receiver.url, http=f"127.0.0.1:{http}", health={"stale_after_s": 0.1})

    def report():
        return json.loads(network.get("/healthz", http)[1])

    def sealed_bytes():
        return [seal.with_suffix("").stat().st_size for seal in network.folder.glob("spool-A/*.seal")]

    receiver.send(PARTS[0][:600])
    until(lambda: network.raw("A") == PARTS[0][:600])
    agent.reload({"agent": {"daemon": urls[::-1], "token_file": tokens[::-1]}})
    receiver.send(PARTS[0][600:] + PARTS[1])
    until(lambda: network.raw("A") == standby.raw("A") == PARTS[0] + PARTS[1])
    until(lambda: not any(network.folder.glob("spool-A/*.seal")))
    assert first.log.count("link up") == 1

    first.process.send_signal(signal.SIGSTOP)
    receiver.send(PARTS[2])
    until(lambda: standby.raw("A") == b"".join(PARTS))
    until(lambda: [daemon["backlog_bytes"] for daemon in report()["daemons"]] == [0, 9000])
    assert sealed_bytes() == [9000]

    first.kill()
    shutil.rmtree(network.data)
    (down,) = until(lambda: [found["message"] for found in report()["findings"] if found["kind"] == "link_down"])
    assert (urls[0] in down, urls[1] in down) == (True, False)
    metrics = network.get("/metrics", http)[1].decode()
    assert all(f'navstream_daemon_connected{{daemon="{url}"}} {up}.0' in metrics for up, url in enumerate(urls))

    navstream("import", *standby.data.glob("raw/A/*/*/*.gz"), "--config", first.config)
    first.start()
    until(lambda: network.raw("A") == b"".join(PARTS))
    until(lambda: not any(network.folder.glob("spool-A/*.seal")))
    assert agent.stop() == 0
    for daemon in (first, second):
        daemon.logs("the agent was stopped")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("daemon = []", "daemon: has 0 addresses"),
        ("daemon = ['ws://localhost:1', 'ws://localhost:2', 'ws://localhost:3']", "daemon: has 3 addresses"),
        ("daemon = ['wss://A.example/', 'wss://a.example:443']", "daemon: names a.example:443 twice"),
        ("daemon = ['ws://localhost:1', 2]", "daemon: must be text in quotes"),
        ("daemon = ['ws://localhost:1', 'ws://b.example']", "daemon: b.example:80 is beyond loopback"),
        ("daemon = ['ws://localhost:1', 'wss://b.example']", "token_file: is missing"),
        ("daemon = ['wss://a.example', 'wss://b.example']\ntoken = ['x']", "token: has 1 for 2 daemon"),
        ("daemon = ['wss://a.example', 'wss://b.example']\ntoken = ['x', '']", "token: must be ASCII"),
        ("daemon = 'wss://a.example, wss://b.example'\ntoken = 'x'", "daemon: needs a host and a port"),
        ("tee = '2101'", "tee: needs a host and a port"),
        ("tee = '0.0.0.0:2101'", "tee: 0.0.0.0:2101 is beyond loopback"),
        ("tee = '0.0.0.0:2101'\ntee_allow = ['rover']", "tee_allow: must list IP addresses"),
        ("tee_allow = ['10.0.0.1']", "tee: is missing"),
        ("tee = 'localhost:1'", "tee: localhost:1 is also the address of source"),
        ("tee = '127.0.0.1:7452'\nhttp = '127.0.0.1:7452'", "tee: .* is also the address of http"),
    ],
)
def test_mistakes_with_two_daemons_or_a_tee_are_named(tmp_path, text, message):
    (tmp_path / "agent.toml").write_text(AGENT + text)
    with pytest.raises(ConfigError, match=f"agent.toml: agent.{message}"):
        agent_config.load(tmp_path / "agent.toml")
