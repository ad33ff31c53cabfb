"""The state of each of a station's files, as the console lists them."""

import hashlib

from navstream.storage.disk import Disk
from navstream.storage.holds import HELD, NETWORK, Hold
from navstream.storage.rawstore import RawStore
from navstream.storage.station_files import StationFiles
from tests.support.streams import DAY, raw_name

START_S = DAY * 86_400


def test_every_state_of_reconciliation_also_across_midnight(tmp_path):
    store, files = RawStore(tmp_path, Disk()), StationFiles(tmp_path, Disk(), "A")

    def put(quarter, seal=True):
        name = raw_name("A", START_S + 900 * quarter, quarter + 10)
        store.append(name, 0, b"data")
        assert not seal or store.seal(name, 4, hashlib.sha256(b"data").hexdigest())
        return name

    put(-3)
    put(1)
    store.note_gap(put(3, seal=False), 10, "the spool was full")
    store.holds.write(put(4), Hold(HELD, NETWORK, (DAY,), DAY + 5))
    store.set_aside(put(5, seal=False))
    put(6, seal=False)
    rows = files.of_day(DAY, START_S + 900 * 8 + 10)
    assert [row.state for row in rows] == [
        "missing",
        "confirmed",
        "missing",
        "gap",
        "held",
        "set_aside",
        "open",
        "none",
    ]
    assert [row.start_s for row in rows] == list(range(START_S, START_S + 8 * 900, 900))
    assert (rows[1].size, rows[3].note) == (4, "4 of 10 bytes arrived: the spool was full")
    assert [row.state for row in files.of_day(DAY - 1, START_S)[-4:]] == ["none", "confirmed", "missing", "missing"]
    assert [files.neighbours(day) for day in (DAY - 9, DAY, DAY + 600)] == [
        (None, DAY - 1),
        (DAY - 1, None),
        (DAY, None),
    ]
