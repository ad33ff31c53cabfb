"""The rules of health. Good health needs fresh data, so it expires by itself when nothing is heard."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from navstream.config.common import Thresholds
from navstream.health import causes
from navstream.health.causes import is_delivering, span
from navstream.health.facts import CentreFacts, StationFacts

LEVELS = ("ok", "warning", "critical")  # numbered as monitoring systems' exit codes
MUTED = "muted"
MIN_OUTVOTED = 5  # fewer may be bad luck
RIVALS_S = 900  # two agents replace each other's link at least twice a minute; a short visit stays in view this long


class Finding(NamedTuple):
    level: str
    kind: str
    station: str | None
    message: str


def overall(findings: Sequence[Finding]) -> str:
    return LEVELS[max((LEVELS.index(f.level) for f in findings if f.level != MUTED), default=0)]


def as_json(findings: Sequence[Finding]) -> dict[str, Any]:
    return {"status": overall(findings), "findings": [finding._asdict() for finding in findings]}


def state(station: StationFacts, kinds: Sequence[str], centre: CentreFacts) -> str:
    """Of the `kinds` of its findings, the first that is its own. An agent may share the daemon's disk."""
    shared = abs(station.status.disk_free_percent - centre.disk_free_percent) <= 1
    return next((kind for kind in kinds if not (shared and kind == "disk_filling")), "ok")


def of_daemon(
    stations: Sequence[StationFacts], centre: CentreFacts, limits: Thresholds, now_s: float, host_gps_s: int
) -> list[Finding]:
    delivering = [station for station in stations if is_delivering(station, limits, now_s)]
    findings = []
    if centre.folder_gone:
        text = "data_dir was deleted, moved or unmounted, and new data goes to an empty folder in its place."
        fix = "Stop the daemon, swap the old folder back in, start it, and `navstream import` the new raw files."
        findings.append(Finding("critical", "data_dir_gone", None, f"{text} {fix}"))
    if centre.voting_fault:
        text = f"Voting has stopped: {centre.voting_fault}. Check the disk under data_dir, and the daemon's log."
        findings.append(Finding("critical", "voting_stopped", None, text))
    elif not delivering and not (stations and all(station.outage is not None for station in stations)):
        findings.append(Finding("critical", "no_data", None, _no_data(stations, limits, now_s)))

    # A station that has stopped comes before any warning under which data still flows.
    stopped, sides = [], []
    for station in stations:
        level = "warning" if station.outage is None else MUTED
        # While voting has stopped nothing is known of the pages, and a station is not to blame for that.
        silent = not is_delivering(station, limits, now_s) and (station.link_fault or not centre.voting_fault)
        if silent or (station.link_fault and station.agent_stopped):
            kind, text = causes.at_daemon(station, limits, now_s)
            stopped.append(Finding(level, kind, station.name, text))
        sides += [Finding(level, kind, station.name, text) for kind, text in _side(station, limits, now_s)]

    # A backlog is old by nature, and says nothing of the clock.
    timed = [s for s in delivering if now_s - s.flow.valid_s <= limits.stale_after_s and not s.status.backlog_bytes]
    errors_s = [station.flow.clock_error_s(now_s, host_gps_s) for station in timed]
    problems = [
        *_disk_space(centre.disk_free_percent, limits, "data_dir", "Add space, or set keep_raw_days."),
        *_clock(sorted(errors_s, key=abs)[(len(errors_s) - 1) // 2] if errors_s else 0, limits, "daemon"),
        *_overdue(centre, limits),
        *_config(centre.config_fault),
    ]
    if centre.webhook_fault:
        text = f"Alarms do not reach the webhook ({centre.webhook_fault}). Check it and its address; they wait for it."
        problems.append(("webhook_failing", text))
    return findings + stopped + [Finding("warning", kind, None, text) for kind, text in problems] + sides


def _no_data(stations: Sequence[StationFacts], limits: Thresholds, now_s: float) -> str:
    what = " valid pages" if all(station.duty == "subframes" for station in stations) else ""
    if stations and all(causes.is_starting(station, limits, now_s) for station in stations):
        return f"No station is delivering{what} yet. The daemon is starting, and waits for them."
    fix = "Check this host's network, and the stations' own findings." if stations else "Add one to the config."
    return f"No station is delivering{what}. {fix}"


def of_agent(
    station: StationFacts, link_down_s: float, config_fault: str, limits: Thresholds, now_s: float
) -> list[Finding]:
    """`link_down_s` is for how long the link has been down. That loses nothing, so it is only a warning."""
    findings = []
    if not is_delivering(station, limits, now_s):
        kind, text = causes.at_recorder(station, limits, now_s)
        findings.append(Finding("critical", kind, station.name, text))
    problems = [*_side(station, limits, now_s), *_config(config_fault)]
    if station.link_fault and link_down_s > limits.stale_after_s:
        text = f"The link is down ({station.link_fault}). Check the network and the daemon; data waits in the spool."
        problems.insert(0, ("link_down", text))
    return findings + [
        Finding("critical" if k == "disk_failing" else "warning", k, station.name, t) for k, t in problems
    ]


def _side(station: StationFacts, limits: Thresholds, now_s: float) -> Iterator[tuple[str, str]]:
    """What can be wrong while good data still flows."""
    status, backlog = station.status, f"{station.status.backlog_bytes / 1e6:,.1f} MB"
    yield from _spools(station, limits, now_s)
    if station.store_fault:
        yield "files_refused", f"Its files are refused ({station.store_fault}). Check the disk under data_dir."
    if status.disk_fault:
        yield "disk_failing", f"Its recorder cannot write ({status.disk_fault}). Free or replace that disk now."
    if status.spool_limit_bytes and 100 * status.backlog_bytes > limits.spool_percent * status.spool_limit_bytes:
        share = f"{status.backlog_bytes / status.spool_limit_bytes:.0%}"
        yield "spool_filling", f"Unsent data fills {share} of the spool. Mend the link, or raise spool_limit_mb."
    if status.backlog_bytes > limits.backlog_mb * 1e6:
        yield "backlog", f"{backlog} wait to be sent. If that does not shrink, check the link and backlog_bytes_per_s."
    yield from _disk_space(status.disk_free_percent, limits, "spool_dir", "Free some, or lower keep_confirmed_s.")
    yield from _clock(status.clock_ahead_s - status.clock_behind_s, limits, "agent")
    outvoted, ballots = station.outvoted
    if outvoted >= MIN_OUTVOTED and 100 * outvoted > limits.outvoted_percent * ballots:
        text = f"{outvoted:,} of its {ballots:,} ballots of the last quarter hour were outvoted."
        yield "outvoted", f"{text} Check the receiver and antenna, and look for interference or spoofing."
    if now_s - station.lost_s < limits.loss_warning_s:
        yield "data_lost", f"Raw data was lost {span(now_s - station.lost_s)} ago. `navstream verify` lists the gaps."


def _spools(station: StationFacts, limits: Thresholds, now_s: float) -> Iterator[tuple[str, str]]:
    if now_s - station.rivals_s < RIVALS_S:
        text = f"Two agents use this name and replace each other's link, from {' and '.join(station.rivals)}."
        yield "two_agents", f"{text} Stop one, or give it a name of its own with `navstream add-station`."
    if now_s - station.copied_s < limits.loss_warning_s:
        text = f"A restored or cloned spool offered a file with another end {span(now_s - station.copied_s)} ago."
        fix = "`navstream verify` lists what may be missing. Leave spools out of backups and disk images."
        yield "spool_copied", f"{text} All that arrived is kept. {fix}"
    if size := station.status.stranded_bytes:
        old = station.status.stranded_station
        text = f"Its spool holds {size:,} unsent bytes of station {old}, which this agent does not send."
        fix = f"After a renaming, copy {old}_* to the daemon's host, and run `navstream import {station.name}=FOLDER`."
        yield "spool_stranded", f"{text} {fix} Then delete those files from the spool."


def _disk_space(free_percent: float, limits: Thresholds, where: str, fix: str) -> Iterator[tuple[str, str]]:
    if free_percent < limits.disk_free_percent:
        yield "disk_filling", f"The disk under {where} has {free_percent:.0f}% free. {fix}"


def _clock(error_s: float, limits: Thresholds, whose: str) -> Iterator[tuple[str, str]]:
    if limits.clock_error_s and abs(error_s) > limits.clock_error_s:
        text = f"The {whose}'s clock is {span(abs(error_s))} {'ahead of' if error_s > 0 else 'behind'} the data's time."
        yield "clock_wrong", f"{text} Check NTP on its host, unless this is a replay."


def _overdue(centre: CentreFacts, limits: Thresholds) -> Iterator[tuple[str, str]]:
    if late := sorted(date for date, seconds in centre.waiting_s.items() if seconds > limits.overdue_after_s):
        others = f", and {len(late) - 1} more" if late[1:] else ""
        cause = f" ({centre.publish_fault})" if centre.publish_fault else ""
        text = f"{late[0]} has waited {span(centre.waiting_s[late[0]])} to be published{others}{cause}."
        yield "day_overdue", f"{text} Check the archive's disk, and the daemon's log."
    if frozen := sorted(date for date, seconds in centre.frozen_s.items() if seconds < limits.loss_warning_s):
        text = f"{len(frozen)} day(s), from {frozen[0]}, cannot be revised, as files they were built from are gone."
        yield "day_frozen", f"{text} Import those from a backup; the log names them."


def _config(fault: str) -> Iterator[tuple[str, str]]:
    if fault:
        yield "config_refused", f"The last reload was refused, and the old config runs on. Mend it and reload: {fault}"
