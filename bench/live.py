"""1,000 stations over TLS across a midnight, and then their backlog. The method is in docs/performance.md."""

import argparse
import asyncio
import contextlib
import functools
import gc
import gzip
import io
import json
import os
import resource
import ssl
import sys
import tempfile
import time
from pathlib import Path

import aiohttp
import numpy as np

from bench import agents, full_day
from bench.footprint import cpu_s
from bench.full_day import DAY, MIDNIGHT_S, VIEWS
from navstream.gnss import gpstime
from navstream.gnss.gpstime import QUARTER_S
from navstream.gnss.signals import BY_NAME
from navstream.link.names import RawName
from tests.service.test_security import certify
from tests.support.network import Network

SLICES = 50  # the stations' seconds begin at so many moments within a second
BACKLOG_S = 600
GIVE_UP_S = 30  # on a page


def verdict(met, text):
    print(f"  {'met   ' if met else 'missed'} {text}", flush=True)


def resident_bytes(pid):
    with contextlib.suppress(OSError):
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize()
    return 0


def children(pid):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(path.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(path.parent.name))
    return found


class Run:
    def __init__(self, network, pid, stations, session):
        self.network, self.pid, self.agents, self.session = network, pid, stations, session
        self.health_s, self.delays_s, self.cpu, self.memory, self.publishing = [], {}, [], [], []
        self.probing, self.probes = True, set()
        self.tls, self.ranges = ssl.create_default_context(cafile=network.folder / "ca.pem"), []

    async def get(self, path):
        for _ in range(5):  # the port ends each connection after a fixed time, also one that is being used again
            with contextlib.suppress(aiohttp.ServerDisconnectedError, aiohttp.ClientOSError):
                async with self.session.get(f"http://127.0.0.1:{self.network.http}{path}") as response:
                    return await response.json()
        raise ConnectionError(f"no answer to {path}")

    async def play(self):
        """Each station gives its next second of data once a second, for ever."""
        due_s = time.monotonic()
        while True:
            if self.probing:
                self.probes.add(asyncio.create_task(self.follow(self.agents[0].recorded_s, due_s)))
            for part in range(SLICES):
                await asyncio.sleep(due_s - time.monotonic())
                for agent in self.agents[part::SLICES]:
                    await agent.second()
                due_s += 1 / SLICES

    async def follow(self, time_s, due_s):
        """Asks for a page of this second until it has all its ballots. The nth to count is taken for the nth sent."""
        signal = BY_NAME["SBAS-L1" if time_s % 6 else "GPS-L1CA"]
        prns = full_day.SKY[signal.name][0]
        prn, start_s = prns[time_s % len(prns)], time_s - signal.period_ms // 1000
        sent_s = np.sort(due_s + np.flatnonzero(full_day.sees(signal.name, prn, len(self.agents))) % SLICES / SLICES)
        seen_s = np.full(len(sent_s), np.inf)
        query = f"signal={signal.name}&satellite={signal.satellite(prn)}&start={gpstime.iso(start_s)}"
        while np.isinf(seen_s).any() and time.monotonic() < due_s + GIVE_UP_S:
            await asyncio.sleep(0.25)
            pages = (await self.get(f"/api/v1/subframes?{query}&end={gpstime.iso(time_s)}")).get("subframes")
            count = pages[0]["multiplicity"] if pages else 0
            seen_s[:count] = np.minimum(seen_s[:count], time.monotonic())
        self.delays_s[time_s] = seen_s - sent_s

    async def watch_health(self):
        def ask():  # in a thread, so that the agents' work is not timed with it
            begin_s = time.monotonic()
            self.network.get("/healthz")
            self.health_s.append((begin_s, time.monotonic() - begin_s))

        while True:
            await asyncio.to_thread(ask)
            await asyncio.sleep(0.25)

    async def watch_process(self):
        while True:
            publishers = children(self.pid)
            self.cpu.append((time.monotonic(), cpu_s(self.pid)))
            self.publishing += [time.monotonic()] * bool(publishers)
            for _ in range(4):
                self.memory.append(sum(map(resident_bytes, [self.pid, *publishers])))
                await asyncio.sleep(0.25)

    async def watch_ranges(self):
        while True:
            self.ranges.append(await self.get("/api/v1/range-error"))
            await asyncio.sleep(5)

    async def report_ranges(self, observing):
        """That the load was real: all were heard, and their ranges used."""
        last, step_s = self.ranges[-1], max(state["step_s"] for state in self.ranges)
        alarms = sum(alarm["kind"] == "range-error" for alarm in (await self.get("/api/v1/alarms"))["alarms"])
        text = f"{last['stations']} of {observing} stations, {len(last['satellites'])} satellites, {alarms} alarms"
        met = last["stations"] == observing and last["satellites"] and not alarms
        verdict(met, f"range errors: {text}; an epoch every {step_s} s at the thinnest; {last['counts']}")

    async def dial(self):
        await asyncio.gather(*(agent.dial(self.session, self.network.port, self.tls) for agent in self.agents))

    async def until_confirmed(self):
        begin_s = time.monotonic()
        while any(agent.unconfirmed for agent in self.agents) and time.monotonic() - begin_s < BACKLOG_S:  # noqa: ASYNC110
            await asyncio.sleep(0.5)

    def report_live(self, seconds, observing):
        cores, most_gb = (1.5, 4) if observing else (1, 3)
        (times_s, used_s), delays_s = np.array(self.cpu).T, np.concatenate(list(self.delays_s.values()))
        span = min(60, len(times_s) - 1)
        mean = (used_s[-1] - used_s[0]) / (times_s[-1] - times_s[0])
        busiest = np.max((used_s[span:] - used_s[:-span]) / (times_s[span:] - times_s[:-span]))
        text = f"{len(self.agents):,} stations, {observing} observing, for {seconds} s"
        print(f"{text}; load average {os.getloadavg()[1]:.1f}")
        text = f"{mean:.2f} cores, {busiest:.2f} in the busiest minute (target {cores})"
        verdict(mean <= cores, f"CPU outside publishing: {text}")
        used_gb = max(self.memory) / 1e9
        verdict(used_gb <= most_gb, f"memory, with publishing: {used_gb:.2f} GB at most (target {most_gb})")
        share, (median, most) = np.mean(delays_s <= 2), np.quantile(delays_s, [0.5, 0.99], method="higher")
        text = f"median {median:.2f} s, 99% {most:.2f} s, of {len(delays_s):,} ballots"
        verdict(share >= 0.99, f"fetched within 2 s: {share:.2%} (target 99%); {text}")
        parts = np.array_split([np.mean(each <= 2) for _, each in sorted(self.delays_s.items())], max(seconds // 15, 1))
        print(f"         in each 15 s: {' '.join(f'{part.mean():.0%}' for part in parts)}")
        asked_s, health_ms = np.array(self.health_s).T * [[1], [1000]]
        during = (asked_s >= min(self.publishing, default=np.inf)) & (asked_s <= max(self.publishing, default=0))
        text = f"median {np.median(health_ms):.0f}, 99% {np.quantile(health_ms, 0.99):.0f}"
        text += (
            f", {np.sum(health_ms > 100)} of {len(health_ms):,} over; {health_ms[during].max(initial=0):.0f} at most"
        )
        verdict(
            health_ms.max() <= 100, f"/healthz: {health_ms.max():.0f} ms at most (target 100); {text} while publishing"
        )
        print(f"         publishing took {np.ptp(self.publishing or [0]):.0f} s", flush=True)


async def measure(network, daemon, stations, options):
    async with agents.session() as session:
        run, begin_s = Run(network, daemon.process.pid, stations, session), time.monotonic()
        while (await run.get("/api/v1/status"))["recovering"]:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        print(f"\nThe store was whole {time.monotonic() - begin_s:.0f} s after the start", flush=True)
        await run.dial()
        tasks = [
            asyncio.create_task(work()) for work in (run.play, run.watch_health, run.watch_process, run.watch_ranges)
        ]
        await asyncio.sleep(options.seconds)
        run.probing = False
        await asyncio.gather(*run.probes)
        run.report_live(options.seconds, options.observing)
        if options.observing:
            await run.report_ranges(options.observing)

        await run.until_confirmed()
        tasks.pop(0).cancel()
        if options.backlog:
            await asyncio.gather(*(agent.hang_up() for agent in stations))
            await asyncio.sleep(options.publish_after + 5)  # until the daemon has taken the open files for ended
            for agent in stations:
                agent.record(agent.recorded_s + BACKLOG_S)
                agent.seal()
                agent.recorded_s += -agent.recorded_s % QUARTER_S  # so that the live data begins a file
            begin_s, run.memory = time.monotonic(), []
            tasks.append(asyncio.create_task(run.play()))
            await run.dial()
            files = sum(agent.unconfirmed for agent in stations)
            await run.until_confirmed()
            took_s = time.monotonic() - begin_s
            text = f"{files:,} files confirmed in {took_s:.0f} s (target 600), in {max(run.memory) / 1e9:.2f} GB"
            verdict(took_s <= BACKLOG_S, f"all reconnect with ten minutes of backlog: {text}")
        for task in tasks:
            task.cancel()
        for agent in stations:
            agent.seal()
            await agent.talk()
        await run.until_confirmed()
        while gpstime.date_of(DAY).isoformat() in (await run.get("/api/v1/status"))["pending_days"]:  # noqa: ASYNC110
            await asyncio.sleep(1)
        faults = [fault for agent in stations for fault in agent.faults]
        await asyncio.gather(*(agent.hang_up() for agent in stations))
    return faults


def check(network, store, stations, faults):
    """Every byte is in a confirmed file, and every page of the day in its summary."""
    wrong, files = 0, [(agent.view, name, span) for agent in stations for name, span in agent.spans.items()]
    for view, name, span in files:
        path = store.sealed_path(RawName.parse(name))
        wrong += not path.exists() or gzip.decompress(path.read_bytes()) != view.between(*span).tobytes()
    path, short = network.archive / "{}/{:03d}/summary.json".format(*gpstime.year_and_doy(DAY)), "not published"
    if path.exists():
        signals, short = json.loads(path.read_bytes())["signals"], 0
        for name, (_, in_view) in full_day.SKY.items():
            counts = [signals[name]["stations"][agent.station] for agent in stations]
            due = in_view * 86_400_000 // BY_NAME[name].period_ms
            short += sum(count["accepted"] + count["rejected"]["elevation"] != due for count in counts)
    text = f"{wrong} of {len(files):,} files differ, {len(faults)} refusals and cut links"
    text += f"; stations' signals short: {short}"
    verdict(not (wrong or faults or short), f"nothing is lost: {text}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--before-midnight", type=int, default=180, metavar="SECONDS")
    parser.add_argument("--publish-after", type=int, default=60, metavar="SECONDS")
    parser.add_argument("--no-backlog", dest="backlog", action="store_false")
    parser.add_argument("--observing", type=int, default=300, help="stations that send observations each second")
    parser.add_argument("--short", action="store_true", help="three minutes across midnight, and no backlog")
    if parser.parse_args().short:
        parser.set_defaults(seconds=180, before_midnight=45, publish_after=20, backlog=False)
    options = parser.parse_args()
    options.observing = min(options.observing, options.stations)
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    begin_s, end_s = MIDNIGHT_S - QUARTER_S, MIDNIGHT_S + options.seconds + (4 if options.backlog else 1) * QUARTER_S
    view = functools.cache(lambda number, observing: agents.View(number, begin_s, end_s, observing))
    names = enumerate(full_day.names(options.stations))
    stations = [agents.Agent(name, view(n % VIEWS, n < options.observing)) for n, name in names]
    with tempfile.TemporaryDirectory() as folder:
        network = Network(Path(folder))
        store = full_day.fill(network.data, options.stations, begin_s)
        for agent in stations:  # the open files, as the daemon had them before its start
            agent.record(MIDNIGHT_S - options.before_midnight)
            ((name, span),) = agent.spans.items()
            store.append(RawName.parse(name), 0, agent.view.between(*span))
        os.sync()
        sys.setswitchinterval(0.0005)
        gc.disable()  # its pauses in this process would count against the daemon
        try:
            settings = certify(network.folder) | {"publish_after_s": options.publish_after}
            daemon = network.daemon([agent.station for agent in stations], **settings)
            check(network, store, stations, asyncio.run(measure(network, daemon, stations, options)))
        finally:
            with contextlib.redirect_stdout(io.StringIO()):
                network.close()


if __name__ == "__main__":
    main()
