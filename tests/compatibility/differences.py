"""Where today's results may differ from the release's, and how differences are found.

New files and new JSON keys are allowed, unless NAVSTREAM_TEST_STRICT=1. All else needs a row in CORRECTIONS.
"""

import gzip
import json
import os
from fnmatch import fnmatchcase
from itertools import zip_longest

import netCDF4
import numpy as np

STRICT = os.environ.get("NAVSTREAM_TEST_STRICT") == "1"

_DAY = "tec.json/stdout/days/*"
_TEC = ("tec/*.Cmn", "tec/*.Std", "tec/*.Bias", f"{_DAY}/vtec_m??_tecu")
_ESTIMATE = tuple(
    place
    for key in ("receiver_bias_estimate", "receiver_bias_uncertainty")
    for place in (f"{_DAY}/{key}_ns", f"tec/*.nc/{key}/values", f"measure_tec.json/variables/{key}/sha")
)
_BIAS = (
    *_TEC,
    f"{_DAY}/negative",
    f"{_DAY}/receiver_bias_ns",
    "tec/*.nc/[sv]tec/values",
    "tec/*.nc/receiver_bias/values",
)

# The case and the place, as shell patterns of what a failure prints, and why the release was wrong.
CORRECTIONS: list[tuple[str, str, str]] = [
    ("cases-day.zip", "*", "The release refused a recording in a zip."),
    ("*", "report.*map*", "The map trusted an almanac that was heard once above one that was repeated."),
    ("receivers-novatel*", "inspect.json/stdout/*", "The release took NovAtel's messages for noise."),
    ("receivers-novatel*", "*/stdout/unusable/*", "The release blamed NovAtel's messages on the baud rate."),
    *(
        ("receivers-novatel*", f"{step}.json/st[ad]*", "NovAtel's pages were not decoded.")
        for step in ("alarms-two", "process-records", "process-two", "rawbits", "report")
    ),
    *(
        ("receivers-sbf_mixed_nmea_rtcm.bin", place, "The release took RTCM's frames for noise.")
        for place in ("*/skipped_bytes", "*/note", "*/unusable/*")
    ),
    ("receivers-sbf_clean_12s.sbf", "rinex/*.rnx/receiver", "The header did not name the receiver."),
    ("commands", "/add-station/1/required", "With --caster, the stations' names come from the source table."),
    *(
        ("*", f"*signals/{signals}/unmasked/*", "Only GPS L1 C/A was masked, so no other ballot counted as unmasked.")
        for signals in ("GPS-L[25]*", "QZS-*", "GAL-*", "GLO-*", "BDS-*")
    ),
    *(
        ("*", f"*NAVBIT-{signals}.nc.gz/{key}", "The file's comment said that no elevation mask applies.")
        for signals in ("GPS-L[25]*", "QZS-*", "GAL-*", "GLO-*", "BDS-*")
        for key in ("comment", "sha256")
    ),
    ("*", "*products/alarms.json/sha256", "The file has gained keys; its content is compared too."),
    ("*", "*products/datasets.json/sha256", "The file has gained keys; its content is compared too."),
    ("cases-lossy_link.ubx", "*alarms*", "A link that loses bytes raised false alarms."),
    ("systems-gal_*", "*alarms*", "Only GPS was judged."),
    ("receivers-sbf_e6_b2b.sbf", "alarms*.json/*", "Only GPS was judged."),
    ("systems-gal_dummy.sbf", "*GAL-E5B*", "Pages of SBF signal 22 were dropped."),
    ("systems-gal_dummy.sbf", "rawbits.json/*/pages", "Pages of SBF signal 22 were dropped."),
    ("cases-qzss_l1cb.sbf", "rinex*", "QZSS's L1 C/B was dropped."),
    ("receivers-sbf_qzs_l6.sbf", "*/note", "L6 blocks were said to hold no page."),
    ("receivers-sbf_qzs_l6.sbf", "*/unusable/*", "L6 blocks were said to hold no page."),
    ("cases-cut_at_utc_midnight.ubx", "rinex.json/stdout/days", "Epochs just after midnight were dropped."),
    ("simulated-day", "rinex.json/stdout/days", "Epochs just after midnight were dropped."),
    ("screen-2007", "screen.json/stdout/problems", "Precise orbits of GLONASS were left out without a word."),
    ("screen-2009-091", "screen.json/stdout/problems", "Precise orbits of GLONASS were left out without a word."),
    ("screen-zero-clocks", "*", "A precise clock of zero was taken for a clock."),
    *(
        (case, "rinex/*.rnx/phases", "u-blox's generation 9 had the limit on the phase's deviation of generation 8.")
        for case in (
            "receivers-ubx_75s_rawx.ubx",
            "cases-f9p_phases.ubx",
            "cases-cut_at_utc_midnight.ubx",
            "cases-monday.ubx",
            "cases-tuesday.ubx",
        )
    ),
    *(
        (case, f"tec.json/{place}", "The release refused a valid file, or called it damaged.")
        for case, places in {
            "cases-rinex_212.24o": ("stdout/days", "stdout/failed"),
            "cases-l2_named_c2c.rnx": ("stdout/days", "stdout/failed"),
            "cases-crinex_31.crx": ("stdout/days", "stdout/problems"),
            "cases-end_of_file_line.rnx": ("stdout/problems",),
            "cases-last_blank_line_gone.24o": ("stdout/problems",),
        }.items()
        for place in ("status", *places)
    ),
    *(
        (case, place, why)
        for case, why in (
            ("cases-l2_mixed.rnx", "A satellite with other codes than most was dropped."),
            ("cases-last_blank_line_gone.24o", "The last epoch was dropped."),
        )
        for place in (*_TEC, "tec/*.nc/*/values", *(f"{_DAY}/{key}" for key in ("observations", "arcs", "rejected/*")))
    ),
    *(
        (case, place, "The plasmasphere passed for a part of the receiver's bias.")
        for case, places in (("*", _ESTIMATE), ("tec-2015", (*_BIAS, "tec/*.png")), ("tec-2020", _BIAS))
        for place in places
    ),
    ("tec-2015", f"{_DAY}/warnings/0", "A bias file may now serve other systems than GPS."),
    ("tec-2015", "tec/*.nc/warnings", "A bias file may now serve other systems than GPS."),
    ("*", "tec.json/stdout/failed/*/error", "TEC no longer needs L1 and L2, so the message names no carriers."),
    *(
        ("*", f"{step}.json/stdout/problems/0/message", "The list of formats that are read has grown.")
        for step in ("tec", "rinex")
    ),
    *(
        (f"receivers-{name}", f"tec.json/{place}", "The ephemerides in the receiver's own file were not used.")
        for name in ("novatel_oemv_2009.gps", "sbf_clean_12s.sbf")
        for place in ("status", "stdout/days", "stdout/failed")
    ),
    *(
        ("receivers-ubx_f9p_nmea.ubx", place, "Nothing said that a day's TEC was negative.")
        for place in (f"{_DAY}/warnings", "tec/*.nc/warnings")
    ),
]


def in_values(old, new, place="", strict=False):
    """Yields (place, what differs) for two values of JSON."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            if key in old and key in new:
                yield from in_values(old[key], new[key], f"{place}/{key}", strict)
            elif key in old or strict:
                yield f"{place}/{key}", "is gone" if key in old else "is new"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from in_values(*pair, f"{place}/{number}", strict)
    elif isinstance(old, list) and isinstance(new, list):
        lost, gained = [each for each in old if each not in new], [each for each in new if each not in old]
        yield place, f"had {len(old)} members and has {len(new)}; lost {lost!r:.300}, gained {gained!r:.300}"
    elif repr(old) != repr(new):  # so that NaN equals itself, and 1 is not 1.0
        yield place, f"was {old!r:.200} and is {new!r:.200}"


def _netcdf(name, content):
    """The attributes, and each variable's form; and each variable's values."""
    with netCDF4.Dataset("memory", memory=gzip.decompress(content) if name.endswith(".gz") else content) as file:
        file.set_auto_chartostring(False)
        file.set_auto_mask(False)
        own = file.variables.items()
        forms = {key: (vars(each), each.dimensions, each.dtype) for key, each in own}
        return vars(file) | forms, {key: each[...] for key, each in own}


def _in_netcdf(name, old, new, place):
    (old_forms, old_values), (new_forms, new_values) = _netcdf(name, old), _netcdf(name, new)
    yield from in_values(old_forms, new_forms, place, True)
    for key in sorted(old_values.keys() & new_values.keys()):
        was, now = old_values[key], new_values[key]
        if was.shape != now.shape:
            yield f"{place}/{key}/values", f"had the shape {was.shape} and has {now.shape}"
        elif was.tobytes() != now.tobytes():
            # Sums in another order may round TEC's last bit otherwise.
            is_tec = name.endswith(".nc") and was.dtype.kind == "f"
            if not (is_tec and np.allclose(was, now, rtol=3e-7, atol=1e-9, equal_nan=True)):
                yield f"{place}/{key}/values", "differ"


def _phases(content):
    """RINEX observations of ours as their receiver, their phases, and the rest. A phase is a signal's second field."""
    head, _, body = content.partition(b"END OF HEADER")
    before, label, after = head.partition(b"REC # / TYPE / VERS")
    phases, rest = [], [before[:-60], label, after]
    for line in body.split(b"\n"):
        fields = [] if line.startswith(b">") else [line[at : at + 16].strip() for at in range(3, len(line), 16)]
        phases.append(fields[1::4])
        del fields[1::4]
        rest.append((line[:3], {at: each for at, each in enumerate(fields) if each}) if fields else line)
    return {"receiver": before[-60:], "phases": phases, "rest": rest}


def in_files(old, new, place=""):
    """The same for two tables of files' contents by name."""
    for name in sorted(old | new):
        here = f"{place}{name}"
        if name not in new:
            yield here, "is gone"
        elif name not in old:
            yield from [(here, "is new")] if STRICT else []
        elif old[name] != new[name]:
            if name.endswith(".json"):
                found = list(in_values(json.loads(old[name]), json.loads(new[name]), here, STRICT))
                yield from found or ([(here, "is laid out differently")] if STRICT else [])
            elif name.endswith((".nc", ".nc.gz")) and "GPS-L1CA" not in name and not STRICT:
                yield from _in_netcdf(name, old[name], new[name], here)
            elif name.startswith("rinex/") and name.endswith("O.rnx") and not STRICT:
                was, now = _phases(old[name]), _phases(new[name])
                yield from ((f"{here}/{part}", "differ") for part in was if was[part] != now[part])
            elif STRICT or not name.endswith(".html"):  # a page's wording may change; its numbers are in the JSON
                pairs = enumerate(zip_longest(old[name], new[name]))
                at = next(at for at, (was, now) in pairs if was != now)
                yield here, f"from byte {at} was {old[name][at : at + 40]} and is {new[name][at : at + 40]}"


def unexplained(case, differences):
    return [
        f"{place} {what}"
        for place, what in differences
        if not any(fnmatchcase(case, cases) and fnmatchcase(place, places) for cases, places, _ in CORRECTIONS)
    ]
