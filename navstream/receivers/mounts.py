"""Chooses stations among a caster's mount points, and names them."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from navstream.receivers.source_table import Mount

_NAME_LENGTH = 32
_IN_A_URL = re.compile(r"""(?!.*[?#/])[!-~]{1,100}""")
_LONG_NAME = re.compile(r"([A-Z0-9]{4}\d\d[A-Z]{3})\d?")  # as in RINEX 3, and then the stream's number


class Wish(NamedTuple):
    """A mount point must meet one of each kind that is given, in any letter case."""

    patterns: Sequence[str] = ()
    formats: Sequence[str] = ()  # or their beginnings
    countries: Sequence[str] = ()

    def admits(self, mount: Mount) -> bool:
        return (
            any(fnmatch.fnmatchcase(mount.name.upper(), each.upper()) for each in self.patterns or "*")
            and _squeezed(mount.format).startswith(tuple(map(_squeezed, self.formats or [""])))
            and (not self.countries or mount.country.upper() in map(str.upper, self.countries))
        )


class Choice(NamedTuple):
    station: str
    mount: Mount
    same_as: str | None  # the station that has another stream of this receiver


def choose(
    mounts: Sequence[Mount], wish: Wish, taken: Collection[str], present: Mapping[str, str], known: Mapping[str, str]
) -> tuple[list[Choice], list[tuple[Mount, str]]]:
    """The new stations, and the wished-for mount points that are left out, each with the reason.

    `taken` are the config's stations. `present` has the voters that read this caster, by mount point, and `known`
    those that read any caster, by `long_name`.
    """
    chosen, left_out, names, seen, numbers = [], [], set(taken), set[str](), Counter[str]()
    receivers = {_receiver(mount): present[mount.name] for mount in mounts if mount.name in present}
    receivers.update(known.items())
    for mount in filter(wish.admits, mounts):
        if reason := "it is listed twice" if mount.name in seen else _objection(mount, present):
            left_out.append((mount, reason))
        else:
            names.add(name := _new_name(mount.name, names, numbers))
            first = receivers.setdefault(_receiver(mount), name)
            chosen.append(Choice(name, mount, None if first == name else first))
        seen.add(mount.name)
    return chosen, left_out


def long_name(mount: str) -> str:
    """The station's nine characters, which mean the same at every caster. Empty for a name of another form."""
    return match[1] if (match := _LONG_NAME.fullmatch(mount.upper())) else ""


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.upper())


def _objection(mount: Mount, present: Collection[str]) -> str:
    if mount.name in present:
        return "it is in the config already"
    if not _IN_A_URL.fullmatch(mount.name):
        return "its name cannot stand in a URL"
    if mount.computed:
        return "it is computed by a network, and no receiver's own"
    return "it needs the client's position" if mount.needs_position else ""


def _receiver(mount: Mount) -> object:
    """Two streams of one receiver must not count as two witnesses."""
    return long_name(mount.name) or ((mount.name[:4].upper(), mount.near_deg) if mount.near_deg else (mount.name,))


def _new_name(mount: str, taken: Collection[str], numbers: Counter[str]) -> str:
    """`numbers` has the suffixes tried so far, by the beginning of a name, so that many alike stay quick."""
    stem = re.sub("[^A-Z0-9_-]", "_", mount.upper()).lstrip("_-") or "MOUNT"
    name, short = stem[:_NAME_LENGTH], stem[: _NAME_LENGTH - 6]
    while name in taken:
        numbers[short] += 1
        name = f"{short}-{numbers[short] + 1}"
    return name
