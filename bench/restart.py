"""A restart late in a day of 100 stations, and a late file for that day. The method is in docs/performance.md."""

import argparse
import asyncio
import contextlib
import io
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench import agents, full_day
from bench.full_day import DAY, MIDNIGHT_S, VIEWS
from bench.live import children, verdict
from navstream.gnss import gpstime
from navstream.gnss.gpstime import QUARTER_S
from navstream.link.names import RawName
from tests.support.network import Network, until

SNAPSHOT_S, KILLED_S = MIDNIGHT_S - 2 * QUARTER_S, MIDNIGHT_S - 60


def multiplicities(network):
    """Of one satellite's subframes, all day long."""
    span = f"start={gpstime.iso(DAY * 86_400)}&end={gpstime.iso(KILLED_S - 6)}"
    return [
        row["multiplicity"]
        for row in json.loads(network.get(f"/api/v1/subframes?satellite=G01&{span}")[1])["subframes"]
    ]


def is_whole(network):
    return (status := network.status()) is not None and not status["recovering"]


async def restart(network, daemon, stations):
    async with agents.session() as session:
        daemon.kill()
        begin_s = time.monotonic()
        daemon.start()
        await asyncio.gather(*(agent.dial(session, network.port) for agent in stations))
        accepted_s = time.monotonic() - begin_s
        await asyncio.to_thread(until, lambda: is_whole(network), 600)
        whole_s = time.monotonic() - begin_s
        await asyncio.gather(*(agent.hang_up() for agent in stations))
    return accepted_s, whole_s


def summary(network):
    with contextlib.suppress(FileNotFoundError):
        return json.loads((network.archive / "{}/{:03d}/summary.json".format(*gpstime.year_and_doy(DAY))).read_bytes())
    return {}


def measure(network, count):
    views = [agents.View(view, SNAPSHOT_S, KILLED_S) for view in range(min(VIEWS, count))]
    stations = [agents.Agent(name, views[n % VIEWS]) for n, name in enumerate(full_day.names(count))]
    store = full_day.fill(network.data, count, SNAPSHOT_S)
    packed = {view: full_day.pack(view.between(SNAPSHOT_S, SNAPSHOT_S + QUARTER_S)) for view in views}
    for agent in stations:
        agent.record(KILLED_S)
        first, last = agent.spans
        store.sealed_path(RawName.parse(first)).write_bytes(packed[agent.view])
        agent.confirmed(first)
        store.append(RawName.parse(last), 0, agent.view.between(*agent.spans[last]))
    daemon = network.daemon([agent.station for agent in stations], publish_after_s=600)
    until(lambda: is_whole(network), 600)
    accepted_s, whole_s = asyncio.run(restart(network, daemon, stations))
    right = set(multiplicities(network)) == {full_day.sees("GPS-L1CA", 1, count).sum()}
    print(f"\nA restart at 23:59 with {count} stations, from a snapshot of 23:30")
    verdict(accepted_s <= 2, f"all agents accepted after {accepted_s:.1f} s (target 2)")
    verdict(whole_s <= 15 and right, f"the store {'whole' if right else 'WRONG'} after {whole_s:.1f} s (target 15)")

    daemon.reload({"daemon": {"publish_after_s": 1}})
    until(lambda: summary(network) and not network.status()["pending_days"], 600)
    before, late = summary(network), network.folder / str(full_day.raw_name("LATE", SNAPSHOT_S))
    late.write_bytes(views[0].between(SNAPSHOT_S, SNAPSHOT_S + QUARTER_S))
    daemon.reload({"stations.LATE": {"token_file": network.token("LATE")}})

    def read_bytes():
        return int(Path(f"/proc/{daemon.process.pid}/io").read_text().split()[1])

    begin_s, begin_bytes = time.monotonic(), read_bytes()
    command = [sys.executable, "-m", "navstream", "import", f"LATE={late}", "--config", daemon.config]
    subprocess.run(command, check=True, capture_output=True)
    until(lambda: summary(network)["revision"] > before["revision"], 600)
    took_s = time.monotonic() - begin_s
    until(lambda: not children(daemon.process.pid))  # Linux adds what the publisher has read only once it has ended
    # The raw files of before 23:30 are empty, so a day that was read again would lose those subframes.
    after = summary(network)["signals"]["GAL-E1"]
    kept = after["subframes"] == before["signals"]["GAL-E1"]["subframes"] and "LATE" in after["stations"]
    size = sum(path.stat().st_size for path in network.data.glob("snapshots/*/*"))
    read_mb = (read_bytes() - begin_bytes) / 1e6
    text = f"{took_s:.0f} s; {read_mb:,.0f} MB were read, and the snapshot has {size / 1e6:,.0f} MB"
    verdict(kept, f"one late file revises the day from its snapshot: {text}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=100)
    with tempfile.TemporaryDirectory() as folder:
        network = Network(Path(folder))
        try:
            measure(network, parser.parse_args().stations)
        finally:
            with contextlib.redirect_stdout(io.StringIO()):
                network.close()


if __name__ == "__main__":
    main()
