"""Findings on certificates that run out, and on tokens that are being replaced."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from navstream.config.common import Thresholds
from navstream.gnss.gpstime import DAY_S
from navstream.health.causes import span
from navstream.health.facts import StationFacts
from navstream.health.findings import MUTED, Finding

EXPIRING, OLD_TOKEN, NEW_TOKEN = "certificate_expiring", "old_token", "new_token"


class Expiry(NamedTuple):
    end_unix_s: int
    key: str  # of the config
    path: str


def of_certificates(own: Sequence[Expiry], station: str | None, limits: Thresholds, unix_s: float) -> list[Finding]:
    """One finding for all, since a kind and a station name a series of the metrics."""
    due = [
        f"The certificate in {each.path} {_when(each.end_unix_s - unix_s)}."
        for each in sorted(own)
        if each.end_unix_s - unix_s < limits.certificate_days * DAY_S
    ]
    fix = "With an expired one no new connection can be made. Renew it, and reload."
    return [Finding("warning", EXPIRING, station, " ".join([*due, fix]))] if due else []


def of_agents(stations: Sequence[StationFacts], limits: Thresholds, unix_s: float) -> Iterator[Finding]:
    for station in stations:
        if 0 < (end_unix_s := station.status.certificate_end_unix_s) < unix_s + limits.certificate_days * DAY_S:
            text = f"A certificate of its agent {_when(end_unix_s - unix_s)}. `navstream check` there names the file."
            yield Finding("warning" if station.outage is None else MUTED, EXPIRING, station.name, text)


def of_overlap(station: str, mark: str, uses_new: bool) -> Finding:
    """`replace-token --finish` looks for the kind, and for the new token's mark in the text."""
    if uses_new:
        text = f"It uses its new token ({mark}), but the old one is still valid."
        return Finding("warning", NEW_TOKEN, station, f"{text} Run `navstream replace-token {station} --finish`.")
    text = f"It is not connected with its new token ({mark}), and the old one is still valid."
    return Finding("warning", OLD_TOKEN, station, f"{text} Give the new one to its agent, and reload that.")


def _when(left_s: float) -> str:
    return f"expires in {span(left_s)}" if left_s >= 0 else f"expired {span(-left_s)} ago"
