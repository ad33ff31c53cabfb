"""What is known of a station at one moment. Times named `_s` are of a monotonic clock unless they are spans."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from navstream.gnss.signals import GPS_L1CA, Signal
from navstream.link.messages import Status

NEVER = -math.inf


@dataclass
class Flow:
    """When each stage of decoding last gave something. The first stage that has stopped is the cause."""

    bytes_s: float = NEVER
    frames_s: float = NEVER
    pages_s: float = NEVER
    valid_s: float = NEVER
    latest_ms: int | None = None  # GPS time in the stream, as of `valid_s`
    received_bytes: int = 0
    receiver: str = ""
    others_s: float = NEVER  # pages of any signal but GPS L1 C/A, which `pages_s` and `valid_s` are of
    observed_s: float = NEVER
    observed_ms: int | None = None  # GPS time of the newest epoch of RTCM, as of `observed_s`
    has_rtcm: bool = False

    def note(self, now_s: float, size: int, frames: bool, pages: bool) -> None:
        self.received_bytes += size
        self.bytes_s = now_s if size else self.bytes_s
        self.frames_s = now_s if frames else self.frames_s
        self.pages_s = now_s if pages else self.pages_s

    def note_rest(self, now_s: float, others: bool, epochs: bool, rtcm: bool) -> None:
        self.others_s = now_s if others else self.others_s
        self.observed_s = now_s if epochs else self.observed_s
        self.has_rtcm = rtcm if rtcm or epochs else self.has_rtcm

    def clock_error_s(self, now_s: float, host_gps_s: int) -> float:
        """How far the host clock was ahead of the stream when the last valid page came."""
        return 0 if self.latest_ms is None else host_gps_s - (now_s - self.valid_s) - self.latest_ms / 1000


@dataclass
class StationFacts:
    name: str
    flow: Flow
    link_fault: str = ""  # empty while it is up, and for a bare receiver
    status: Status = field(default_factory=Status)  # the recorder's own account, while it is current
    store_fault: str = ""  # why the daemon refuses its files
    outvoted: tuple[int, int] = (0, 0)  # recent ballots: outvoted, and all
    losses: int = 0
    lost_s: float = NEVER
    outage: str | None = None  # the reason of a planned one
    copies: int = 0  # files that a restored or cloned spool has offered with another end
    copied_s: float = NEVER
    rivals: tuple[str, str] = ("", "")  # the addresses of two agents under its name
    rivals_s: float = NEVER
    agent_version: str = ""
    agent_stopped: bool = False  # it has said goodbye, unlike one whose link was cut
    delivers: str = "auto"  # as the config says
    source: str = ""  # "serial", "tcp" or "ntrip"; empty if it is not known
    started_s: float = NEVER  # since when this service has had the station
    unread_s: float = 0  # for so long the vote has been busy, as with publishing, and has not looked at its data
    wants_gps: bool = True  # whether the config's signals include GPS L1 C/A
    wanted: tuple[int, float] | None = None  # valid pages of the config's signals, and when the last came; None: any

    @property
    def duty(self) -> str:
        """What it is judged by: "subframes" of GPS L1 C/A, "pages" of any signal, "observations" or "bytes"."""
        if self.delivers != "auto":
            return self.delivers
        if self.flow.has_rtcm and max(self.flow.pages_s, self.flow.others_s) == NEVER:
            return "observations"
        return "subframes" if self.wants_gps else "pages"

    @property
    def delivered_s(self) -> float:
        """When it last did its duty."""
        flow, duty = self.flow, self.duty
        if duty == "subframes":
            return flow.valid_s
        if duty == "pages":
            return self.wanted[1] if self.wanted else max(flow.valid_s, flow.others_s)
        return flow.observed_s if duty == "observations" else flow.bytes_s

    def expect(self, delivers: str, signals: Collection[Signal], verdicts: Any) -> None:
        """After `flow` is set. `verdicts` is None, or an array of its pages by signal and verdict, the valid first."""
        self.delivers, self.wants_gps = delivers, GPS_L1CA in signals
        if self.duty == "pages":
            count = 0 if verdicts is None else int(verdicts[[signal.number for signal in signals], 0].sum())
            before, time_s = self.wanted or (0, NEVER)
            self.wanted = count, max(self.flow.valid_s, self.flow.others_s) if count and count != before else time_s

    def note_losses(self, count: int, now_s: float) -> None:
        if count > self.losses:
            self.losses, self.lost_s = count, now_s

    def note_copies(self, count: int, now_s: float) -> None:
        if count > self.copies:
            self.copies, self.copied_s = count, now_s


@dataclass
class CentreFacts:
    disk_free_percent: float = 100
    voting_fault: str = ""
    waiting_s: dict[str, float] = field(default_factory=dict)  # by date: how long a past day has been unpublished
    frozen_s: dict[str, float] = field(default_factory=dict)  # by date: how long ago a revision was refused
    publish_fault: str = ""
    config_fault: str = ""
    webhook_fault: str = ""
    folder_gone: bool = False  # data_dir is no longer the folder that the daemon started on
