"""`navstream replay`: the pace that it reads from real recordings, and every byte through a real socket and pty."""

import contextlib
import gzip
import itertools
import json
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from navstream.config.addresses import Address
from navstream.errors import NavstreamError, UsageError
from navstream.offline.recordings import RecordedFile
from navstream.receivers.pacing import Pacer
from navstream.service import replay
from tests.support import streams
from tests.support.network import free_port, until
from tests.support.simulated import invoke
from tests.support.streams import NOON
from tests.support.tools import real


def parts(*paths, gap_s=3600, loop=False, say=print):
    return replay.parts([RecordedFile.at(path, "A", None) for path in paths], 115_200, gap_s, loop, say)


def epochs(*times_s):
    return [streams.run(NOON + time_s, 1, (1, 2, 3)) for time_s in times_s]


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("sbf_clean_12s.sbf", 12), ("sbf_tcp_63s.sbf", 63), ("ubx_75s_rawx.ubx", 75), ("ubx_82min_multi.ubx", 82 * 60)],
)
def test_a_real_recording_takes_as_long_as_it_took(name, seconds):
    times_s, pieces = zip(*parts(real(f"receivers/{name}")), strict=True)
    assert b"".join(pieces) == real(f"receivers/{name}").read_bytes()
    assert list(times_s) == sorted(times_s)
    assert times_s[-1] == pytest.approx(seconds, abs=2, rel=0.005)


def test_a_recording_without_a_known_time_goes_at_the_baud_rate():
    said = []
    *_, (last_s, _) = parts(real("makers/javad_2011.jps"), say=said.append)
    assert last_s == pytest.approx(262_144 / 11_520)
    assert "is played at 115,200 baud" in said[0]


@given(st.lists(st.integers(1, 700), max_size=4))
def test_each_epoch_is_due_at_its_own_time_however_the_file_is_read(cuts):
    sent = epochs(0, 6, 12, 600)
    data, pacer, due = b"".join(sent), Pacer(NOON, 9600, 100), {}
    edges = sorted({0, *cuts, len(data)})
    for time_s, piece in pacer.by_times(data[first:end] for first, end in itertools.pairwise(edges)):
        due[time_s] = due.get(time_s, b"") + piece
    assert due == dict(zip((0, 6, 12, 112), sent, strict=True))


def test_files_follow_each_other_and_a_loop_keeps_its_pace(tmp_path):
    (tmp_path / "a").write_bytes(b"".join(epochs(0, 6)))
    (tmp_path / "b").write_bytes(gzip.compress(b"".join(epochs(12, 18))))
    due = itertools.islice(parts(tmp_path / "a", tmp_path / "b", loop=True), 100)
    played = {}
    for time_s, piece in due:
        played[time_s] = played.get(time_s, b"") + piece
    assert list(played.items())[:7] == list(
        zip((0, 6, 12, 18, 19, 25, 31), epochs(0, 6, 12, 18, 0, 6, 12), strict=True)
    )


@contextlib.contextmanager
def playing(outlet, due, speed):
    def play():
        with contextlib.closing(outlet):
            replay.Player(outlet, speed, said.append).play(iter(due))

    said = []
    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    yield said
    thread.join(20)
    assert not thread.is_alive()


def connect(url):
    return socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), 20)


def test_a_slow_tcp_reader_that_sends_commands_gets_every_byte_and_none_early():
    outlet, data = replay.TcpOutlet(Address("127.0.0.1", 0)), bytes(range(256)) * 40_000
    with playing(outlet, [(0, data), (30, b"end")], 100):
        began_s = time.monotonic()
        with connect(outlet.url) as client:
            client.sendall(b"setSBFOutput\r\n")
            client.shutdown(socket.SHUT_WR)
            time.sleep(0.1)
            assert client.makefile("rb").read() == data + b"end"
        assert time.monotonic() - began_s >= 0.3


def test_the_play_pauses_while_a_pty_is_closed_and_goes_on_for_the_next_reader(tmp_path):
    data = bytes(range(256)) * 400  # with every control character
    with playing(replay.PtyOutlet(tmp_path / "gps"), [(0, b"first"), (1, data)], 1) as said:
        with serial.Serial(str(tmp_path / "gps"), timeout=20) as port:
            assert port.read(5) == b"first"
        until(lambda: "The reader has gone; waiting for the next." in said)
        with serial.Serial(str(tmp_path / "gps"), timeout=20) as port:
            port.write(b"command\r\n")
            assert port.read(len(data)) == data
    assert not (tmp_path / "gps").is_symlink()


def test_the_command_loops_until_it_is_stopped(tmp_path):
    data = b"".join(epochs(0, 6, 12))
    (tmp_path / "log.gz").write_bytes(gzip.compress(data))
    options = [tmp_path / "log.gz", "--tcp", str(free_port()), "--speed", "600", "--loop", "--json"]
    command = [sys.executable, "-m", "navstream", "replay", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            with connect(process.stderr.readline()) as client:
                assert client.makefile("rb").read(3 * len(data)) == 3 * data
        finally:
            process.send_signal(signal.SIGTERM)
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["finished"]) == (0, False)
    assert result["bytes"] > 2 * len(data)


def test_refusals(tmp_path):
    (tmp_path / "log").write_bytes(b"".join(epochs(0)))
    (tmp_path / "empty").touch()
    (tmp_path / "cut").write_bytes(gzip.compress(bytes(1000))[:-9])
    with pytest.raises(UsageError, match="either --tcp"):
        invoke("replay", tmp_path / "log")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for name, options, message in (
            ("empty", ["--pty", tmp_path / "gps"], "empty: it is empty"),
            ("cut", ["--pty", tmp_path / "gps"], "cut: cannot be read to its end"),
            ("log", ["--pty", tmp_path / "log"], "cannot make the link .* File exists"),
            ("log", ["--tcp", taken.getsockname()[1]], "cannot listen on .* in use"),
        ):
            with pytest.raises(NavstreamError, match=message):
                invoke("replay", tmp_path / name, *options)
    assert (tmp_path / "log").read_bytes() == b"".join(epochs(0))
