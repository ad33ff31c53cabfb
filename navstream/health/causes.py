"""Why a station does not deliver: the first stage at which its data stops, and the advice that fits it."""

from navstream.config.common import Thresholds
from navstream.health.facts import NEVER, StationFacts

UNTRIED = "not yet connected"  # the fault of a link or a source before its first attempt has ended
FILE_S = 960  # by then a station has ended its open file
FIRST_PAGE_S = 30  # a receiver that sends anything has sent a page by then

_SOURCE_ADVICE = {
    "serial": "Check its power, its cable and the device named in source.",
    "tcp": "Check its power, the network to it, and the host and port in source.",
    "ntrip": "Check the caster's host and port in source, and whether the caster is up.",
    "": "Check the receiver, and the source in its agent's config.",
}
_CASTER_ADVICE = {  # by a part of the fault
    "user or password": "Check the user in source, and the password in password_file.",
    "does not let this user": "Ask the caster's operator for access to this mount point.",
    "no such mount point": "Check its name in the caster's source table; a station that is off is often not listed.",
    "silent for": "The caster answers, so ask the station's operator. A mount point that needs a position is not read.",
    "ended the stream": "Ask the caster's operator whether the station is off, or this user has too many connections.",
    "certificate": "Check the caster's host name in source, and source_ca_file.",
}


def span(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def is_delivering(station: StationFacts, limits: Thresholds, now_s: float) -> bool:
    return now_s - station.unread_s - station.delivered_s <= limits.stale_after_s


def is_starting(station: StationFacts, limits: Thresholds, now_s: float) -> bool:
    """It has not had the time to deliver, and nothing is known to be wrong."""
    flow, status, age_s = station.flow, station.status, now_s - station.started_s
    if age_s > limits.stale_after_s or station.delivered_s != NEVER or station.store_fault or status.disk_fault:
        return False
    if {station.link_fault, status.receiver_fault} - {"", UNTRIED}:
        return False
    return flow.bytes_s == NEVER or (flow.frames_s != NEVER and flow.pages_s == NEVER and age_s < FIRST_PAGE_S)


def condition(station: StationFacts, limits: Thresholds, now_s: float) -> str:
    """In one word: starting, disconnected, delivering or failing."""
    if is_starting(station, limits, now_s):
        return "starting"
    if station.link_fault:
        return "disconnected"
    return "delivering" if is_delivering(station, limits, now_s) else "failing"


def at_daemon(station: StationFacts, limits: Thresholds, now_s: float) -> tuple[str, str]:
    """The kind of the finding, and its message."""
    if station.link_fault:
        return "link_down", link_down(station, limits, now_s)
    if station.store_fault or station.status.disk_fault:
        return "data_held", "Its data is held up by a disk. See to that first."
    if now_s - station.copied_s < FILE_S and not station.status.receiver_fault:
        return "data_held", "A copy of its spool may have ended its open file early. The rest counts once that ends."
    return at_recorder(station, limits, now_s)


def at_recorder(station: StationFacts, limits: Thresholds, now_s: float) -> tuple[str, str]:
    kind, text = _stage(station, now_s - station.unread_s - limits.stale_after_s, now_s)
    if is_starting(station, limits, now_s):
        awaited = "data has" if station.flow.bytes_s == NEVER else "pages or observations have"
        return kind, f"Starting: its first {awaited} not arrived yet."
    # Only the first release's agent does not tell its source. It names RTCM's files .raw, and those are not decoded.
    if kind in ("no_pages", "no_observations") and not station.source and station.flow.observed_s == NEVER:
        text += " If the stream is RTCM 3, upgrade its agent."
    return kind, text


def link_down(station: StationFacts, limits: Thresholds, now_s: float) -> str:
    if is_starting(station, limits, now_s):
        return "Starting: its agent has not connected yet. A running agent does so within a minute, and loses nothing."
    if station.agent_stopped:
        start = f"`systemctl start navstream-agent@{station.name}`"
        return f"Disconnected: its agent was stopped, and records nothing. Start it, as with {start}."
    if "token" in station.link_fault:
        fix = "Give its agent the same station name and token as the daemon has."
    else:
        fix = "Check the station's power and network, that its agent runs, and the agent's log."
    return f"The link is down ({station.link_fault}). {fix} A running agent loses nothing."


def _stage(station: StationFacts, since_s: float, now_s: float) -> tuple[str, str]:
    flow, duty, fault = station.flow, station.duty, station.status.receiver_fault
    source = station.source or ("ntrip" if "caster" in fault else "")
    if flow.bytes_s < since_s:
        since = "" if flow.bytes_s == NEVER else f" for {span(now_s - flow.bytes_s)}"
        sender, fix = "receiver", _SOURCE_ADVICE.get(source, _SOURCE_ADVICE[""])
        if source == "ntrip":
            sender, fix = "caster", next((text for part, text in _CASTER_ADVICE.items() if part in fault), fix)
        return "receiver_silent", f"The {sender} has sent nothing{since}{f' ({fault})' if fault else ''}. {fix}"
    if flow.frames_s < since_s:
        fix = {"ntrip": "Check the mount point's format.", "tcp": "Switch on binary output."}.get(
            source, "Check the baud rate, and switch on binary output."
        )
        text = "Bytes arrive, but no SBF, UBX, NovAtel or RTCM 3."
        return "no_frames", f'{text} {fix} To record another format as it is, set delivers = "bytes".'
    ask = "Ask the station's operator to" if source == "ntrip" else "Check the antenna, and"
    if duty == "observations":
        text = "Messages arrive, but no new observations."
        return "no_observations", f'{text} {ask} switch them on. For a stream that has none, set delivers = "bytes".'
    if flow.pages_s < since_s or (duty == "pages" and not station.wants_gps):
        if duty == "subframes" and flow.others_s >= since_s:
            text = "Pages of other signals arrive, but none of GPS L1 C/A."
            return "no_pages", f'{text} {ask} switch on GPS. If none are meant to come, set delivers = "pages".'
        what = "pages of GPS L1 C/A" if duty == "subframes" else "valid pages of the signals that are wanted"
        fix = 'If only observations are meant to come, set delivers = "observations".'
        return "no_pages", f"Blocks arrive, but no {what}. {ask} switch on raw navigation output. {fix}"
    fix = "Check the antenna and word_convention. A receiver that strips the parity needs vote_without_parity."
    return "no_valid_pages", f"Pages arrive, but none is valid and new. {fix}"
