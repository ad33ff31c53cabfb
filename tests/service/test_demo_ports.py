"""The demo's stand-in for a receiver."""

import asyncio
import contextlib

import pytest

from navstream.service.demo.ports import LOOPBACK, Port


@pytest.mark.asyncio
async def test_a_port_is_quiet_after_its_reader_has_gone(caplog):
    async with contextlib.AsyncExitStack() as stack, asyncio.timeout(30):
        await (port := Port()).open(stack)
        port.send(b"to nobody")
        _, writer = await asyncio.open_connection(LOOPBACK, port.number)
        while not port.writers:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
        writer.close()
        for _ in range(20):
            port.send(b"$@")
            await asyncio.sleep(0.005)
        assert (port.writers, caplog.records) == ([], [])
