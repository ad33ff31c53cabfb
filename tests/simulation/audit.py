"""What must hold of the centre's raw files once all faults have ended."""

from navstream.offline import losses
from tests.support.streams import raw_name


def assert_nothing_lost(world):
    assert_every_byte_arrived(world)
    for station in world.stations:
        assert all(listing.kept for listing in station.spool.files.values()), "a file is never confirmed"


def assert_every_byte_arrived(world):
    store, files, rolled_back = world.centre.store, world.centre.files(), world.rolled_back
    runs = [(station, run) for station in world.stations for run in station.runs]
    whole = [(station, run) for station, run in runs if all(name.run != run.name for name in rolled_back)]
    for station, run in runs:
        if (station, run) in whole:
            assert _stream(run, files)[: run.owed] == run.given[: run.owed], f"{station.name} lost synced bytes"
        else:
            _check_rolled_back(world.centre, station, run, files)
    for _, run in whole:
        _check_nothing_added(run, files)
    assert all(store.is_sealed(name) or name in rolled_back for name in files)
    assert all(name in rolled_back for name, _ in store.gaps()), "a false gap"


def _names(run, files):
    return sorted((name for name in files if name.run == run.name), key=lambda name: name.seq)


def _stream(run, files):
    return b"".join(files[name] for name in _names(run, files))


def _check_nothing_added(run, files):
    names, stream = _names(run, files), _stream(run, files)
    assert [name.seq for name in names] == list(range(1, len(names) + 1))
    # Of bytes that were never synced, a power cut may leave some, or zeros; but nothing comes twice.
    assert len(stream) <= len(run.given)
    assert all(a in (b, 0) for a, b in zip(stream[run.owed :], run.given[run.owed :], strict=False))


def _check_rolled_back(centre, station, run, files):
    """A file that lacks synced bytes must be named by a gap, if the centre can know of them.

    It cannot if they were destroyed before it heard of them. They are then like those of a wiped spool, and show
    only as a time without data.
    """
    named, offset = _reported_in_service(centre, station.name), 0
    aside = [(name, centre.disk.read(path)) for name, path in centre.store.set_aside_copies()]
    for name, size in station.synced.items():
        if name.run != run.name:
            continue
        synced, offset = run.given[offset : offset + size], offset + size
        # While the rest of a sealed file is missing, what has come of it stands beside that.
        plain = centre.disk.node(centre.store.plain_path(name))
        stored = max(files.get(name, b""), plain.data if plain else b"", key=len)[:size]
        if stored == synced and len(files[name]) >= size:
            continue
        left = station.rolled_back.get(name, size)
        assert left < size, f"{station.name} lost synced bytes"
        assert synced[:left] in (stored[:left], files.get(name, b"")[:left]), f"{station.name} lost synced bytes"
        copies = [content[:size] for other, content in aside if other == name]
        assert not any(len(c) > len(stored) and synced.startswith(c) for c in copies), "a good copy was set aside"
        known = max([len(stored), centre.offered.get(str(name), 0) if name in files else 0, *map(len, copies)])
        if files.get(name, b"") != synced[:known]:
            assert str(name) in named, f"{station.name} lost synced bytes, and no gap says so"


def _reported_in_service(centre, station):
    """`verify` takes the plain file written last for the open one. A station that goes on recording has a newer."""
    path = centre.store.prepare(raw_name(station, run="ffffffff"))
    centre.disk.write(path, 0, b"$")
    named = reported(centre, station)
    centre.disk.remove(path)
    return named


def reported(centre, station):
    """The files that `verify` names in its gaps."""
    store, names = centre.store, list(centre.store.names(station))
    gaps = [losses.lost(name, store.gap_note(name)) for name, _ in store.gaps()]
    gaps += losses.unconfirmed(store, names)
    for name, path in store.set_aside_copies():
        more_bytes = centre.disk.stamp(path).size - max(store.sealed_size(name), store.held(name))
        gaps += losses.set_aside(name, path, more_bytes, 0)
    return {gap["file"] for gap in gaps}
