"""Bits over HTTP, from a real daemon with an agent and a bare receiver."""

import asyncio
import contextlib
import http.client
import itertools
import json
import re
import socket
from urllib.parse import urlencode, urljoin

import aiohttp
import jsonschema
import numpy as np
import openapi_spec_validator
import pytest

import navstream
from navstream import NavstreamError
from navstream.archive import daily_tar, remote
from navstream.archive.bit_files import FORMATS, SYMBOL_FORMATS
from navstream.config.addresses import Address
from navstream.gnss.signals import BY_NAME, GPS_L1CA
from navstream.pipeline.live.watch import View
from navstream.service.daemon.web import answers, feed, openapi
from navstream.service.daemon.web.science import ScienceRoutes
from navstream.service.listener import Listener
from navstream.voting.day import Track
from tests.support.archives import bit_list, command, iso, put, shelve
from tests.support.network import Network, Server, TcpReceiver, free_port, until
from tests.support.streams import DAY, NOON, block_4017, run, subframe
from tests.support.tools import real

MIDNIGHT = (DAY + 1) * 86_400
SPAN = {"satellite": "G05", "start": iso(NOON + 55.5), "end": iso(NOON + 70)}
DESCRIPTION = openapi.description()


@pytest.fixture(scope="module")
def centre(tmp_path_factory):
    """The first of January is published, with a gap at 12:01. What the receivers send stays in memory."""
    with contextlib.closing(Network(tmp_path_factory.mktemp("centre"))) as network:
        start_s = np.r_[NOON : NOON + 60 : 6, NOON + 66 : NOON + 900 : 6, MIDNIGHT - 60 : MIDNIGHT : 6]
        shelve(network.archive, 5, start_s)
        shelve(network.archive, 3, NOON + np.array([0, 2, 6]), np.ones((3, 3), int), signal="GLO-L1")
        network.a, network.b = network.keep(TcpReceiver()), network.keep(TcpReceiver())
        stations = {"A": {"token_file": network.token("A")}, "B": {"source": network.b.url}}
        network.centre = network.daemon(stations, publish_after_s=3600)
        network.agent("A", network.a.url)
        network.url = f"http://127.0.0.1:{network.http}"
        yield network


def call(network, route, body=None, **parameters):
    """The status and the answer, which must be as the OpenAPI description says."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", network.http, timeout=30)) as connection:
        method = "get" if body is None else "post"
        content = body if body is None or isinstance(body, bytes) else json.dumps(body)
        connection.request(
            method.upper(),
            f"/api/v1/{route.format(station='A', satellite='G05')}?{urlencode(parameters, True, safe='+')}",
            content,
        )
        response = connection.getresponse()
        answer = json.loads(response.read())
    described = DESCRIPTION["paths"][f"/api/v1/{route}"][method]["responses"][str(response.status)]
    conforms(answer, described["content"][response.getheader("Content-Type")]["schema"])
    return response.status, answer


def conforms(value, schema):
    jsonschema.Draft202012Validator(schema | {"components": DESCRIPTION["components"]}).validate(value)


class Subscription(contextlib.closing):
    def __init__(self, network, query=""):
        self.connection = http.client.HTTPConnection("127.0.0.1", network.http, timeout=60)
        self.connection.request("GET", f"/api/v1/live?{query}")
        self.response = self.connection.getresponse()
        assert self.response.status != 200 or self.response.readline() == b": ready\n"
        super().__init__(self)

    def close(self):
        self.response.close()
        self.connection.close()

    def next(self):
        """None at the end, and after two heartbeats without news."""
        beats = itertools.count()
        alive = itertools.takewhile(lambda line: line != b":\n" or next(beats) < 2, self.response)
        lines = (line for line in alive if line.strip() and not line.startswith(b":"))
        name = next(lines, b"").decode().removeprefix("event:").strip()
        return (name, json.loads(next(lines).removeprefix(b"data:"))) if name else None


def test_the_description_is_valid_openapi_and_every_route_in_it_answers_as_described(centre):
    openapi_spec_validator.validate(call(centre, "openapi.json")[1])
    assert urljoin("https://host/under/api/v1/openapi.json", DESCRIPTION["servers"][0]["url"]) == "https://host/under/"
    for path, item in DESCRIPTION["paths"].items():
        if path != "/api/v1/live":
            asked = [each for each in item["get"]["parameters"] if each["required"] and each["in"] == "query"]
            route = path.removeprefix("/api/v1/")
            assert call(centre, route, **{each["name"]: SPAN[each["name"]] for each in asked})[0] == 200


@pytest.mark.parametrize("form", FORMATS)
def test_the_route_the_command_on_the_url_and_the_command_on_the_folder_give_the_same_bytes(centre, form):
    status, body = centre.get(f"/api/v1/bits?{urlencode(SPAN)}&fill=true&format={form}")
    assert status == 200
    for archive in (centre.archive, centre.data, centre.url, f"{centre.url}/api/v1/"):
        assert command("bits", *SPAN.values(), "--fill", "--format", form, "--archive", archive).stdout_bytes == body


@pytest.mark.parametrize("form", SYMBOL_FORMATS)
def test_so_do_those_for_symbols(centre, form):
    span = {"satellite": "R03", "start": iso(NOON + 1.5), "end": iso(NOON + 7)}
    status, body = centre.get(f"/api/v1/symbols?{urlencode(span)}&format={form}")
    assert (status, b"confirmed" in body) == (200, True)
    for archive in (centre.archive, centre.url):
        assert command("symbols", *span.values(), "--format", form, "--archive", archive).stdout_bytes == body


def test_a_list_and_a_long_span_are_split_into_calls_and_joined_again(centre, monkeypatch):
    monkeypatch.setattr(remote, "CALL_PAGES", 50)
    monkeypatch.setattr(remote, "CALL_QUERIES", 2)
    spans = [("G05", 1.01, 800), ("G05", 5, 5), ("R03", -150, 9), ("C01", 0, 3), ("G05", 50, 70)]
    requests = [(name, iso(NOON + start), iso(NOON + end)) for name, start, end in spans]
    far, near = (navstream.bits(requests, archive=archive, fill=True) for archive in (centre.url, centre.archive))
    assert [ours.identical(theirs) for ours, theirs in zip(far, near, strict=True)] == [True] * 5
    far, near = (navstream.message("2024-12-30", "2025-01-02", archive) for archive in (centre.url, centre.archive))
    assert far == near
    assert len(far["almanacs"]) == 31


def test_an_offset_is_converted_even_if_its_plus_was_not_escaped(centre):
    answer = call(centre, "subframes", satellite="G05", start="2025-01-01T12:59:42+01:00", end="2025-01-01 12:00")[1]
    assert answer["start"] == answer["end"] == "2025-01-01T12:00:00.000"


def test_wrong_requests_and_those_over_a_limit_are_refused_with_the_reason(centre):
    day = {"start": "2025-01-01", "end": "2025-01-02"}
    for status, text, route, body, parameters in [
        (400, "satellite is missing", "bits", None, day),
        (400, "limit is 500,000", "bits", None, SPAN | day),
        (400, "format must be", "bits", None, SPAN | {"format": "xml"}),
        (400, "none of GAL-E1", "bits", None, SPAN | {"satellite": "E01", "format": "gpsbit"}),
        (400, "symbols, and the limit is 500,000", "symbols", None, SPAN | day),
        (400, "LDPC", "symbols", None, SPAN | {"signal": "GPS-L1C"}),
        (400, "fill must be", "bits", None, SPAN | {"fill": "maybe"}),
        (400, "'fil' is unknown", "bits", None, SPAN | {"fil": "1"}),
        (400, "given twice", "bits", None, SPAN | {"satellite": ["G01", "G02"]}),
        (400, "limit of 50,000", "subframes", None, SPAN | {"end": "2025-01-06"}),
        (400, "limit of 2 days", "message", None, day | {"end": "2025-01-04"}),
        (400, "none of those", "live", None, {"satellite": "E01", "signal": "GPS-L5"}),
        (400, "must be JSON", "subframes", b"[" * 100_000, {}),
        (400, "true or false", "subframes", {"requests": [], "fill": "no"}, {}),
        (400, "may hold only", "subframes", {"requests": [SPAN | {"fill": True}]}, {}),
        (400, "request 2: start", "subframes", {"requests": [SPAN, SPAN | {"start": ""}]}, {}),
        (400, "limit of 1,000", "subframes", {"requests": [SPAN] * 1001}, {}),
        (413, "512 KiB", "subframes", b" " * 600_000, {}),
    ]:
        found = call(centre, route, body, **parameters)
        assert (found[0], text in found[1]["error"]) == (status, True), found
    assert len(call(centre, "subframes", {"requests": [SPAN] * 100})[1]["answers"]) == 100


def test_a_damaged_file_is_an_error_for_the_reader_and_a_line_in_the_log(centre):
    put(centre.archive / "2024/010/NAVBIT-GPS-L1CA-2024-010-01-00001.nc.gz", b"junk")
    with pytest.raises(NavstreamError, match="HTTP 500: the archive cannot be read"):
        navstream.bits("G01", "2024-01-10T10:00", "2024-01-10T10:01", archive=centre.url)
    centre.centre.logs("00001.nc.gz: is not a classic NetCDF")


def test_a_downloader_finds_the_tars_through_the_index_pages(centre):
    content = put(centre.archive / daily_tar.path(DAY), b"a tar").read_bytes()
    path = "/archive/gnss/GNSS-GPS-1-NAVBIT/"
    for _ in range(2):
        (link,) = re.findall('href="(.*?)"', centre.get(path)[1].decode())
        path += link
    assert centre.get(path) == centre.get(path.replace("+", "%2B")) == (200, content)
    assert centre.get(path.replace("001", "002"))[0] == centre.get(path.replace(link, "..%2F..%2Fx"))[0] == 404


def test_today_is_served_as_provisional_behind_yesterday_and_the_feed_follows_the_vote(centre):
    def heard(subscription):
        name, data = subscription.next()
        conforms(data, {"$ref": "#/components/schemas/LiveSubframe"})
        return name, data["satellite"], data["start"], data["quality"], data["words"]

    with Subscription(centre, "satellite=G05") as five, Subscription(centre, "signal=GPS-L1CA,GAL-E1") as everything:
        centre.a.send(run(MIDNIGHT, 2, (5, 6)))
        first, second = (("subframe", "G05", f"{iso(MIDNIGHT + s)}.000") for s in (0, 6))
        assert heard(five) == (*first, "single", subframe(5, MIDNIGHT))
        assert heard(five) == (*second, "single", subframe(5, MIDNIGHT + 6))
        assert [heard(everything)[1] for _ in range(4)] == ["G05", "G06"] * 2

        found = navstream.bits("G05", iso(MIDNIGHT - 6), iso(MIDNIGHT + 18), archive=centre.url)
        assert found.quality.values[::300].tolist() == ["confirmed", "single", "single", "missing"]
        assert found.provisional.values[::300].tolist() == [False, True, True, True]
        assert found.bit.values[300:900].tolist() == bit_list([subframe(5, MIDNIGHT + s) for s in (0, 6)])

        centre.a.send(run(MIDNIGHT, 2, (5,)))  # repeats are no news
        centre.b.send(block_4017(5, MIDNIGHT) + block_4017(5, MIDNIGHT + 6, subframe(5, MIDNIGHT + 6, variant=1)))
        assert heard(five) == (*first, "confirmed", subframe(5, MIDNIGHT))
        assert heard(five) == (*second, "missing", None)


def test_of_a_backlog_the_feed_sends_the_newest_and_counts_the_rest(centre):
    backlog, counts = run(MIDNIGHT + 600, 100, range(1, 33)), {"subframe": 0, "skipped": 0}
    with Subscription(centre) as subscription:
        centre.b.send(backlog)
        while sum(counts.values()) < 3200:
            name, data = subscription.next()
            counts[name] += data.get("subframes", 1)
    assert sum(counts.values()) == 3200
    assert counts["subframe"] >= feed.MAX_BURST
    assert (data["satellite"], data["start"]) == ("G32", f"{iso(MIDNIGHT + 1194)}.000")


def test_a_real_receivers_other_signals_come_in_the_feed_and_as_provisional_bits(centre):
    newest = {}
    with Subscription(centre, "signal=all") as subscription:
        centre.b.send(real("receivers/sbf_clean_12s.sbf").read_bytes())
        while not newest.keys() >= {"GAL-E1", "GLO-L1", "BDS-B1I", "BDS-B2I-D2", "SBAS-L1"}:
            page = subscription.next()[1]
            newest[page["signal"]] = page
    for name, page in newest.items():
        end = np.datetime64(page["start"]) + np.timedelta64(BY_NAME[name].period_ms, "ms")
        found = navstream.bits(page["satellite"], page["start"], end, centre.url, name)
        assert found.bit.fillna(0).values.tolist() == bit_list([page["words"]], BY_NAME[name].bits)
        assert found.provisional.all()


def test_subscribers_are_limited_and_do_not_keep_the_daemon_from_stopping(centre):
    with contextlib.ExitStack() as stack:
        admitted = []

        def fill_up():  # those of other tests may not have been missed yet
            while (last := stack.enter_context(Subscription(centre, "signal=GLO-L1"))).response.status == 200:
                admitted.append(last)
                assert len(admitted) <= feed.MAX_SUBSCRIBERS
            assert last.response.status == 503
            return len(admitted) == feed.MAX_SUBSCRIBERS

        until(fill_up)
        assert call(centre, "subframes", **SPAN)[0] == 200
        assert centre.centre.stop() == 0
        assert admitted[0].next() is None
    centre.centre.start()
    until(centre.status)


class Vote:
    """Stands in for the daemon's builder, with a pipeline in which every slot has a winner."""

    def __init__(self):
        self.listeners, self.view, self.free = [], View(pending_days=[DAY]), asyncio.Event()

    async def ask(self, function):
        await self.free.wait()
        return function(self)

    def provisional(self, signal, prn, day, begin_ms, end_ms):
        start_ms = np.arange(-(-begin_ms // 6000) * 6000, end_ms, 6000)
        return Track(prn, start_ms, np.ones((len(start_ms), 10), np.uint32), np.ones(len(start_ms), np.int32))


@contextlib.asynccontextmanager
async def served(folder, seconds):
    vote, port = Vote(), free_port()
    listener = Listener(Address("127.0.0.1", port), "http", seconds=seconds)
    ScienceRoutes(vote, folder, listener.admit).add_to(listener.app)
    async with listener.serving(), aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
        yield vote, port, session


async def test_the_feed_outlasts_the_ports_time_limit_and_drops_only_a_subscriber_that_does_not_read(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(feed, "WRITE_S", 1)
    async with served(tmp_path, 1) as (vote, port, session), asyncio.timeout(60):
        vote.free.set()
        with socket.create_connection(("127.0.0.1", port)) as deaf:
            deaf.sendall(b"GET /api/v1/live HTTP/1.1\r\nHost: x\r\n\r\n")
            reader = (await session.get("/api/v1/live?satellite=G01")).content
            for step in itertools.count():
                pages = [(NOON * 1000 + 6000 * (60 * step + n), prn) for n in range(60) for prn in range(1, 33)]
                vote.listeners[0]({GPS_L1CA: np.array(pages, [("start_ms", "i8"), ("prn", "u2")])})
                for _ in range(60):
                    await reader.readuntil(b"}\n\n")
                with contextlib.suppress(BlockingIOError):
                    try:
                        deaf.send(b" ", socket.MSG_DONTWAIT)
                    except ConnectionError:
                        break
                await asyncio.sleep(0.1)
        assert not reader.at_eof()


async def test_a_stuck_vote_or_a_crowd_gets_503_and_published_days_do_not_wait_for_the_vote(tmp_path, monkeypatch):
    monkeypatch.setattr(answers, "MAX_WAITING", 2)
    async with served(tmp_path, 60) as (vote, _, session):

        async def get(**changed):
            async with session.get("/api/v1/subframes", params=SPAN | changed) as response:
                return response.status, (await response.json()).get("error", "")[:8]

        assert await get(start="2024-01-01", end="2024-01-01T00:01") == (200, "")
        crowd = asyncio.as_completed([get(), get(), get()])
        assert await next(crowd) == (503, "too many")
        vote.free.set()
        assert [await each for each in crowd] == [(200, "")] * 2
        vote.free.clear()
        monkeypatch.setattr(answers, "VOTE_S", 0.01)
        assert await get() == (503, "voting i")


class Canned(Server):
    def __init__(self, *replies):
        self.replies, self.heard = list(replies), b""
        super().__init__()

    def serve(self, client):
        while not self.heard.endswith(b"false}"):
            self.heard += client.recv(65_536)
        self.asked, self.heard = self.heard, b""
        client.sendall(self.replies.pop(0))
        client.shutdown(socket.SHUT_WR)


def http_answer(status, body, length=None):
    return f"HTTP/1.1 {status} -\r\nContent-Length: {length or len(body)}\r\n\r\n{body}".encode()


@pytest.mark.parametrize(
    ("replies", "text"),
    [
        ([b"SSH-2.0\r\n"], "does not answer like a navstream daemon"),
        ([http_answer(200, "<html>")], "does not answer like a navstream daemon"),
        ([http_answer(200, '{"answers": []}')], "does not answer like a navstream daemon"),
        ([http_answer(200, '{"answers": [{"subframes": []}]}')], "does not answer like a navstream daemon"),
        ([http_answer(200, '{"answers"', 99)], "cut short"),
        ([http_answer(503, ""), http_answer(400, '{"error": "why\\u001b"}')], r"HTTP 400: why\\x1b"),
        ([http_answer(404, "<html>")], "HTTP 404; check"),
    ],
)
def test_a_strange_server_gives_a_clear_error_without_the_password(replies, text, monkeypatch):
    monkeypatch.setattr(remote, "_RETRIES_S", (0.01,))
    with contextlib.closing(Canned(*replies)) as server, pytest.raises(NavstreamError, match=text) as error:
        navstream.bits(*SPAN.values(), archive=f"http://me:hush@127.0.0.1:{server.port}/under/")
    assert "hush" not in str(error.value)
    assert server.asked.startswith(b"POST /under/api/v1/subframes ")
    assert b"Authorization: Basic bWU6aHVzaA==" in server.asked


def test_a_daemon_that_is_down_is_named():
    with pytest.raises(NavstreamError, match=r"http://127.0.0.1:\d+ does not answer: Connection refused"):
        navstream.bits(*SPAN.values(), archive=f"http://127.0.0.1:{free_port()}")
