"""The archive as others fetch it: with a browser, with wget, and through nginx."""

import contextlib
import json
import re
import shutil
import subprocess
from importlib import resources
from types import SimpleNamespace

import numpy as np
import pytest
import urllib3

import navstream
from navstream.archive import daily_tar
from navstream.archive.tree import Archive
from navstream.offline.verify import verify
from navstream.storage.disk import Disk
from tests.support.archives import iso, put
from tests.support.browser import PHONE, chromium, is_too_wide, serious_faults
from tests.support.forks import Fork
from tests.support.network import Network, TcpReceiver, free_port, until, until_reviewed
from tests.support.streams import DAY, run
from tests.support.tools import netcdf_files, process_streams, program

EVENING = (DAY + 1) * 86_400 - 120
LONG_NAME = "B" * 32
# Both go on into the next day. The second station alone hears G03, and it knows more of G02.
STREAMS = {"A": run(EVENING + 60, 13, (1, 2)), LONG_NAME: run(EVENING, 23, (2, 3))}
G01 = "2025/001/NAVBIT-GPS-L1CA-2025-001-01-00010.nc.gz"


def ask(url, method="GET", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return urllib3.request(method, url, headers=headers, retries=False, redirect=False, timeout=30)


def wget(url, folder, *options):
    """Returns the files that it fetched, without the index pages."""
    command = [program("wget"), "--no-config", "--no-proxy", "--mirror", "-nv", "-nH", "-P", folder, *options, url]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return {name for name in re.findall(r'-> ".*?/archive/(.*)"', done.stderr) if not name.endswith("index.html")}


def contents(archive):
    paths = (*archive.glob("[0-9]*/*/*"), *archive.glob("gnss/*/*/*.tar"))
    return {str(path.relative_to(archive)): path.read_bytes() for path in paths if path.name != "index.html"}


@contextlib.contextmanager
def nginx(folder, data_dir):
    """The shipped example, with only its port and its folder changed."""
    port, site = free_port(), (resources.files("navstream.examples") / "navstream-nginx.conf").read_text()
    site = site.replace("listen 80;", f"listen 127.0.0.1:{port};").replace("/var/lib/navstream", str(data_dir))
    paths = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    text = f"daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {paths}\n{site}}}"
    config = put(folder / "nginx.conf", text.encode())
    with subprocess.Popen([program("nginx"), "-p", folder, "-c", config, "-e", "stderr"]) as process:
        try:
            until(lambda: (folder / "pid").exists() or process.poll() is not None)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """A day is published while one station is cut off, and is revised after a restart. Both states are mirrored."""
    folder, seen = tmp_path_factory.mktemp("mirror"), SimpleNamespace()
    with contextlib.closing(Network(folder, Fork)) as network, nginx(folder / "nginx", network.data) as by_nginx:

        def day():
            days = json.loads(network.get("/api/v1/days?before=2025-01-02")[1])["days"]
            return days[0] if days else {}

        def is_settled(*owing):
            days = json.loads(network.get("/api/v1/days")[1])["days"]
            notes = [json.loads(path.read_text()) for path in network.archive.glob("2025/*/status.json")]
            written = [(note["revision"], note["revision_due"]) for note in sorted(notes, key=lambda n: n["date"])]
            wanted = [(each["revision"], False) for each in reversed(days)]
            return (
                len(days) == 2 and written == wanted and [[o["station"] for o in d["owing"]] for d in days] == [*owing]
            )

        def mirror():
            fetched = {name: wget(f"{url}/archive/", folder / name, *more) for name, (url, *more) in servers.items()}
            copies = {name: contents(folder / name / "archive") for name in servers}
            page = network.get("/archive/2025/001/")[1].decode()
            return SimpleNamespace(
                day=day(), page=page, files=contents(network.archive), fetched=fetched, copies=copies
            )

        servers = {"daemon": (f"http://127.0.0.1:{network.http}",), "nginx-copy": (by_nginx, "--no-parent")}
        daemon, agents = network.daemon(list(STREAMS)), {}
        for name, port in zip(STREAMS, (network.port, free_port()), strict=True):
            receiver = network.keep(TcpReceiver())
            agents[name] = network.agent(name, receiver.url, daemon=f"ws://127.0.0.1:{port}")
            receiver.send(STREAMS[name])
            until(lambda name=name: STREAMS[name] in (network.spooled(name), network.raw(name)))
        until_reviewed(lambda: is_settled(["A", LONG_NAME], [LONG_NAME]))
        seen.before = mirror()
        shutil.copytree(network.archive, folder / "incomplete", symlinks=True)

        for service in (*agents.values(), daemon):
            service.stop()
        daemon.start().logs("raw files checked", 2)
        seen.restarted = day()
        agents[LONG_NAME].tables["agent"]["daemon"] = f"ws://127.0.0.1:{network.port}"
        network.service("agent", LONG_NAME, agents[LONG_NAME].tables).start()
        until_reviewed(lambda: day()["complete"] and is_settled(["A"], []))
        seen.after, seen.again = mirror(), mirror()
        seen.network, seen.folder, seen.urls = network, folder, {name: url for name, (url, *_) in servers.items()}
        yield seen


def test_a_day_says_who_owes_data_until_it_has_come(story):
    owing = [{"station": LONG_NAME, "reason": "unheard"}]
    for day in (
        story.before.day,
        story.restarted,
        json.loads(story.before.copies["nginx-copy"]["2025/001/status.json"]),
    ):
        assert (day["revision"], day["complete"], day["owing"]) == (1, False, owing)
    assert "Incomplete: 1 station still owes data" in story.before.page
    assert (story.after.day["complete"], story.after.day["owing"]) == (True, [])
    assert "Incomplete" not in story.after.page


def test_the_files_are_those_of_process_and_verify_accepts_them(story, tmp_path):
    assert netcdf_files(story.network.archive) == netcdf_files(process_streams(tmp_path, STREAMS))
    assert verify(story.network.data).problems == []


@pytest.mark.parametrize("server", ["daemon", "nginx-copy"])
def test_wget_copies_the_archive_and_then_fetches_only_what_has_changed(story, server):
    before, after = story.before, story.after
    assert before.copies[server] == before.files
    assert after.copies[server] == before.files | after.files
    changed = {name for name, content in after.files.items() if before.files.get(name) != content}
    assert {daily_tar.path(DAY), "2025/001/summary.json", "2025/001/status.json"} < changed
    assert G01 in after.files.keys() - changed
    assert after.fetched[server] == changed
    assert story.again.fetched[server] == set()
    copied, original = (
        navstream.bits("G02", iso(EVENING), iso(EVENING + 132), archive=archive)
        for archive in (story.folder / server, story.network.archive)
    )
    assert copied.equals(original)
    assert set(np.unique(copied["multiplicity"])) == {1, 2}


@pytest.mark.parametrize("server", ["daemon", "nginx-copy"])
def test_conditions_and_ranges(story, server):
    url, content = f"{story.urls[server]}/archive/{G01}", story.after.files[G01]
    head, size, old = ask(url, "HEAD"), len(content), "Wed, 01 Jan 2025 00:00:00 GMT"
    tag, modified = head.headers["ETag"], head.headers["Last-Modified"]
    assert (head.data, head.headers["Content-Length"], head.headers["Accept-Ranges"]) == (b"", str(size), "bytes")
    assert tag == ask(f"{story.urls['daemon']}/archive/{G01}").headers["ETag"]
    for headers, status, body in [
        ({"If-None-Match": f'"x", W/{tag}'}, 304, b""),
        ({"If-None-Match": '"x"', "If-Modified-Since": modified}, 200, content),
        ({"If-Modified-Since": modified}, 304, b""),
        ({"If-Modified-Since": old}, 200, content),
        ({"If-Modified-Since": "soon"}, 200, content),
        ({"If-Match": tag}, 200, content),
        ({"If-Match": f"W/{tag}"}, 412, None),
        ({"If-Unmodified-Since": old}, 412, None),
        ({"Range": "bytes=0-0"}, 206, content[:1]),
        ({"Range": "bytes=10-", "If-Range": tag}, 206, content[10:]),
        ({"Range": "bytes=10-99999999999", "If-Range": modified}, 206, content[10:]),
        ({"Range": "bytes=-7"}, 206, content[-7:]),
        ({"Range": "bytes=-99999"}, None, content),
        ({"Range": "bytes=10-", "If-Range": '"x"'}, 200, content),
        ({"Range": "bytes=10-", "If-Range": old}, 200, content),
        ({"Range": "lines=1-2"}, 200, content),
        ({"Range": f"bytes={size}-"}, 416, None),
    ]:
        answer = ask(url, **headers)
        assert status in (None, answer.status), headers
        assert body in (None, answer.data), headers
    assert ask(url, Range="bytes=5-9").headers["Content-Range"] == f"bytes 5-9/{size}"
    assert ask(url, Range=f"bytes={size}-").headers["Content-Range"] == f"bytes */{size}"


@pytest.mark.parametrize("server", ["daemon", "nginx-copy"])
def test_private_and_half_written_files_are_neither_listed_nor_served(story, server):
    data, url, tar = story.network.data, story.urls[server], story.network.archive / daily_tar.path(DAY)
    unfinished = [put(path, b"half") for path in (tar.with_name(f".{tar.name}.tmp"), data / "archive/notes.txt")]
    unfinished.append(put(tar.with_name(f"{tar.name}.tmp"), b"as the release leaves it"))
    private = [
        *unfinished,
        data / "ledger.sqlite",
        next(data.glob("raw/*/*/*/*")),
        *data.glob("archive/.revisions/*/*/*"),
    ]
    for path in [str(path.relative_to(data)) for path in private] + ["raw/", "archive/.revisions/"]:
        assert ask(f"{url}/{path}").status == 404, path
    for path in ("2025/001/..%2F..%2F..%2Fledger.sqlite", "2025/001/%2E%2E/", "2025/400/", "2024/", "0000/000/"):
        assert ask(f"{url}/archive/{path}").status == (200 if (server, path[9:12]) == ("nginx-copy", "%2E") else 404)
    for path in unfinished[1:]:
        path.unlink()
    for folder in ("", tar.parent.relative_to(data / "archive")):
        assert not re.search(rb"revisions|\.tmp", ask(f"{url}/archive/{folder}/".replace("e//", "e/")).data)
    assert ask(f"{url}/archive/2025/001").headers["Location"].endswith("001/")


def test_the_pages_need_no_script_fit_a_phone_and_pass_axe(story):
    with chromium() as browser:
        page = browser.new_page(viewport=PHONE, bypass_csp=True)
        page.goto(f"{story.urls['daemon']}/archive")
        for link, text in [
            ("2025", "Incomplete: 1 station still owes data"),
            ("2025-01-02, day 002", "not heard since before the day ended"),
            ("Archive", "2 days"),
            ("GPS L1 C/A, one tar a day", "y2025"),
        ]:
            page.get_by_role("link", name=link, exact=True).click()
            page.get_by_text(text).wait_for()
            assert (serious_faults(page), is_too_wide(page), page.locator("script").count()) == ([], False, 0)


def test_a_damaged_day_is_listed_so_that_a_mirror_fails_instead_of_passing_it_over(story):
    path, url = story.network.archive / G01, f"{story.urls['daemon']}/archive/"
    aside = path.rename(story.folder / "aside")
    try:
        page = ask(f"{url}2025/001/").data.decode()
        assert (f"damaged: {path.name} is missing" in page, f'href="{path.name}"' in page) == (True, True)
        assert ask(url + G01).status == 500
    finally:
        aside.rename(path)


def publish(archive, **files):
    summary = {"files": {name: {"sha256": content.hex()} for name, content in files.items()}, "raw_files": {}}
    archive.publish(DAY, files, summary)
    paths = [*archive.folder(DAY).iterdir(), archive.tar(DAY)]
    return {path.name: int(path.stat().st_mtime) for path in paths}


def test_a_changed_file_gets_a_later_second_however_quickly_it_changes(tmp_path):
    archive, name = Archive(tmp_path, Disk()), "NAVBIT-GPS-L1CA-x"
    times = [publish(archive, same=b"0", **{name: content}) for content in (b"1", b"2", b"1")]
    assert len({each.pop("same") for each in times}) == 1
    for changing in times[0]:
        assert times[0][changing] < times[1][changing] < times[2][changing]
    (archive.folder(DAY) / "same").write_bytes(b"?")  # a mirror may have taken the damage
    damaged_s = int((archive.folder(DAY) / "same").stat().st_mtime)
    assert publish(archive, same=b"0", **{name: b"1"})["same"] > damaged_s


def test_a_mirror_is_read_by_its_summary_though_it_keeps_files_of_earlier_revisions(tmp_path):
    for stream in (run(EVENING, 10, (1, 2)), run(EVENING, 5, (1,))):
        shutil.rmtree(tmp_path / "made", ignore_errors=True)
        shutil.copytree(
            process_streams(tmp_path / "made", {"A": stream}) / "2025", tmp_path / "copy/2025", dirs_exist_ok=True
        )
    summary = tmp_path / "copy/2025/001/summary.json"
    summary.write_text(summary.read_text().replace('"revision": 1', '"revision": 2'))
    for satellite, bits in (("G01", 1500), ("G02", 0)):
        found = navstream.bits(satellite, iso(EVENING), iso(EVENING + 60), archive=tmp_path / "copy")
        assert int((found["multiplicity"] > 0).sum()) == bits
