"""A data_dir late in a day of many stations, for the live and restart benchmarks.

A day of 1,000 stations is 170 GB, too much to play. So its snapshot is made directly: every page that `mixed.stream`
would have sent, with a ballot from each station that has the satellite in view, and C/N0 and fixes. GPS subframes are
real ones, and the other pages random bits. The raw files that it stands for are there, and in the ledger, but empty.
"""

import contextlib
import hashlib
import io
from collections import deque
from datetime import date

import numpy as np

from bench import mixed
from navstream.decoding.batch import FIX, STRENGTH, Collector, page_dtype
from navstream.gnss import gpstime
from navstream.gnss.columns import take
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S, QUARTER_S
from navstream.gnss.signals import BY_NAME, GPS_L1CA, SIGNALS
from navstream.link.names import RawName
from navstream.pipeline.snapshots import Snapshots
from navstream.simulate import blocks, constellation, observing
from navstream.simulate.station import elevation_deg
from navstream.storage import sealed
from navstream.storage.disk import Disk
from navstream.storage.ledger import Entry, Ledger
from navstream.storage.rawstore import RawStore
from navstream.voting._store import Store, cast
from navstream.voting.day import Day

DAY = gpstime.day_of(date(2025, 1, 1))
MIDNIGHT_S = (DAY + 1) * DAY_S
VIEWS = 31  # stations with the same view send the same bytes
SKY = {"GPS-L1CA": (range(1, 32), mixed.GPS_IN_VIEW)} | {name: row[4:] for name, row in mixed.SIGNALS.items()}


def names(stations):
    return [f"S{number:04d}" for number in range(stations)]


def raw_name(station, time_s):
    quarter = time_s // QUARTER_S
    return RawName(station, quarter * QUARTER_S, "0000be0c", quarter - DAY * 96 + 1, "sbf")


def place(view):
    return Position(-60 + 4 * view, view * 137 % 360 - 180, 100)


def seconds(begin_s, count, view):
    fixes = blocks.sbf_fixes(np.arange(begin_s, begin_s + count), place(view))
    return [data + fix.tobytes() for data, fix in zip(mixed.stream(begin_s, count, view), fixes, strict=True)]


def observations(begin_s, count, view):
    """For each second, code and phase on two bands of the GPS satellites above the horizon."""
    prn, time_s = (grid.ravel() for grid in np.meshgrid(constellation.PRNS, np.arange(begin_s, begin_s + count)))
    above = elevation_deg(place(view), prn, time_s) > 0
    prn, time_s, rng = prn[above], time_s[above], np.random.default_rng(view)
    schedule, settings = constellation.MESSAGE.schedule, observing.Observing()
    sets, zeros = take(*schedule.on_air(prn, time_s)), np.zeros(len(prn))
    normal = rng.standard_normal((len(prn), 4))
    seen = observing.measure(schedule, sets, prn, time_s, zeros, zeros + 45, place(view), settings, normal)
    epochs_s, firsts, counts = np.unique(time_s, return_index=True, return_counts=True)
    result = {}
    for size in np.unique(counts):
        its = counts == size
        frames = blocks.sbf_measurements(epochs_s[its], seen.at(firsts[its, None] + np.arange(size)))
        result |= zip(epochs_s[its].tolist(), map(bytes, frames), strict=True)
    return [result[second] for second in range(begin_s, begin_s + count)]


def sees(signal_name, prn, stations):
    """A flag for each station."""
    prns, in_view = SKY[signal_name]
    return (prns.index(prn) - np.arange(stations) % VIEWS) % len(prns) < in_view


def _fill_signal(day, signal, stations, end_s):
    """One station's ballots go through a store, and the rows of its dump then get all stations as voters."""
    prns, lanes = SKY[signal.name][0], -(-stations // 64)
    store, rng = Store(DAY, signal), np.random.default_rng(signal.number)
    start_ms = np.arange(DAY * DAY_S * 1000 + signal.phase_ms, end_s * 1000 - signal.period_ms, signal.period_ms)
    pages = np.zeros(len(start_ms), page_dtype(signal))
    pages["start_ms"] = start_ms
    verdicts = np.zeros((64 * lanes, store.verdicts.shape[1]), np.int64)
    voters = np.zeros((signal.satellites, 64 * lanes), bool)
    for prn in prns:
        pages["prn"], pages["words"] = prn, rng.integers(1 << 30, size=pages["words"].shape)
        if signal is GPS_L1CA:
            pages["words"] = constellation.subframes(np.full(len(pages), prn), start_ms // 1000)
        elif signal.system == "R":  # its accuracy is published, and seldom changes
            pages["words"][:, 1] &= ~np.uint32(0xF0)
        for bit in mixed.HEALTHY.get(signal.message, ()):
            pages["words"][:, bit // 30] &= ~np.uint32(1 << 29 - bit % 30)
        cast([store], pages)
        voters[prn - 1, :stations] = sees(signal.name, prn, stations)
        verdicts[:, 0] += voters[prn - 1] * len(pages)
    day.restore(signal.name, store.versions.tobytes() + verdicts.tobytes())
    width = signal.satellites * signal.period_ms // signal.grid_ms
    sets = np.packbits(voters, axis=1, bitorder="little").repeat(width // signal.satellites, axis=0)
    for hour in range(24):
        data = store.dump_hour(hour)
        head = np.frombuffer(data, np.int32, 1 + width).copy()
        rows = np.frombuffer(data, np.uint8, offset=head.nbytes).reshape(-1, head[0])
        rows = np.hstack([rows[:, :-8], sets.repeat(head[1:], axis=0) * rows[:, -8:-7]])
        head[0] = rows.shape[1]
        day.restore(f"{signal.name}/{hour}", head.tobytes() + rows.tobytes())


def _fill_reception(day, stations, end_s):
    station, satellite = np.nonzero(np.array([sees("GPS-L1CA", prn, stations) for prn in range(1, 32)]).T)
    strengths = np.zeros((QUARTER_S // 6, len(station)), STRENGTH)
    strengths["time_ms"] = (DAY * DAY_S + np.arange(0, QUARTER_S, 6)[:, None]) * 1000
    strengths["station"], strengths["prn"], strengths["quarter_dbhz"] = station, satellite + 1, 180
    fixes = np.zeros((512, stations), FIX)
    fixes["time_ms"], fixes["station"] = (DAY * DAY_S + np.arange(512)[:, None]) * 1000, np.arange(stations)
    fixes["xyz_m"] = np.rint([place(number % VIEWS).xyz_m() for number in range(stations)])
    day.cast(Collector().take()._replace(strengths=strengths.ravel(), fixes=fixes.ravel()))
    for quarter in range(1, end_s % DAY_S // QUARTER_S):
        day.reception.restore(quarter, day.reception.dump(0))


def fill(data_dir, stations, end_s):
    """Up to `end_s`, which is a quarter hour of DAY."""
    day, disk = Day(DAY), Disk()
    for name in SKY:
        _fill_signal(day, BY_NAME[name], stations, end_s)
    _fill_reception(day, stations, end_s)
    data_dir.mkdir(parents=True)
    store, empty = RawStore(data_dir, disk), pack(b"")
    with contextlib.closing(Ledger(data_dir / "ledger.sqlite")) as ledger:
        for station in names(stations):
            (first := store.prepare(raw_name(station, DAY * DAY_S)).with_suffix(".sbf.gz")).write_bytes(empty)
            for time_s in range(DAY * DAY_S, end_s, QUARTER_S):
                if (path := store.sealed_path(name := raw_name(station, time_s))) != first:
                    path.hardlink_to(first)
                ledger.touch(DAY, str(name))
                ledger.record(str(name), Entry(0, "", -1, store.stamp(name)))
        ledger.mark_pending(DAY)
        ledger.commit()
        deque(Snapshots(data_dir, disk, SIGNALS).save(day, lambda: (names(stations), ledger.listing(DAY))), 0)
    return store


def pack(data):
    return b"".join(sealed.pack(io.BytesIO(data), sealed.Seal(len(data), hashlib.sha256(data).hexdigest())))
