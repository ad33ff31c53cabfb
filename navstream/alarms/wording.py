"""Alarms and standing states in plain words."""

from navstream.alarms.timeline import Alarm

# By kind: a title, and what the satellite did.
_WORDS = {
    "untrackable": ("Signal lost", "could not be heard, though it was high in the sky"),
    "power-drop": ("Power drop", "faded by 20 dB or more"),
    "parity": ("Broken message", "sent pages that fail their check"),
    "iod-mismatch": ("Mismatched data set", "sent clock and orbit data that do not belong together"),
    "constant-bits": ("Constant bits", "sent only zeros or only ones in place of its data"),
    "default-data": ("Default data", "sent a filler pattern in place of its data"),
    "preamble": ("Wrong preamble", "began a subframe with the wrong bits"),
    "cross-correlation": ("Another satellite's data", "was received with the data of another satellite"),
    "health-change": ("Health changed", "changed the health that it announces"),
    "alert-flag": ("Alert flag", "set its alert flag, which warns that its range may be poor"),
    "no-accuracy": ("No accuracy promised", "stopped predicting its accuracy"),
    "dummy": ("Dummy message", "sent dummy pages in place of its data"),
    "alert-page": ("Alert page", "sent alert pages"),
    "clock-jump": ("Clock jump", "broadcast a clock that does not fit the one before"),
    "orbit-jump": ("Orbit jump", "broadcast an orbit that does not fit the one before"),
    "time-offset": ("Wrong time offset", "broadcast an offset to another time scale that does not fit"),
    "range-error": ("Range error", "was measured at another range than its message gives"),
}
TITLES = {kind: title for kind, (title, _) in _WORDS.items()}
_NAMED = 3


def title(kind: str) -> str:
    return "Health flag" if kind == "health" else TITLES.get(kind, kind)


def text(alarm: Alarm) -> str:
    kind, evidence, stations = alarm["kind"], alarm.get("evidence", {}), alarm["stations"]
    deed = _WORDS[kind][1] if kind in _WORDS else f"raised the alarm {kind}"
    if size_m := evidence.get("jump_m", evidence.get("size_m")):
        deed += f", by {abs(size_m):,.1f} m"
    if "health_before" in evidence:
        deed += f", from {evidence['health_before']} to {evidence['health']}"
    if signals := evidence.get("signals"):
        deed += f" ({', '.join(signals)})"
    seen = ", ".join(stations) if len(stations) <= _NAMED else f"{len(stations):,} stations"
    verdict = {
        "satellite": f"Confirmed by {seen}.",
        "station": f"Seen by {seen}, but other stations contradict it, so the fault is at the station.",
        "unknown": f"Seen by {seen}, and not confirmed.",
    }
    return f"{alarm['satellite']} {deed}. {verdict[alarm['blame']]}"
