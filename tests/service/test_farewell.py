"""What the daemon's end of a link learns of its agent: the version, and whether it was stopped."""

import asyncio
import contextlib
import json

import aiohttp
import pytest
import structlog

from navstream.config.addresses import Address, web_socket
from navstream.link import messages as m
from navstream.service.credentials import Token
from navstream.service.links import LinkEndpoint, LinkSetup, accept_links
from navstream.service.listener import Listener
from navstream.service.tasks import running
from tests.support.network import free_port


async def soon(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


async def listen(link):
    while True:
        await link.receive()


async def talk_without_listening(link):
    await link.receive()
    while True:
        await link.send([m.Receipt(0)])
        await asyncio.sleep(0.01)


async def greet(link):
    await link.send([m.Hello(1, "A", software="1.2.3")])
    await listen(link)


@contextlib.asynccontextmanager
async def daemon_end(converse=listen):
    port = free_port()
    endpoint = LinkEndpoint("A", LinkSetup(None, Token("t"), None, 60), converse, structlog.get_logger())
    listener = Listener(Address("127.0.0.1", port), "listen")
    accept_links(listener, {"A": endpoint}.get)
    async with listener.serving(), running(endpoint.run()):
        yield endpoint, f"ws://127.0.0.1:{port}"


def agent_end(url, token="t"):
    return LinkEndpoint("A", LinkSetup(web_socket(url), Token(token), None, 60), greet, structlog.get_logger())


@pytest.mark.parametrize(("stopping", "converse"), [(True, listen), (False, listen), (True, talk_without_listening)])
async def test_only_a_stop_counts_as_one_and_a_refused_call_ends_it(stopping, converse):
    async with daemon_end(converse) as (daemon, url):
        async with running((agent := agent_end(url)).run()):
            await soon(lambda: daemon.agent_version)
            agent.stopping = stopping
        await soon(lambda: daemon.fault)
        assert (daemon.agent_stopped, daemon.agent_version) == (stopping, "1.2.3")
        async with running(agent_end(url, "wrong").run()):
            await soon(lambda: "wrong token" in daemon.fault)
        assert not daemon.agent_stopped


async def test_the_version_is_that_of_the_latest_hello_and_is_made_harmless():
    async with daemon_end() as (daemon, url), aiohttp.ClientSession(headers=Token("t").headers()) as session:
        for told, shown in [({"software": '<b>"\n' + "9" * 99}, "?b???" + "9" * 35), ({}, "")]:
            async with session.ws_connect(f"{url}/link/A") as socket:
                await socket.send_str(json.dumps({"type": "hello", "version": 1, "station": "A", **told}))
                await soon(lambda: not daemon.fault)
            await soon(lambda: daemon.fault)
            assert (daemon.agent_version, daemon.agent_stopped) == (shown, False)
