"""The running count of witnesses, against a count from the whole history."""

import random

from navstream.pipeline.live.dates import FRESH_S, RECENT_S, Witnesses, near

TODAY = 16_000


def test_the_counts_are_those_of_the_whole_history():
    rng, witnesses, history, now_s, doubts = random.Random(1), Witnesses(), [], 0, 0
    for _ in range(600):
        now_s += rng.choice([0, 1, 30, 100])
        voter, day = rng.choice("ABCDEF"), TODAY + rng.choice([0, 0, -1, -7, -8, -9])
        witnesses.heard(voter, day, now_s)
        history.append((voter, day, now_s))
        others = [each for each in history[-60:] if each[0] != voter]
        alike = len({name for name, its, time_s in others if near(its, day) and now_s - time_s <= RECENT_S})
        assert witnesses.alike(voter, day, now_s) == alike
        latest = {name: (its, time_s) for name, its, time_s in others}.values()
        present = sum(near(its, TODAY) and now_s - time_s <= FRESH_S for its, time_s in latest)
        if present and not near(day, TODAY):
            doubt = witnesses.doubt(voter, day, True, TODAY, now_s)
            assert (doubt is not None) == (present >= alike)
            doubts += doubt is not None
    assert doubts > 10
