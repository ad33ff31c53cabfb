import numpy as np

from navstream.gnss.columns import take
from navstream.gnss.geodesy import Position
from navstream.simulate import blocks, constellation, observing
from navstream.simulate.schedule import SET_S
from navstream.simulate.station import elevation_deg

CUTOVER_S = constellation.EPOCH_S + 12 * SET_S
SCHEDULE = constellation.MESSAGE.schedule


def phase_m(place, prn, time_s, set_of_s):
    """Without noise or slips."""
    sets, zeros = take(*SCHEDULE.on_air(prn, set_of_s)), np.zeros(len(prn))
    settings = observing.Observing(1, 0, 0)
    seen = observing.measure(SCHEDULE, sets, prn, time_s, zeros, zeros + 45, place, settings, np.zeros((len(prn), 4)))
    return seen.l1_cycles * blocks.WAVELENGTHS_M[0]


def test_ranges_do_not_jump_at_a_cutover_and_stay_well_within_the_limit_of_the_set_that_a_receiver_holds(monkeypatch):
    place, span_s = Position(20, 100, 0), CUTOVER_S + np.arange(-150, 150)
    high = [prn for prn in constellation.PRNS if elevation_deg(place, np.full(300, prn), span_s).min() > 10]
    prn, time_s = np.repeat(high, 300), np.tile(span_s, len(high))
    true_m = phase_m(place, prn, time_s, time_s).reshape(-1, 300)
    assert np.abs(np.diff(true_m, 3)).max() < 0.2

    monkeypatch.setattr(observing, "_BRIDGE_S", 0)
    assert np.abs(np.diff(phase_m(place, prn, time_s, time_s).reshape(-1, 300), 3)).max() > 15
    held_m = phase_m(place, prn, time_s, time_s - 30).reshape(-1, 300)
    assert np.abs(true_m - held_m).max() < 8
    assert np.array_equal(true_m[:, :30], held_m[:, :30])
