"""Which stations owe a day data, and how its status.json follows that."""

import json
import shutil
from datetime import UTC, datetime

import pytest

from navstream.archive.tree import Archive
from navstream.config import network
from navstream.health.owing import MAX_FILES, SpoolSeen, UnconfirmedFiles
from navstream.link import messages as m
from navstream.service.daemon.owing_watch import StatusKeeper
from navstream.storage.disk import Disk
from tests.support.streams import DAY, NOON, raw_name

AWAY = SpoolSeen(m.Status(), [])


def empty(*days):
    return SpoolSeen(m.Status(0, 10**9), [DAY + day for day in days])


def behind(*days):
    return SpoolSeen(m.Status(5000, 10**9), [DAY + day for day in days])


class Centre:
    """Days are counted from DAY."""

    def __init__(self, folder, table_of_b=""):
        self.folder, self.archive = folder, Archive(folder / "archive", Disk())
        self.archive.root.mkdir()
        tables = "".join(f'[stations.{name}]\ntoken_file = "{name}.token"\n' for name in "ACB")
        (folder / "stations.toml").write_text(f'[daemon]\ndata_dir = "."\n{tables}{table_of_b}\n')
        self.config = network.load(folder / "stations.toml")
        self.restart()

    def restart(self):
        self.keeper = StatusKeeper(self.folder, Disk())

    def look(self, pending=(), recovering=False, times=2, **spools):
        for _ in range(times):
            self.keeper.update(spools, {DAY + day for day in pending}, recovering, self.config, DAY + 100)

    def publish(self, *days):
        for day in days:
            self.archive.publish(DAY + day, {}, {"files": {}, "raw_files": {}, "n": self.archive.revision(DAY + day)})

    def status(self, day):
        return json.loads((self.archive.folder(DAY + day) / "status.json").read_text())

    def owing(self, *days):
        return [{each["station"]: each["reason"] for each in self.status(day)["owing"]} for day in days]


@pytest.fixture
def centre(tmp_path):
    centre = Centre(tmp_path)
    centre.look(A=empty(0), B=empty(0))
    return centre


def test_a_day_is_marked_as_it_appears_and_clears_without_a_revision(centre):
    centre.look([0], A=empty(1), B=AWAY)
    assert not list(centre.archive.days())
    centre.publish(0)
    assert (centre.status(0)["complete"], centre.owing(0)) == (False, [{"B": "unheard"}])
    centre.look(A=empty(1), B=empty(1), times=1)
    assert centre.owing(0) == [{"B": "unheard"}]
    centre.look(A=empty(1), B=empty(1), times=1)
    done = {"version": 1, "date": "2025-01-01", "revision": 1, "complete": True, "owing": [], "revision_due": False}
    assert centre.status(0) == done


def test_a_backlog_clears_day_by_day_and_data_that_has_come_must_be_published_first(centre):
    centre.publish(0, 1, 2)
    centre.look(A=empty(3), B=behind(3))  # between two batches of offers
    assert centre.owing(0, 1, 2) == [{"B": "backlog"}] * 3
    centre.look([0], A=empty(3), B=behind(3, 1, 1))
    assert centre.owing(0, 1, 2) == [{}, {"B": "backlog"}, {"B": "backlog"}]
    assert (centre.status(0)["complete"], centre.status(0)["revision_due"]) == (False, True)
    centre.publish(0)
    assert not centre.status(0)["complete"]
    centre.look(A=empty(3), B=empty(3, 2))
    assert (centre.status(0)["complete"], centre.status(0)["revision"]) == (True, 2)
    assert centre.owing(1, 2) == [{}, {"B": "unconfirmed"}]


def test_a_restart_forgets_no_debt_and_makes_none(centre):
    centre.look(A=empty(2), B=AWAY)
    centre.publish(0, 1)
    centre.look(A=empty(2), B=AWAY)
    centre.restart()
    centre.look(A=AWAY, B=AWAY)
    assert centre.owing(0, 1) == [{"B": "unheard"}] * 2
    centre.look(recovering=True, A=empty(2), B=empty(2))
    assert not centre.status(0)["complete"]
    centre.look(A=empty(2), B=empty(2))
    assert centre.status(0)["complete"]


def test_a_station_that_is_added_later_or_removed_or_has_a_silent_receiver_owes_nothing(centre):
    centre.look(A=empty(1), B=empty())
    centre.publish(0)
    centre.look([0], A=empty(1), B=AWAY, C=AWAY)
    assert centre.owing(0) == [{}]
    centre.publish(1)
    centre.look(A=empty(2), B=AWAY, C=AWAY)
    assert centre.owing(1) == [{"B": "unheard", "C": "unheard"}]
    centre.look(A=empty(2))
    assert centre.status(1)["complete"]


def test_only_a_file_of_the_day_itself_reopens_a_complete_day(centre):
    centre.publish(0, 1)
    centre.look(A=empty(2), B=empty(2))
    centre.look(A=empty(2), B=behind(2, -7168, 0))
    assert centre.owing(0, 1) == [{"B": "backlog"}, {}]


def outage(start_hour, end_hour):
    start, end = (datetime.fromtimestamp(1_735_689_600 + 3600 * h, UTC).isoformat() for h in (start_hour, end_hour))
    return f'outages = [{{start = {start}, end = {end}, reason = "mast"}}]'


@pytest.mark.parametrize(
    ("table", "away", "with_backlog"),
    [
        (outage(12, 30), [False, True], [True, True]),
        (outage(1, 2), [True, True], [True, True]),
        ("votes = false", [False, False], [False, False]),
        ('exclude = [["2025-01-01", "2025-01-02T12:00:00"]]', [False, True], [False, True]),
    ],
)
def test_planned_outages_and_stations_without_a_vote(tmp_path, table, away, with_backlog):
    (centre := Centre(tmp_path, table)).look(B=empty(0))
    centre.publish(0, 1)
    for spool, expected in ((AWAY, away), (behind(0), with_backlog)):
        centre.look(B=spool)
        assert list(map(bool, centre.owing(0, 1))) == expected


def test_older_days_stay_untouched_and_nothing_is_left_of_a_day_that_never_appears(tmp_path):
    (centre := Centre(tmp_path)).publish(0)
    before = sorted(centre.archive.root.rglob("*"))
    centre.look([5], A=AWAY)
    centre.restart()
    centre.look(A=AWAY)
    assert sorted(centre.archive.root.rglob("*")) == before
    shutil.rmtree(centre.archive.root)
    centre.look([5], A=AWAY)
    assert not centre.archive.root.exists()


def test_damaged_notes_are_written_anew(centre):
    centre.publish(0)
    centre.look(A=empty(1))
    for path in (centre.folder / "delivered.json", centre.archive.folder(DAY) / "status.json"):
        path.write_text("[")
    assert centre.archive.status(DAY) is None
    centre.restart()
    centre.look(A=empty(1))
    assert centre.status(0)["complete"]
    assert json.loads((centre.folder / "delivered.json").read_text()) == {"version": 1, "before": {"A": "2025-01-02"}}


def test_files_are_unconfirmed_until_they_are_confirmed_or_lost_and_their_number_is_bound():
    files, names = UnconfirmedFiles(), [str(raw_name("A", NOON, seq)) for seq in range(1, 1000)]
    for answer in (*(m.Have(name, 0) for name in names[:3]), m.Confirmed(names[0], "0"), m.Noted(names[1])):
        files.note(answer)
    assert files.days == {names[2]: DAY}
    for name in names:
        files.note(m.Refused(name, "full"))
    assert len(files.days) == MAX_FILES
