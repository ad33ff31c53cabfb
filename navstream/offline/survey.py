"""What one recorded file holds: the work of `navstream inspect`."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from navstream.decoding.batch import Table
from navstream.formats import recognition, rtcm_file
from navstream.gnss import gpstime
from navstream.gnss.signals import CHECKS, GPS_L1CA, SIGNALS, WORD_CONVENTIONS, Signal
from navstream.offline.recordings import RecordedFile
from navstream.pipeline.feed import UNREADABLE, Feed
from navstream.receivers import _rtcm
from navstream.storage.disk import CHUNK_BYTES
from navstream.voting.fixes import FixSample

_SOUND = [0, *(1 + CHECKS.index(check) for check in ("time", "no_week", "no_parity"))]  # nothing wrong with the bits
_ADVICE = "Switch on raw navigation output: the SBF group RawNavBits, block 5895, or UBX RXM-SFRBX."
_NOVATEL_ADVICE = "Switch on raw navigation output: log RAWGPSWORDB ONNEW."
_READ_BY = {  # formats that hold no pages, and the commands that have a use for them
    "RINEX": "`navstream tec`, `range-error` or `purify`",
    "Compact RINEX": "`navstream tec` or `range-error`",
    "Septentrio ISMR": "`navstream tec`",
    **dict.fromkeys(("Leica MDB", "Ashtech B-file", "Ashtech E-file"), "`navstream rinex` or `tec`"),
}


class _Heard:
    """One signal's pages."""

    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        self.verdicts = np.zeros(1 + len(CHECKS), np.int64)
        self.prns: set[int] = set()
        self.span_ms: list[int] = []

    def add(self, pages: Table) -> None:
        verdict = pages["verdict"]
        self.verdicts += np.bincount(verdict, minlength=len(self.verdicts))
        self.prns.update(np.unique(pages["prn"][np.isin(verdict, _SOUND)]).tolist())
        if len(times := pages["start_ms"][verdict == 0]):
            self.span_ms = [min([int(times.min()), *self.span_ms]), max([int(times.max()), *self.span_ms])]

    def describe(self) -> dict[str, Any]:
        # Other signals have their bits checked before their satellite, which a receiver may not know yet.
        sound = _SOUND if self.signal is GPS_L1CA else [*_SOUND, 1 + CHECKS.index("prn")]
        return {
            "pages": int(self.verdicts.sum()),
            "passed": int(self.verdicts[sound].sum()),
            "rejected": dict(zip(CHECKS, self.verdicts[1:].tolist(), strict=True)),
            "satellites": [self.signal.satellite(prn) for prn in sorted(self.prns)],
            "first": gpstime.iso(self.span_ms[0] // 1000) if self.span_ms else None,
            "last": gpstime.iso(self.span_ms[1] // 1000) if self.span_ms else None,
        }


def survey(
    file: RecordedFile, decoding: str = "", progress: Callable[[int], None] = lambda size: None
) -> dict[str, Any]:
    rtcm = _rtcm_beginning(file)
    for feed in Feed(file, 0, decoding, thorough=True).readings():
        if rtcm:  # for its station's position and receiver
            _rtcm.switch_on(feed.decoder.scanner, rtcm.hint)
        fixes, heard = FixSample(), {signal: _Heard(signal) for signal in SIGNALS}
        for size, batch in feed.batches():
            fixes.add(batch.fixes)
            for signal, pages in batch.by_signal():
                heard[signal].add(pages)
            progress(size)

    position, reading = fixes.medians().get(0), feed.decoder.reading
    signals = {signal.name: its.describe() for signal, its in heard.items() if its.verdicts.any()}
    mostly_skipped = 2 * feed.decoder.scanner.skipped_bytes > feed.offset
    report = {
        "bytes": feed.offset,
        "skipped_bytes": feed.decoder.scanner.skipped_bytes,
        "blocks": feed.decoder.scanner.blocks(),
        "other_format": _other_format(file) if mostly_skipped and not signals else None,
        "signals": signals,
        "unused_pages": feed.decoder.scanner.unused_pages(),
        "polarx2_words": {"convention": WORD_CONVENTIONS[reading % 3], "lowest_bit": reading // 3 * 2}
        if reading >= 0 and heard[GPS_L1CA].prns
        else None,
        "position": {key: round(value, 5) for key, value in position._asdict().items()} if position else None,
        "receiver": feed.decoder.scanner.receiver or None,
        "error": feed.fault or None,
    }
    if feed.has_ballots:
        return report | {"note": None}
    pageless = [each.name for each in feed.decoder.scanner.formats_seen() if not each.gives_pages]
    return report | {"note": _why_unusable(report, feed.needs_date, file.holds_records, pageless)}


def _rtcm_beginning(file: RecordedFile) -> rtcm_file.Beginning | None:
    with contextlib.suppress(*UNREADABLE), file.open() as (content, _):
        pieces = iter(lambda: content.read(CHUNK_BYTES), b"")
        return rtcm_file.look_ahead(pieces, file.path, file.hint)[0]
    return None


def _other_format(file: RecordedFile) -> str | None:
    with contextlib.suppress(*UNREADABLE), file.open() as (content, _):
        return recognition.format_name(content.read(recognition.SAMPLE_BYTES))
    return None


def _why_unusable(report: dict[str, Any], needs_date: bool, records: bool, pageless: list[str]) -> str:
    if needs_date:
        return "Its pages carry no full week number; give the date with --date YYYY-MM-DD."
    if records and not report["signals"]:
        return "It holds no whole page of a raw-bit record."
    if not report["bytes"]:
        return "No bytes could be read." if report["error"] else "It is empty."
    name = report["other_format"]
    if name in _READ_BY:
        return f"Its format is {name}, from which no navigation pages are read. Give it to {_READ_BY[name]}."
    if not report["blocks"] and not report["signals"]:
        lead = f"Its {report['bytes']:,} bytes hold no SBF block, UBX frame, NovAtel binary log or RTCM 3 message."
        if name:
            return f"{lead} Its format is {name}, which navstream can record but does not decode."
        return f"{lead} It may be of another format, or recorded at the wrong baud rate."
    if report["signals"]:
        rejected = {check: sum(signal["rejected"][check] for signal in report["signals"].values()) for check in CHECKS}
        counts = ", ".join(f"{check} {count:,}" for check, count in rejected.items() if count)
        advice = " Pages without their check bits vote only with vote_without_parity." if rejected["no_parity"] else ""
        return f"All its {sum(rejected.values()):,} pages were rejected ({counts}).{advice}"
    common = sorted(report["blocks"].items(), key=lambda item: -item[1])
    listed = ", ".join(f"{block} x {count:,}" for block, count in common[:12])
    more = f" and {len(common) - 12} more kinds" if len(common) > 12 else ""
    other = f"{report['skipped_bytes']:,} other bytes" + (f", mostly {name}" if name else "")
    advice = _NOVATEL_ADVICE if common[0][0].startswith("NovAtel") else _ADVICE
    if pageless:
        return (
            f"It holds {listed}{more}, and {other}. {' and '.join(pageless)} carries no navigation pages; "
            "`navstream rinex`, `tec`, `range-error` and `purify` read its observations and ephemerides."
        )
    if unused := report["unused_pages"]:
        kinds = (f"{kind}: {reason.replace('_', ' ')}" for reason, counts in unused.items() for kind in counts)
        why = ", ".join(itertools.islice(kinds, 12))
        return f"It holds blocks {listed}{more}, and {other}, but no page that can be used ({why}). {advice}"
    return f"It holds blocks {listed}{more}, and {other}, but no navigation page. {advice}"
