"""The ephemerides that stations relay in RTCM. No satellite's parity vouches for them, so other stations must.

A set that one voter alone has relayed is `lone`. It serves only while there is no other, and confirms no event.
"""

import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np

from navstream.config.network import Rules
from navstream.formats import rtcm_orbits
from navstream.gnss import ranging, systems
from navstream.gnss.columns import Columns, Floats, Integers, join, take
from navstream.gnss.datasets import versions
from navstream.gnss.ephemerides import Ephemerides
from navstream.ranging.estimator import WITNESSES

MAX_MESSAGES = 100_000  # that one voter is the first to give; a day of all systems has about 12,000
_UPLOAD_S = 300  # by which an upload's toe may lie before that of the set which it replaces
_SLACK_S = 60  # by which a set may come before it is valid


class Relayed:
    """Of each message it keeps the first two voters, so that a large network needs no more than a small one."""

    def __init__(self, most: int = MAX_MESSAGES) -> None:
        self._heard: dict[bytes, dict[str, int]] = {}  # by message and voter: GPS seconds
        self._firsts, self._most = Counter[str](), most
        self.dropped = 0
        self.changed = False

    def add(self, station: str, messages: Iterable[tuple[bytes, int]], rules: Rules) -> None:
        """Each message with the time at which it came."""
        voter, say = rules.voter(station), rules.says.get(station)
        for message, time_s in messages:
            if say and (not say.votes or any(start_s <= time_s < end_s for start_s, end_s in say.exclude)):
                continue
            if (heard := self._heard.get(message)) is None:
                if self._firsts[voter] >= self._most:
                    self.dropped += 1
                    continue
                self._firsts[voter] += 1
                heard = self._heard[message] = {}
            if time_s < heard.get(voter, time_s + 1) and (len(heard) < WITNESSES or time_s < max(heard.values())):
                heard[voter], self.changed = time_s, True
                if len(heard) > WITNESSES:
                    del heard[max(heard, key=heard.__getitem__)]

    def keep_near(self, time_s: int, reach_s: int) -> None:
        kept = {text: heard for text, heard in self._heard.items() if abs(min(heard.values()) - time_s) <= reach_s}
        self._heard, self._firsts = kept, Counter(next(iter(heard)) for heard in kept.values())

    def data_sets(self) -> Ephemerides:
        """Each sound set once, with `first_s`, and with `vouched_s`: when a second voter gave it, or infinity."""
        self.changed = False
        if not self._heard:
            return Ephemerides()
        numbers = {voter: n for n, voter in enumerate({voter for heard in self._heard.values() for voter in heard})}
        pairs = [list(itertools.islice(itertools.cycle(heard.items()), WITNESSES)) for heard in self._heard.values()]
        voter = np.array([[numbers[name] for name, _ in pair] for pair in pairs])
        time_s = np.array([[heard_s for _, heard_s in pair] for pair in pairs], float)
        orbits = {message: [1000 * min(heard.values())] for message, heard in self._heard.items()}
        table = rtcm_orbits.ephemerides(orbits, 0).sound()
        parts = {key: sets for key, sets in table.parts.items() if key in ranging.RANGING}
        return Ephemerides(
            {key: _counted(key, sets, voter[sets["line"]], time_s[sets["line"]]) for key, sets in parts.items()}
        )


def _counted(key: ranging.Key, sets: Columns, voter: Integers, time_s: Floats) -> Columns:
    """Receivers differ in fields that no range depends on, so sets are compared by the others."""
    rule, zeros = ranging.RANGING[key], np.zeros(len(voter))
    content = [sets[name] for name in ("prn", "toe_s", "toc_s", *rule.content) if name in sets]
    content += [systems.message_named(*key).is_healthy(sets), ranging.limit_m(key, sets), *rule.delays_s(sets).values()]
    first, version, _ = versions(np.column_stack([zeros + column for column in content]))
    version, voter, time_s = np.repeat(version, WITNESSES), voter.ravel(), time_s.ravel()
    order = np.lexsort((time_s, version))
    earliest = order[np.unique(version[order], return_index=True)[1]]
    vouched_s, other = np.full(len(first), np.inf), voter != voter[earliest][version]
    np.minimum.at(vouched_s, version[other], time_s[other])
    return take(sets, first) | {"first_s": time_s[earliest], "vouched_s": vouched_s}


def completed(voted: Ephemerides, relayed: Ephemerides) -> Ephemerides:
    """The sets from the pages, and those of `Relayed.data_sets` where they are newer or the only ones."""
    parts = dict(voted.parts)
    for key, sets in relayed.parts.items():
        valid_from_s, until_s = (sets["toe_s"] + side for side in systems.message_named(*key).valid_s)
        sets = sets | {"until_s": until_s.astype(float), "lone": np.zeros(len(until_s), bool)}
        earliest_s = valid_from_s - _SLACK_S
        known = _newest(take(sets | {"ttom_s": np.maximum(sets["vouched_s"], earliest_s)}, sets["vouched_s"] < until_s))
        if (pages := parts.get(key)) is not None:
            pages = pages | {"ttom_s": ranging.sent_s(key, pages), "until_s": ranging.until_s(key, pages)}
            pages["lone"] = np.zeros(len(pages["prn"]), bool)
            newer = known["toe_s"] > _on_air(key, pages, known, "toe_s") + _UPLOAD_S
            known = join([{name: pages[name] for name in known if name in pages}, take(known, newer)])
        lone = sets | {"ttom_s": np.maximum(sets["first_s"], earliest_s), "lone": ~sets["lone"]}
        for _ in range(2):  # it waits for the end of the set that it finds on air, and of that one's successor
            lone["ttom_s"] = np.maximum(lone["ttom_s"], _on_air(key, known, lone, "until_s") + 1)
        free = lone["ttom_s"] > _on_air(key, known, lone, "until_s")
        lone = _newest(take(lone, free & (lone["ttom_s"] < np.minimum(sets["vouched_s"], until_s))))
        if len((both := join([known, lone]))["prn"]):
            parts[key] = both
    return Ephemerides(parts)


def _on_air(key: ranging.Key, sets: Columns, others: Columns, column: str) -> Floats:
    """For each of the others, that column of the set on air when it takes over; minus infinity if there is none."""
    return np.asarray(np.r_[sets[column], -np.inf][ranging.on_air(key, sets, others["prn"], others["ttom_s"])])


def _newest(sets: Columns) -> Columns:
    """Without those that came after a later one, as receivers go on sending the set of a satellite's last pass."""
    sets = take(sets, np.lexsort((-sets["toe_s"], sets["ttom_s"], sets["prn"])))
    places = (sets["prn"].astype(np.int64) << 40) + sets["toe_s"]
    return take(sets, places >= np.maximum.accumulate(places) - _UPLOAD_S)
