"""How fast bits are served, how soon after the broadcast, and how well gaps are filled. Part of `make bench`.

`python -m bench.bits report FILE` instead writes the report on a simulated week of five stations.
"""

import contextlib
import io
import json
import random
import statistics
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import numpy as np

import navstream
from navstream.archive import daily_tar
from navstream.config.network import Credit
from navstream.formats import navbit
from navstream.gnss.signals import GPS_L1CA
from navstream.voting.day import Track
from tests.support import real_hours, tools
from tests.support.archives import iso, put, sent, year_and_doy
from tests.support.network import Network, PtyReceiver
from tests.support.streams import DAY, NOON, block_4017, block_5895, rawx, run, sfrbx

ROUNDS = 40


def shelve_days(root, days, prns):
    """Whole days of single copies, as a tree and as tars. Satellites not in `prns` get empty files."""
    second = np.arange(0, 86_400, 6)
    for day in days:
        files = {}
        for prn in range(1, 33):
            words = sent(prn, day * 86_400 + second) if prn in prns else np.zeros((len(second), 10), np.uint32)
            track = Track(prn, second * 1000, words, np.ones(len(second), np.int32))
            files[navbit.file_name(GPS_L1CA, day, track)] = navbit.encode(day, track, Credit()) if prn in prns else b""
        for name, content in files.items():
            put(root / "tree" / "{}/{:03d}".format(*year_and_doy(day)) / name, content)
        put(root / "tars" / daily_tar.path(day), daily_tar.build(day, files))


def query_ms(archive, start_s):
    began = time.perf_counter()
    found = navstream.bits("G17", iso(start_s), iso(start_s + 100), archive=archive, fill=True)
    elapsed_ms = (time.perf_counter() - began) * 1000
    assert found.bit.count() == 5000
    return elapsed_ms


def spread(values, unit):
    return f"median {statistics.median(values):.2f} {unit}, worst {max(values):.2f} {unit}"


def queries(root, rng):
    def warm(archive):
        time.sleep(0.1)  # a folder that has just changed is not cached
        query_ms(archive, NOON)
        return spread([query_ms(archive, NOON + rng.randrange(-36_000, 36_000)) for _ in range(200)], "ms")

    print("\nA query for 100 s, with fill, 200 times (target 20 ms warm)")
    shelve_days(root, [DAY], range(1, 32))
    for name in ("tree", "tars"):
        print(f"  {name}, 1 day: {warm(root / name)}")
    shelve_days(root, range(DAY + 1, DAY + 365), [17])
    for name in ("tree", "tars"):
        cold = [query_ms(root / name, NOON + 86_400 * n) for n in range(1, 365, 7)]
        print(f"  {name}, 365 days: {warm(root / name)}; a day's first query: {spread(cold, 'ms')}")

    starts = sorted(DAY * 86_400 + rng.randrange(82_000) for _ in range(2000))
    requests = [(rng.randrange(1, 32), iso(start_s), iso(start_s + 100)) for start_s in starts]
    (root / "data").mkdir()
    (root / "tree").rename(root / "data/archive")
    with network_in(root) as network:
        network.daemon([])
        url, lines = f"http://127.0.0.1:{network.http}", []
        lines.append(f"  daemon's address, 365 days: {warm(url)}")
        for name, archive in (("tree", network.archive), ("daemon's address", url)):
            began = time.perf_counter()
            count = len(navstream.bits(requests, archive=archive, fill=True))
            lines.append(f"  a list of {count:,} such queries, {name}: {time.perf_counter() - began:.1f} s")
    print(*lines, sep="\n")


@contextlib.contextmanager
def network_in(folder):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.closing(Network(folder)) as network:
        yield network


def output(model, start_s, prns):
    """One epoch of a receiver."""
    if model == "ubx":
        return rawx(start_s + 6) + b"".join(sfrbx(prn, start_s) for prn in prns)
    return run(start_s, 1, prns, block_5895 if model == "polarx2" else block_4017)


def latency(folder, rng):
    """From the write to the receivers' ptys until the feed has every subframe, and until queries return the bits."""
    seen = {"sbf": range(1, 11), "polarx2": range(11, 21), "ubx": range(21, 31)}  # no station covers for another
    feed_s, query_s = [], []
    with network_in(folder) as network:
        network.daemon([model.upper() for model in seen], publish_after_s=60)
        receivers = {model: network.keep(PtyReceiver(folder / f"tty-{model}")) for model in seen}
        for model, receiver in receivers.items():
            network.agent(model.upper(), receiver.url).logs("link up")
        url = f"http://127.0.0.1:{network.http}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"{url}/api/v1/live", timeout=10) as feed:
            events = (json.loads(line[5:]) for line in feed if line.startswith(b"data:"))
            for start_s in range(NOON + 780, NOON + 780 + 6 * ROUNDS, 6):  # a quarter hour's files end on the way
                time.sleep(rng.random())
                began = time.perf_counter()
                for model, receiver in receivers.items():
                    receiver.send(output(model, start_s, seen[model]))
                # A receiver tells the time each second, and in a new file UBX pages wait for that.
                (next_second := threading.Timer(1, receivers["ubx"].send, [rawx(start_s + 7)])).start()
                assert {next(events)["start"][:19] for _ in range(30)} == {iso(start_s)}
                feed_s.append(time.perf_counter() - began)
                for prns in seen.values():
                    assert navstream.bits(prns[-1], iso(start_s), iso(start_s + 6), archive=url).bit.count() == 300
                query_s.append(time.perf_counter() - began)
                next_second.cancel()
    print(f"\nFrom an SBF, a PolaRx2 and a UBX receiver through their agents, {ROUNDS} epochs (target 2 s)")
    print(f"  all in the feed: {spread(feed_s, 's')}\n  fetched as bits: {spread(query_s, 's')}")


def filling(folder):
    archives = {name: real_hours.archive(name, folder / name) for name in real_hours.DATES}
    print("\nFill on real recordings (targets for the first: 85, 85, 80 and 70 % filled, 99.99 % of bits right)")
    for names in (("046mno", "046r"), ("arl",), ("ubx366",)):
        for gap_s in (0, 60, 600, 1800):
            removed, filled, wrong, in_data = real_hours.fill_score([archives[name] for name in names], gap_s)
            what = f"gaps of {gap_s // 60} min" if gap_s else "a tenth at random"
            print(
                f"  {'+'.join(names)}, {what}: {filled / removed:.1%} of {removed:,} filled, "
                f"{1 - wrong / filled / 300:.4%} of bits right, {in_data} wrong in words 3-10"
            )


def report(folder, out):
    stations = [part for name in ("JOGJ", "MIZU", "OUS2", "POTS", "WIND") for part in ("--station", name)]
    tools.navstream("simulate", "--duration", "7d", *stations, "--out", folder / "raw")
    tools.navstream("process", folder / "raw", "--out", folder / "archive")
    began = time.perf_counter()
    done = tools.navstream(
        "report", "2025-01-01", "2025-01-07", "--archive", folder / "archive", "--out", out, fresh=True
    )
    print(f"{done.stdout.strip()}, in {time.perf_counter() - began:.1f} s")


def main():
    with tempfile.TemporaryDirectory() as name:
        if sys.argv[1:2] == ["report"]:
            report(Path(name), sys.argv[2])
            return
        rng, folders = random.Random(1), [Path(name, part) for part in ("queries", "latency", "filling")]
        for folder in folders:
            folder.mkdir()
        queries(folders[0], rng)
        latency(folders[1], rng)
        filling(folders[2])


if __name__ == "__main__":
    main()
