"""Alarms about what valid subframes say: cross-correlation, alert-flag, iod-mismatch and health-change."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from navstream.alarms.window import CORE, FRAME, NONE, SATELLITES, WIDTH, Condition, Evidence, Flags, Window, shifted
from navstream.gnss import lnav
from navstream.gnss.signals import GPS_L1CA

_ALERT = lnav.Field(((48, 48),))
_MIXERS = np.random.default_rng(0).integers(1 << 62, size=9, dtype=np.uint64) * np.uint64(2) + np.uint64(1)


@dataclass
class Memory:
    """What the day so far has shown of each satellite."""

    payloads: NDArray[np.uint64] = field(default_factory=lambda: np.zeros((SATELLITES, 4), np.uint64))  # by subframe
    impostors: Flags = field(default_factory=lambda: np.zeros(SATELLITES, bool))
    health: NDArray[np.int64] = field(default_factory=lambda: np.full(SATELLITES, NONE))
    former_health: NDArray[np.int64] = field(default_factory=lambda: np.full(SATELLITES, NONE))
    changed_slot: NDArray[np.int64] = field(default_factory=lambda: np.full(SATELLITES, NONE))


def conditions(window: Window, filled: Flags, memory: Memory) -> Iterator[Condition]:
    """`filled` marks the rows that hold filler. Neither those nor another satellite's bits raise further alarms."""
    usable = window.valid & ~filled
    owner = _true_owners(window, usable, memory)
    usable &= owner == NONE
    page = window.page

    def whose(*place: int) -> Evidence:
        return window.bits(*place) | {"bits_of": GPS_L1CA.satellite(int(owner[page[place]]) + 1)}

    if (owner != NONE).any():
        yield Condition("cross-correlation", (owner != NONE)[page], usable[page], whose)
    if (alert := window.valid & (owner == NONE) & (window.field(_ALERT) > 0)).any():
        yield Condition("alert-flag", alert[page], (window.valid & ~alert)[page], window.bits)
    yield _mismatches(window, usable)
    yield from _health(window, usable, memory)


def _true_owners(window: Window, usable: Flags, memory: Memory) -> NDArray[np.int64]:
    """By row: the satellite that really sent it, if that is another one.

    No two satellites share an orbit, so subframes 2 and 3 decide. The owner is the one that sent these bits before,
    else the one not already known to be false, else the one that more stations name.
    """
    payload = window.sent[:, 2:].astype(np.uint64) @ _MIXERS[:8]
    key = payload + window.slot.astype(np.uint64) * _MIXERS[8]
    rows = np.flatnonzero(usable & (window.votes > 0) & (window.subframe >= 2) & (window.subframe <= 3))
    rows = rows[np.lexsort((key[rows], window.slot[rows]))]
    starts = np.flatnonzero(np.r_[True, key[rows[1:]] != key[rows[:-1]]])[: len(rows)]
    satellite, ends = window.satellite[rows], np.r_[starts[1:], len(rows)]
    shared = np.minimum.reduceat(satellite, starts) != np.maximum.reduceat(satellite, starts) if len(rows) else starts

    owner = np.full(len(usable), NONE)
    for start, end in zip(starts[shared], ends[shared], strict=True) if len(rows) else ():
        group = rows[start:end]
        slot, number, names = int(window.slot[group[0]]), int(window.subframe[group[0]]), window.satellite[group]
        before = window.winner[names, max(slot - FRAME, 0)]
        known = np.where(before == NONE, memory.payloads[names, number], payload[before]) == payload[group]
        false = np.where(before == NONE, memory.impostors[names], owner[before] != NONE)
        false |= memory.impostors[names] & (slot < CORE.start)
        rank = ((known & ~false) * 2 + ~false) << 32 | window.votes[group]
        best = np.unique(names[rank == rank.max()])
        for row, name in zip(group, names, strict=True):
            if len(others := best[best != name]):
                owner[row] = others[0]

    # Two clocks can be alike, so subframe 1 counts only ahead of a subframe 2 that does.
    for row in np.flatnonzero((owner != NONE) & (window.subframe == 2)):
        first = usable & (window.slot == window.slot[row] - 1)
        theirs = payload[first & (window.satellite == owner[row])]
        owner[first & (window.satellite == window.satellite[row]) & np.isin(payload, theirs)] = owner[row]

    won = window.winner[:, : CORE.stop]
    for number in (2, 3):
        latest = _last(won[:, number - 1 :: FRAME])
        true = (latest != NONE) & (owner[latest] == NONE)
        memory.payloads[true, number] = payload[latest[true]]
        memory.impostors[latest != NONE] = ~true[latest != NONE]
    return owner


def _last(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each satellite the last that is not NONE."""
    return np.take_along_axis(rows, -1 - (rows[:, ::-1] != NONE).argmax(axis=1, keepdims=True), 1)[:, 0]


def _mismatches(window: Window, usable: Flags) -> Condition:
    """A new data set changes each issue number once. So a mismatch is a number that lies between two equal others."""
    fields = lnav.SUBFRAME_1["iodc"], lnav.SUBFRAME_2["iode"], lnav.SUBFRAME_3["iode"]
    issue = np.full(len(usable), NONE, np.int16)
    for number, its_field in enumerate(fields, 1):
        rows = usable & (window.subframe == number)
        issue[rows] = lnav.read_integers(window.source[rows], its_field) % 256
    own = issue[window.page]
    seen, agrees, other = np.zeros(window.shape, bool), np.zeros(window.shape, bool), np.zeros_like(own)
    for back in range(1, FRAME):
        before, after = shifted(own, back, NONE), shifted(own, back - FRAME, NONE)
        steady = (own != NONE) & (before != NONE) & (before == after)
        # Only IODC against IODE: subframe 1 against either of the others, and they against it.
        steady &= (np.arange(WIDTH) % FRAME == 0) | (np.arange(WIDTH) % FRAME == back)
        differs = steady & (own != before)
        seen, agrees, other = seen | differs, agrees | steady, np.where(differs, before, other)

    def numbers(*place: int) -> Evidence:
        names = ("iodc_low_bits", "iode") if place[2] % FRAME == 0 else ("iode", "iodc_low_bits")
        return window.bits(*place) | dict(zip(names, (int(own[place]), int(other[place])), strict=True))

    return Condition("iod-mismatch", seen, agrees & ~seen, numbers)


def _health(window: Window, usable: Flags, memory: Memory) -> Iterator[Condition]:
    """The satellite's health has changed once no station shows the old one. The alarm lasts while it is unhealthy."""
    health = np.where(usable & (window.subframe == 1), window.field(lnav.SUBFRAME_1["health"]), NONE)
    slots = np.arange(CORE.start, CORE.stop, FRAME)
    shown, voted = health[window.page[..., slots]], health[window.winner[:, slots]]
    first = voted[np.arange(SATELLITES), (voted != NONE).argmax(axis=1)]
    memory.health = np.where(memory.health == NONE, first, memory.health)
    unhealthy = (memory.changed_slot != NONE) & (memory.health > 0)
    if not unhealthy.any() and ((shown == NONE) | (shown == memory.health[:, None, None])).all():
        return

    changed, dissent, assent = (np.zeros(window.shape, bool) for _ in range(3))
    episode, former, current = (np.zeros((SATELLITES, WIDTH), np.int64) for _ in range(3))
    for frame, slot in enumerate(slots.tolist()):
        now, new = shown[..., frame], voted[:, frame]
        turns = (new != NONE) & ~(now == memory.health[:, None]).any(axis=1)
        memory.former_health = np.where(turns, memory.health, memory.former_health)
        memory.health = np.where(turns, new, memory.health)
        memory.changed_slot = np.where(turns, window.first_slot + slot, memory.changed_slot)
        assent[..., slot] = (now != NONE) & (now == memory.health[:, None])
        dissent[..., slot] = (now != NONE) & ~assent[..., slot] & (memory.health != NONE)[:, None]
        changed[..., slot] = assent[..., slot] & (turns | (memory.changed_slot != NONE) & (memory.health > 0))[:, None]
        episode[:, slot], former[:, slot], current[:, slot] = memory.changed_slot, memory.former_health, memory.health

    def change(old: NDArray[np.int64], satellite: int, station: int, slot: int) -> Evidence:
        new = int(health[window.page[satellite, station, slot]])
        return window.bits(satellite, station, slot) | {"health_before": int(old[satellite, slot]), "health": new}

    yield Condition("health-change", changed, np.zeros_like(changed), lambda *place: change(former, *place), episode)
    yield Condition("health-change", dissent, assent, lambda *place: change(current, *place))
