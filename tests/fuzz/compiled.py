"""The targets that reach compiled code. Each takes a mode, which is the input's first byte, and the other bytes.

A fuzzer rarely guesses a checksum or ten parity words, so most use its bytes as the contents of frames that are then
made valid. Python and NumPy cost far more than the decoders do, so a target does one job, with few calls.
"""

import contextlib
import functools
import struct
from array import array
from pathlib import Path

import numpy as np

from navstream.decoding._decoder import Decoder
from navstream.decoding.batch import FIX, PAGE, STRENGTH, Collector
from navstream.formats import _nav_records, _rinex_obs, ashtech, ismr
from navstream.gnss import lnav
from navstream.gnss.gpstime import DateHint
from navstream.gnss.signals import SIGNALS
from navstream.inputs.text import InputError
from navstream.receivers import _rtcm, orbit_records, scintillation
from navstream.receivers._leica import Leica
from navstream.receivers._quarters import QuarterFinder
from navstream.receivers._rows import Rows
from navstream.receivers._sbf import PAGES
from navstream.receivers._scanner import Scanner
from navstream.receivers._sink import Sink
from navstream.receivers.measurements import ROW, Stream
from navstream.receivers.observations import SYSTEMS
from navstream.voting._store import Store, cast
from navstream.voting._tally import tally
from tests.support import tec_tools, twin
from tests.support.pages import rawx, sfrbx, to_integers, with_crc
from tests.support.streams import NOON, WEEK, sbf, ubx

SEPARATOR = b"\xfe\xca"  # between the contents of frames; unlike a length, it survives an insertion
MAX_FRAMES = 24
NUMBERS = (4006, 4007, 4017, 5895, 5903, 5904, 4000, 0xE000 | 4017)
NUMBERS += (4023, 4026, 4027, 4047, 4066, 5889, 5944, 4086, *PAGES)
KINDS = (0x0106, 0x0107, 0x0120, 0x0210, 0x0211, 0x0213, 0x0215, 0xFFFF, 0)
HINTS = (None, DateHint(NOON, 900), DateHint(NOON - 43_200, 86_400), DateHint(0, 900))
STEPS_S = (0, 6, 6, 6, 30, -6, 900, 86_400, WEEK, -WEEK * 300)
CHECKED_LOGS = (407, 1066, 1530)  # of NovAtel: those with the satellite's own check bits
LOGS = (*CHECKED_LOGS, 25, 41, 42, 43, 101, 140, 287, 722, 973, 1330, 1331, 1413, 1414, 1695, 2050)
STEPS_MS = (0, 600, 76, 1000, 6000, 12_000, -6000, 86_400_000, -1000 * WEEK)
LAYOUTS = (*orbit_records.FRAMES.values(), orbit_records.ASHTECH)


def _exact(data):
    """A buffer with nothing behind it, so that reading one byte too far is caught. Only a slice has no spare room."""
    return array("B", data)[:]


def _contents(body, least=0):
    return [part for part in body.split(SEPARATOR)[:MAX_FRAMES] if len(part) >= least]


def _decode(pieces, mode):
    decoder = Decoder(0, HINTS[mode & 3], trusting=bool(mode & 4), all_strengths=bool(mode & 8), wary=bool(mode & 16))
    out, observed = Collector(), Rows(ROW.itemsize)
    decoder.observe(observed, 30 * (mode >> 5 == 1))
    orbits = {}
    if any(b"\xd3" in piece for piece in pieces):
        _rtcm.switch_on(decoder.scanner, HINTS[mode & 3]).orbits = orbits
    for piece in pieces:
        decoder.feed(_exact(piece), out)
    decoder.finish(out)
    tables = [rows.take() for rows in (out.pages, out.fixes, out.strengths, observed)]
    return decoder, (*tables, decoder.scanner.skipped_bytes, decoder.scanner.unused_pages(), orbits)


def _scan(frames, mode):
    """Frame by frame. Gives the decoder and its pages.

    Setting up a scan takes longer than running it, so only some inputs are also cut elsewhere or shown to a recorder.
    """
    stream = b"".join(frames)
    decoder, result = _decode(frames, mode)
    if len(stream) % 8 == 0:
        cut = mode * 7 % (len(stream) + 1)
        assert _decode([stream[:cut], stream[cut:]], mode)[1] == result
    elif len(stream) % 32 == 1:
        assert all(0 <= at <= len(stream) for at, _ in QuarterFinder().feed(_exact(stream), NOON, bool(mode & 1)))
    return decoder, result[0]


def framing(mode, body):
    """With many copies, false starts claim lengths that are really there."""
    _scan([body] if mode else [body[:999] * 80, body], mode)


def blocks(mode, body):
    frames = []
    for part in _contents(body, 7):
        if part[0] & 128:
            frames.append(ubx(KINDS[part[0] % len(KINDS)], part[1:]))
        else:
            tow_ms, week = struct.unpack_from("<IH", part, 1)
            frames.append(sbf(NUMBERS[part[0] % len(NUMBERS)], 0, part[7:], week, tow_ms))
    _scan(frames, mode)


def novatel(mode, body):
    frames, numbers, time_ms = [], set(), 1000 * (NOON - 6)
    for part in _contents(body, 2):
        number, content = LOGS[part[0] % len(LOGS)], part[2:]
        time_ms += STEPS_MS[part[1] % len(STEPS_MS)]
        if size := {43: 44, 140: 24}.get(number):
            content = struct.pack("<I", len(content) // size) + content[: len(content) // size * size]
        frames.append(tec_tools.novatel(number, time_ms * 10**6, content))
        numbers.add(number)
    decoder, _ = _scan(frames, mode)
    if not mode & 4 and numbers.isdisjoint(CHECKED_LOGS):
        assert decoder.dater.valid == decoder.placer.valid == 0, "rebuilt check bits have passed for checked ones"
    return decoder.dater.valid


def _rtcm_frames(body):
    starts = (b"\xd3" + len(part[:1023]).to_bytes(2) + part[:1023] for part in _contents(body))
    return [start + _rtcm.CHECKSUM(start).to_bytes(3, "little") for start in starts]


def rtcm(mode, body):
    """RTCM has no pages, so a scan alone does for most inputs. Gives the number of observations that it found."""
    if len(body) % 16 == 0:
        _scan(_rtcm_frames(body), mode)
    sink = Sink(0, 4, bool(mode & 8), SYSTEMS)
    sink.observations, sink.step_s = Rows(ROW.itemsize), 30 * (mode >> 5 == 1)
    sink.fixes, sink.strengths = Rows(FIX.itemsize), Rows(STRENGTH.itemsize)
    scanner = Scanner(sink, formats=[_rtcm.Rtcm])
    _rtcm.switch_on(scanner, HINTS[mode & 3], waits=not mode & 4).orbits = {}
    for frame in _rtcm_frames(body):
        scanner.push(_exact(frame))
    scanner.finish()
    return len(sink.observations)


@functools.lru_cache(1 << 16)
def _sent(source):
    return lnav.to_sent(np.array([source], np.uint32))[0].tolist()


@functools.cache
def _untimed_page(is_sbas, prn, twist):
    sbas, fnav = f"{(0x53, 0x9A, 0xC6)[twist % 3]:08b}" + "1" * 218, f"{twist:0214b}"[::-1]
    system, signal, bits = (1, 0, sbas) if is_sbas else (2, 3, fnav)
    return sfrbx(system, signal, prn, to_integers(with_crc(bits), 8))


@functools.lru_cache(1 << 16)
def _page_block(time_s, kind, prn, twist):
    """A mutation leaves most of an input's blocks as they were."""
    if kind & 48 == 48:  # a time, and pages of other signals that have none
        return rawx(max(time_s, 1)) + _untimed_page(kind & 1, prn, twist)
    count = (time_s + 6) % WEEK // 6
    source = [0x8B0000, count << 7 | (time_s // 6 % 5 + 1) << 2, (time_s // WEEK + twist // 250) % 1024 << 14]
    sent = _sent((*source, *[twist & 3] * 7))
    if kind & 3 == 0:
        return ubx(0x0213, struct.pack("<8B10I", 0, prn % 34, 0, 0, 10, 0, 2, 0, *twin.stored(sent, "C")))
    if kind & 3 == 1:
        body = struct.pack("<B5x10I", prn % 34, *twin.stored(sent, "C"))
        return sbf(4017, time_s + 6, body, 0xFFFF if kind & 4 else None, 0xFFFFFFFF if kind & 8 else None)
    words = [word << (kind >> 6 & 2) for word in twin.stored(sent, "ABC"[(kind >> 2) % 3])]
    return sbf(5895, time_s + 6, struct.pack("<Bx10I", prn % 34, *words))


def _page_blocks(data):
    time_s = NOON
    for kind, step, prn, twist in struct.iter_unpack("4B", data[: min(len(data), 160) // 4 * 4]):
        time_s = max(0, time_s + STEPS_S[step % len(STEPS_S)])
        yield _page_block(time_s, kind, prn, twist)


def vote(mode, body):
    decoder, rows = _scan(list(_page_blocks(body)), mode)
    pages = np.frombuffer(rows, PAGE)
    heard = set(pages["signal"].tolist())
    for day in decoder.dater.days[:2]:
        stores = [Store(day, signal) if signal.number in heard else None for signal in SIGNALS]
        cast(stores, pages)
        assert cast(stores, pages) == 0
        for each in filter(None, stores):
            tally(each, prn=min(each.prns(), default=1))


def records(mode, body):
    """What goes on from the scan into NumPy, and the formats that only files have."""
    kind, choice = mode % 6, mode // 6
    if kind == 0:
        orbit_records.decode(LAYOUTS[choice % len(LAYOUTS)], [body])
    elif kind == 1:
        record = struct.pack("<HBHI", len(body) + 11, 0x77, 1810, 0) + body
        Stream(SYSTEMS, [Leica]).feed(b"\x9c\xae" + record + struct.pack("<H", -sum(record) % 65536) + body, True)
    elif kind == 2:
        scintillation.from_frames({each: [body.ljust(32, b"\0")] for each in scintillation.FRAMES})
    elif kind == 3:
        Stream(SYSTEMS).feed(body, final=True)
    with contextlib.suppress(InputError):
        if kind == 4:
            header = b"Version:\0\0\3".ljust(47, b"\0").ljust(90, b"\3")
            ashtech.read(header + body, Path("bsitea97.149"), lambda problem: None)
        elif kind == 5:
            list(ismr.read([body], "a.ismr", lambda problem: None))


def rinex(mode, body):
    old = bool(mode & 4)
    kinds = {b"G": (0, 8, 8), b"R": (1, 4, 5), b"G LNAV": (0, 8, 8), b"C CNV1": (2, 10, 10)}
    _nav_records.scan(body, 0, len(body), 1, 2 + (mode >> 2) % 3, 5, kinds, b"G")
    _rinex_obs.Thinner(old, "GE").thin(body)
    parser, at, event = _rinex_obs.Parser(old, 0), 0, b""
    for system in "GE":
        parser.set_types(system, 2 + mode % 7, [0, 1 + mode % 7])
    while event is not None:
        at, event = parser.parse(body, at, True)
