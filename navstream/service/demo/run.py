"""Starts the demo's processes, plays the scenario to them, and stops them."""

import asyncio
import contextlib
import secrets
import signal
import socket
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import aiohttp

from navstream.archive.tree import Archive
from navstream.errors import NavstreamError
from navstream.gnss import gpstime, leapseconds
from navstream.gnss.lnav import SUBFRAME_S
from navstream.service.demo import runoff, scenario
from navstream.service.demo.ports import LOOPBACK, Cable, Port
from navstream.service.demo.scenario import BEGIN_S, CORRUPT, CUT_OFF, CUT_S, DAY, END_S, MIDNIGHT_S
from navstream.service.tasks import together
from navstream.simulate.station import GFZ_STATIONS
from navstream.storage.disk import Disk

SPEED = 600
PATIENCE_S = 90  # for any one step, on a slow machine

Status = dict[str, Any]


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(count)]


def _last_subframe_end_s() -> int:
    host_s = gpstime.from_unix(time.time())
    return (host_s + leapseconds.on_utc_day(host_s // gpstime.DAY_S)) // SUBFRAME_S * SUBFRAME_S


class Demo:
    def __init__(self, folder: Path, say: Callable[[str], None]) -> None:
        self._folder, self._say = folder, say
        self._archive = Archive(folder / "data/archive", Disk())
        self._receivers = {name: Port() for name in GFZ_STATIONS}
        self._processes: dict[str, asyncio.subprocess.Process] = {}
        self._link_port, self._http_port = _free_ports(2)
        self._cable = Cable(self._link_port)

    async def run(self, report: Callable[[dict[str, Any]], None], serve: bool) -> None:
        this = asyncio.current_task()
        assert this is not None
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, this.cancel)
        async with contextlib.AsyncExitStack() as stack:
            self._session = await stack.enter_async_context(aiohttp.ClientSession())
            self._write_daemon_config()
            stack.push_async_callback(self._stop, "daemon", *GFZ_STATIONS)
            await self._start("daemon", "daemon", "stations.toml")
            streams = await asyncio.to_thread(scenario.streams)
            await self._until("the daemon to start", lambda status: True)
            for port in (*self._receivers.values(), self._cable):
                await port.open(stack)
            await self._start_agents()
            if serve:
                self._say(f"The console is at http://{LOOPBACK}:{self._http_port}/")
            self._say(f"A daemon and seven agents are running. Playing two hours at {SPEED} times real time.")
            self._say(f"{CORRUPT} is corrupt: 5% of its subframes fail parity, and some wrong ones pass it.")

            await together(self._play(streams), self._end_outage())
            await self._until("the last subframes", self._all_delivered)
            await self._until("the backlog", lambda status: len(self._sealed_spool(CUT_OFF)) == 0)
            await self._stop(*GFZ_STATIONS)
            await asyncio.sleep(1)  # the daemon's pipeline looks at the sealed files within a tick
            await self._until("both days", lambda status: not status["pending_days"])
            report(await asyncio.to_thread(scenario.audit, self._folder / "data", streams))
            if serve:
                await self._go_live()

    async def _start_agents(self) -> None:
        for name, receiver in self._receivers.items():
            receiver.hang_up()
            self._write_agent_config(name)
            await self._start(name, "agent", f"{name}.toml")
        await self._until("the agents to connect", self._all_connected)

    async def _go_live(self) -> NoReturn:
        """Today so far at once, and then each subframe as it ends."""
        await self._start_agents()
        self._say(
            f"\nNow playing today in real time. Watch it at http://{LOOPBACK}:{self._http_port}/ (Ctrl-C ends it)."
        )
        live_s = _last_subframe_end_s()
        played_s, story = live_s // gpstime.DAY_S * gpstime.DAY_S, runoff.story(live_s)
        self._say(
            f"In a minute the clock of G{story[0].prn:02d} runs off, as that of PRN 8 did in 2009. "
            f"Range errors are at http://{LOOPBACK}:{self._http_port}/api/v1/range-error"
        )
        while True:
            end_s = min(_last_subframe_end_s(), played_s + 7200)
            if end_s <= played_s:
                await asyncio.sleep(0.5)
                continue
            if played_s < live_s:
                end_s = min(end_s, live_s)
                streams = await asyncio.to_thread(scenario.streams, played_s, end_s, False)
            else:
                streams = await asyncio.to_thread(runoff.streams, played_s, end_s, story)
            for name, receiver in self._receivers.items():
                receiver.send(b"".join(streams[name]))
            played_s = end_s

    async def _play(self, streams: dict[str, list[bytes]]) -> None:
        started_s = time.monotonic()
        for index, now_s in enumerate(range(BEGIN_S + SUBFRAME_S, END_S + 1, SUBFRAME_S)):
            await asyncio.sleep(started_s + (now_s - BEGIN_S) / SPEED - time.monotonic())
            for name, receiver in self._receivers.items():
                receiver.send(streams[name][index])
            if now_s == CUT_S:
                self._cable.cut()
                self._say(f"{gpstime.iso(now_s)}  The link of {CUT_OFF} is cut. Its agent goes on recording.")
            elif now_s == MIDNIGHT_S:
                self._say(f"{gpstime.iso(now_s)}  Midnight, and the end of GPS week {gpstime.week_of(DAY)}.")

    async def _end_outage(self) -> None:
        await self._until("the first day", lambda status: self._archive.revision(DAY) > 0)
        self._say(f"{gpstime.date_of(DAY)} is published without the last of {CUT_OFF}. Its link is mended.")
        self._cable.connected = True
        await self._until("the revised day", lambda status: self._archive.revision(DAY) > 1)
        self._say(f"{CUT_OFF} has delivered its backlog, and {gpstime.date_of(DAY)} is revised.")

    def _all_connected(self, status: Status) -> bool:
        return all(s["connected"] and self._receivers[name].writers for name, s in status["stations"].items())

    def _all_delivered(self, status: Status) -> bool:
        last = gpstime.iso(END_S - SUBFRAME_S)
        return all(station["last_subframe"] == last for station in status["stations"].values())

    def _sealed_spool(self, name: str) -> list[Path]:
        return list((self._folder / "spool" / name).glob("*.seal"))

    async def _until(self, what: str, reached: Callable[[Status], bool]) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            for name, process in self._processes.items():
                if process.returncode is not None:
                    raise NavstreamError(f"the demo's {name} process ended; see {self._folder}/logs/{name}.log")
            with contextlib.suppress(aiohttp.ClientError):
                async with self._session.get(f"http://{LOOPBACK}:{self._http_port}/api/v1/status") as response:
                    if reached(await response.json()):
                        return
            await asyncio.sleep(0.1)
        raise NavstreamError(f"the demo waited in vain for {what}; see the logs in {self._folder}/logs")

    async def _start(self, name: str, command: str, config: str) -> None:
        with (self._folder / "logs" / f"{name}.log").open("wb") as log:
            self._processes[name] = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "navstream", command, "--config", config),
                cwd=self._folder,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    async def _stop(self, *names: str) -> None:
        processes = [self._processes.pop(name) for name in names if name in self._processes]
        for end in (signal.SIGTERM, signal.SIGKILL):
            for process in processes:
                with contextlib.suppress(ProcessLookupError):
                    process.send_signal(end)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(15):
                    await asyncio.gather(*(process.wait() for process in processes))

    def _write_daemon_config(self) -> None:
        for part in ("logs", "tokens"):
            (self._folder / part).mkdir()
        lines = [
            "[daemon]",
            'data_dir = "data"',
            f'listen = "{LOOPBACK}:{self._link_port}"',
            f'http = "{LOOPBACK}:{self._http_port}"',
            "publish_after_s = 2",
            "",
            "[archive]",
            'institution = "Simulated network"',
            "",
            "[health]",
            "clock_error_s = 0  # off, as the demo replays a past midnight",
        ]
        for name in GFZ_STATIONS:
            (self._folder / "tokens" / name).write_text(secrets.token_urlsafe())
            lines += ["", f"[stations.{name}]", f'token_file = "tokens/{name}"']
        (self._folder / "stations.toml").write_text("\n".join(lines) + "\n")

    def _write_agent_config(self, name: str) -> None:
        lines = [
            "[agent]",
            f'station = "{name}"',
            f'source = "tcp://{LOOPBACK}:{self._receivers[name].number}"',
            f'spool_dir = "spool/{name}"',
            f'daemon = "ws://{LOOPBACK}:{self._cable.number if name == CUT_OFF else self._link_port}"',
            f'token_file = "tokens/{name}"',
        ]
        (self._folder / f"{name}.toml").write_text("\n".join(lines) + "\n")
