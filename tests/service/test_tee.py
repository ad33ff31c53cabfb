"""The receiver's bytes for other programs."""

import asyncio
import contextlib
import ipaddress
import json
import random
import select
import socket
import subprocess
from unittest.mock import Mock

import structlog

from navstream.config.addresses import Address
from navstream.service import tee as tee_module
from navstream.service.tee import Tee
from tests.service.test_farewell import soon
from tests.support.network import PtyReceiver, free_port, until
from tests.support.tools import program, real


def test_str2str_reads_a_whole_real_capture_unchanged_beside_a_client_that_only_talks(network):
    capture, copy = real("receivers/sbf_tcp_67s.sbf").read_bytes(), network.folder / "copy.sbf"
    receiver, port, http = network.keep(PtyReceiver(network.folder / "tty")), free_port(), free_port()
    agent = network.agent("A", receiver.url, tee=f"127.0.0.1:{port}", http=f"127.0.0.1:{http}")
    agent.logs("agent started")

    def counts():
        return json.loads(network.get("/healthz", http)[1])["tee"]

    command = [program("str2str"), "-in", f"tcpcli://127.0.0.1:{port}", "-out", f"file://{copy}"]
    with socket.create_connection(("127.0.0.1", port)) as talker, subprocess.Popen(command) as reader:
        try:
            talker.sendall(b"exeResetReceiver\r\n")
            until(lambda: (counts()["clients"], counts()["ignored_bytes"]) == (2, 18))
            receiver.send(capture)
            until(lambda: network.spooled("A") == capture and copy.stat().st_size > len(capture) - 8192)
            assert "navstream_tee_clients 2.0" in network.get("/metrics", http)[1].decode()
            assert agent.stop() == 0
            until(lambda: copy.stat().st_size >= len(capture))
        finally:
            reader.terminate()
    assert copy.read_bytes() == capture
    assert not select.select([receiver.master], [], [], 0)[0], "something was sent to the receiver"


@contextlib.asynccontextmanager
async def served():
    address = Address("127.0.0.1", free_port())
    tee, writers = Tee(address, (), structlog.get_logger()), []

    async def connect():
        reader, writer = await asyncio.open_connection(address.host, address.port)
        writers.append(writer)
        return reader, writer

    async with tee.serving():
        yield tee, connect
    for writer in writers:
        writer.close()


async def test_a_slow_client_is_dropped_without_a_hole_and_the_others_go_on():
    rng, sent, got = random.Random(1), bytearray(), bytearray()
    async with served() as (tee, connect):
        (slow, _), (quick, half_closed) = await connect(), await connect()
        half_closed.write_eof()
        await soon(lambda: len(tee.clients) == 2)
        while not tee.dropped_clients:
            assert len(sent) < 64 << 20
            tee.send(data := rng.randbytes(1 << 18))
            sent += data
            assert all(client.transport.get_write_buffer_size() <= 2 << 20 for client in tee.clients)
            assert await quick.readexactly(len(data)) == data
        tee.send(b"last")
        assert (len(tee.clients), tee.dropped_clients) == (1, 1)
    assert await asyncio.wait_for(quick.read(), 60) == b"last"
    with contextlib.suppress(ConnectionError):
        got += await slow.read()
    assert got == sent[: len(got)] != b""


async def test_clients_are_limited_and_one_that_has_left_gives_up_its_place():
    async with served() as (tee, connect):
        clients = [await connect() for _ in range(tee_module.MAX_CLIENTS + 1)]
        assert await clients[-1][0].read() == b""
        clients[0][1].close()
        await soon(lambda: any(client.has_ended for client in tee.clients))
        reader, _ = await connect()
        await soon(lambda: len(tee.clients) == 16 and not any(client.has_ended for client in tee.clients))
        tee.send(b"$@")
        assert (await reader.readexactly(2), tee.refused_clients) == (b"$@", 1)


def test_beyond_loopback_only_the_listed_networks_may_read_and_a_reload_ends_the_others():
    tee = Tee(Address("0.0.0.0", 1), [ipaddress.ip_network("192.0.2.0/28")], structlog.get_logger())
    for host in ("192.0.2.7", "192.0.2.16", "2001:db8::1", "::1", ""):
        tee.admit(Mock(host=host))
    assert {client.host for client in tee.clients} == {"192.0.2.7", "::1"}
    tee.allow([])
    assert ([client.host for client in tee.clients], tee.refused_clients) == (["::1"], 4)
