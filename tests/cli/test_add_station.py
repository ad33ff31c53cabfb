"""Bare stations, and those of a caster's source table."""

import gzip
import json
import socket
import subprocess
import tomllib
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from navstream.cli.add_station import add_station
from navstream.config import network
from navstream.config.addresses import station_name
from navstream.errors import NavstreamError, UsageError
from navstream.receivers import mounts, source_table
from tests.support.network import Server, free_port, until
from tests.support.tools import program

CASTER = "ntrip://me@127.0.0.1:9"


def record(mount, form="RTCM 3.3", details="1006(15),1077(1)", country="DEU", at="52.38;13.07", flags="0;0", place="X"):
    return f"STR;{mount};{place};{form};{details};2;GPS+GLO;IGS;{country};{at};{flags};JAVAD;none;B;N;9600;GFZ"


TABLE = "\r\n".join(
    [
        "CAS;caster.example;2101;Test;Nobody;0;DEU;50.1;8.7;http://caster.example",
        record("POTS00DEU0", place='Potsdam";"Telegrafenberg'),
        record("POTS00DEU1", "RTCM 3.1", "1004(1),1012(1)"),
        record("zimm.raw", "RAW", "RT17", "CHE", "46.88;7.47", place='Zürich"\x1b[2J [stations.EVIL]'),
        record("Zimm_Raw", "SBF", "", "CHE", "0.00;0.00"),
        record("BCEP00BKG0", details="1019(5),1020(5),1046(1004)"),
        record("VRS", flags="1;1"),
        record("NEAREST", flags="1;0"),
        record("a?version=1"),
        "STR;SHORT",
        "ENDSOURCETABLE\r\n",
    ]
)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "table.txt").write_bytes(TABLE.encode())
    (tmp_path / "stations.toml").write_text('[daemon]\ndata_dir = "data"\n')
    return tmp_path / "stations.toml"


def add(config, *options, status=0):
    """In this process. The text of an error stands in for standard error."""
    done = CliRunner().invoke(add_station, ["--config", str(config), *map(str, options)])
    error = done.exception
    assert error is None or isinstance(error, NavstreamError), done.output
    assert status == (0 if error is None else 2 if isinstance(error, UsageError) else 1), error
    return SimpleNamespace(stdout=done.stdout, stderr=done.stderr + str(error or ""))


def stations(config):
    return tomllib.loads(config.read_text()).get("stations", {})


def test_a_table_gives_safe_stations_once_and_no_surveyed_position(config):
    options = ["--caster", "ntrip://me:p%40ss@127.0.0.1:9", "--table", config.with_name("table.txt")]
    before, dry = config.read_bytes(), add(config, *options, "--dry-run")
    assert (config.read_bytes(), config.with_name("passwords").exists()) == (before, False)
    done = add(config, *options)
    assert done.stdout == dry.stdout
    assert {name: (each["delivers"], each.get("same_as")) for name, each in stations(config).items()} == {
        "POTS00DEU0": ("observations", None),
        "POTS00DEU1": ("observations", "POTS00DEU0"),
        "ZIMM_RAW": ("bytes", None),
        "ZIMM_RAW-2": ("auto", None),
        "BCEP00BKG0": ("bytes", None),
    }
    for words in ("VRS: it is computed", "NEAREST: it needs", "cannot stand in a URL", "in line 10"):
        assert words in done.stderr
    loaded = network.load(config)
    source = loaded.stations["ZIMM_RAW"].source
    assert (source.url.mount, source.url.user, source.password_file.secret("")) == ("zimm.raw", "me", "p@ss")
    assert source.password_file.path.stat().st_mode & 0o007 == 0
    assert (loaded.rules.positions, "near 52.38 13.07" in config.read_text()) == ({}, True)
    assert not any(secret in config.read_text() + done.stdout + done.stderr for secret in ("p@ss", "p%40ss", "\x1b"))

    after = config.read_bytes()
    assert "Left out 5, such as POTS00DEU0: it is in the config already" in add(config, *options).stderr
    assert config.read_bytes() == after


def test_filters_and_a_later_stream_of_a_known_receiver(config):
    table = config.with_name("table.gz")
    table.write_bytes(gzip.compress(TABLE.encode("utf-16")))

    def chosen(*options):
        found = json.loads(add(config, "--caster", CASTER, "--table", table, "--json", *options).stdout)["stations"]
        return [(each["mount"], each["same_as"]) for each in found]

    assert chosen("--country", "che", "--format", "raw", "--dry-run") == [("zimm.raw", None)]
    assert chosen("--mount", "pots*", "--format", "rtcm3.1") == [("POTS00DEU1", None)]
    assert chosen("--mount", "P*", "--mount", "B*") == [("POTS00DEU0", "POTS00DEU1"), ("BCEP00BKG0", None)]
    assert "none of the 8 streams" in add(config, "--caster", CASTER, "--table", table, "--mount", "Q", status=1).stderr


def test_one_receiver_at_several_casters_is_one_witness(config):
    options = ["--table", config.with_name("table.txt"), "--mount", "POTS00DEU0"]
    assert "no password is given" in add(config, "--caster", CASTER, *options).stderr
    add(config, "--caster", "ntrip://127.0.0.2:9", *options)
    add(config, "own", "--bare", "--source", "ntrip://127.0.0.3:9/POTS00DEU7")
    voters = {name: network.load(config).rules.voter(name) for name in stations(config)}
    assert voters == dict.fromkeys(["POTS00DEU0", "POTS00DEU0-2", "OWN"], "POTS00DEU0")


def test_bare_stations_and_wrong_use(config):
    config.with_name("pw").write_text("hush\n")
    add(config, "a", "--bare", "--source", "tcp://10.0.0.1:5000", "--delivers", "bytes")
    add(config, "b", "--bare", "--source", f"{CASTER}/M?version=1", "--password-file", config.with_name("pw"))
    wanted = {
        "A": {"source": "tcp://10.0.0.1:5000", "delivers": "bytes"},
        "B": {"source": f"{CASTER}/M?version=1", "password_file": "pw"},
    }
    for options, status, words in [
        (["c", "--bare", "--source", "tcp://10.0.0.1:5000"], 1, "as A; it would vote twice"),
        (["c", "--bare", "--source", "ntrip://you@127.0.0.1:9/M"], 1, "as B; it would vote twice"),
        (["c", "--bare"], 2, "--bare needs --source"),
        (["c", "--caster", CASTER], 2, "NAME does not apply to --caster"),
        (["c", "--mount", "*"], 2, "--mount does not apply"),
        (["--caster", f"{CASTER}/M"], 2, "no mount point"),
        ([], 2, "NAME"),
        (["--caster", CASTER, "--table", config], 1, "lists no stream"),
    ]:
        assert words in add(config, *options, status=status).stderr
    assert stations(config) == wanted


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        (b"SOURCETABLE 200 OK\r\nContent-Type: text/plain\r\n\r\n%(table)b", None),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\nTransfer-Encoding: chunked\r\n\r\n%(chunks)b", None),
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", "refuses the user or password"),
        (b"SOURCETABLE 200 OK\r\n\r\n%(flood)b", "limit of 8 MiB"),
    ],
    ids=["version 1", "version 2", "refused", "endless"],
)
def test_a_table_is_fetched_from_a_caster_that_keeps_the_connection_open(config, answer, fault):
    table = TABLE.encode("cp1252")
    parts = {b"table": table, b"chunks": b"%x\r\n%b\r\n0\r\n\r\n" % (len(table), table), b"flood": bytes(9 << 20)}
    server = Server()
    server.serve = lambda client: client.recv(4096) and client.sendall(answer % parts)
    done = add(config, "--caster", f"ntrip://127.0.0.1:{server.port}", status=int(bool(fault)))
    server.close()
    assert fault in done.stderr if fault else len(stations(config)) == 5


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_the_table_of_a_real_caster(config):
    port, entry = free_port(), record("", "RTCM 3.2").removeprefix("STR;;")
    command = [program("str2str"), "-out", f"ntripc://:{port}/WIND:{entry}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as caster:
        try:
            until(lambda: is_listening(port))
            add(config, "--caster", f"ntrip://127.0.0.1:{port}")
        finally:
            caster.kill()
    assert stations(config) == {"WIND": {"source": f"ntrip://127.0.0.1:{port}/WIND", "delivers": "observations"}}


@given(st.lists(st.lists(st.text('aA-_. "é1n', max_size=40) | st.just("nan"), max_size=20), max_size=8))
def test_any_table_gives_distinct_station_names(rows):
    table = source_table.parse("\n".join(";".join(["STR", *row]) for row in rows))
    chosen, left_out = mounts.choose(table.mounts, mounts.Wish(), {"A"}, {}, {})
    names = {station_name(choice.station) for choice in chosen}
    assert len(names - {"A"}) + len(left_out) + len(table.malformed) == sum(map(bool, rows))
