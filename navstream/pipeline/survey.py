"""What one recorded file holds: the work of `navstream inspect`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from navstream.gnss import gpstime
from navstream.gnss.signals import CHECKS, GPS_L1CA, WORD_CONVENTIONS
from navstream.pipeline.feed import Feed
from navstream.pipeline.recordings import RecordedFile
from navstream.voting.batch import Collector
from navstream.voting.fixes import FixSample

_NOT_TIMED = [1 + CHECKS.index("time"), 1 + CHECKS.index("no_week")]
_ADVICE = "Switch on raw navigation output: SBF block 4017 (GPSRawCA) or 5895, or UBX RXM-SFRBX."


def survey(
    file: RecordedFile, convention: str = "", progress: Callable[[int], None] = lambda size: None, reading: int = -1
) -> dict[str, Any]:
    feed, collector, fixes = Feed(file, 0, convention, reading, count_blocks=True), Collector(), FixSample()
    verdicts = np.zeros(1 + len(CHECKS), np.int64)
    prns: set[int] = set()
    span_ms: list[int] = []

    def take() -> None:
        batch = collector.take()
        fixes.add(batch.fixes)
        verdict = batch.pages["verdict"]
        verdicts[:] += np.bincount(verdict, minlength=len(verdicts))
        prns.update(np.unique(batch.pages["prn"][np.isin(verdict, [0, *_NOT_TIMED])]).tolist())
        if len(times := batch.pages["start_ms"][verdict == 0]):
            span_ms[:] = min([int(times.min()), *span_ms]), max([int(times.max()), *span_ms])

    for size in feed.read(collector):
        take()
        progress(size)
    feed.finish(collector)
    take()
    if reading < 0 and (better := feed.decoder.better_reading) is not None:
        return survey(file, convention, progress, better)

    passed = int(verdicts[0] + verdicts[_NOT_TIMED].sum())
    signal = {
        "pages": int(verdicts.sum()),
        "passed": passed,
        "rejected": dict(zip(CHECKS, verdicts[1:].tolist(), strict=True)),
        "satellites": [GPS_L1CA.satellite(prn) for prn in sorted(prns)],
        "first": gpstime.iso(span_ms[0] // 1000) if span_ms else None,
        "last": gpstime.iso(span_ms[1] // 1000) if span_ms else None,
    }
    position, reading = fixes.medians().get(0), feed.decoder.reading
    report = {
        "bytes": feed.offset,
        "skipped_bytes": feed.decoder.scanner.skipped_bytes,
        "blocks": feed.decoder.scanner.blocks(),
        "signals": {GPS_L1CA.name: signal} if signal["pages"] else {},
        "polarx2_words": {"convention": WORD_CONVENTIONS[reading % 3], "lowest_bit": reading // 3 * 2}
        if reading >= 0 and passed
        else None,
        "position": {key: round(value, 5) for key, value in position._asdict().items()} if position else None,
        "receiver": feed.decoder.scanner.receiver or None,
        "error": feed.fault or None,
    }
    return report | {"note": None if verdicts[0] else _why_unusable(report, feed.decoder.dater.needs_date)}


def _why_unusable(report: dict[str, Any], needs_date: bool) -> str:
    if needs_date:
        return "Its pages carry no full week number; give the date with --date YYYY-MM-DD."
    if not report["bytes"]:
        return "No bytes could be read." if report["error"] else "It is empty."
    if not report["blocks"]:
        return (
            f"Its {report['bytes']:,} bytes hold no SBF block or UBX frame. "
            "It may be NMEA, RTCM or RINEX, or recorded at the wrong baud rate."
        )
    if report["signals"]:
        signal = report["signals"][GPS_L1CA.name]
        counts = ", ".join(f"{check} {count:,}" for check, count in signal["rejected"].items() if count)
        return f"All its {signal['pages']:,} GPS L1 C/A pages were rejected ({counts})."
    common = sorted(report["blocks"].items(), key=lambda item: -item[1])
    listed = ", ".join(f"{block} x {count:,}" for block, count in common[:12])
    more = f" and {len(common) - 12} more kinds" if len(common) > 12 else ""
    other = f"{report['skipped_bytes']:,} other bytes"
    return f"It holds blocks {listed}{more}, and {other}, but no GPS L1 C/A page. {_ADVICE}"
