"""`navstream report`: its numbers against the simulator's truth, and its page in a browser."""

import base64
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from navstream import NavstreamError
from navstream.archive.day_status import DayStatus
from navstream.archive.tree import Archive
from navstream.report import charts
from navstream.report.page import render
from navstream.simulate import constellation
from navstream.simulate.station import GFZ_STATIONS, Received
from navstream.storage.disk import Disk
from tests.support.archives import command, shelve
from tests.support.browser import DESK, PHONE, chromium, is_too_wide, serious_faults
from tests.support.gaps import glonass_hour
from tests.support.real_hours import GFZ_FILE
from tests.support.streams import DAY, NOON, WEEK
from tests.support.tools import delivered, process_streams, program, published, real, summary

NAMES = ("POTS", "ZWE2", "WIND")


def numbers(archive, *arguments):
    return json.loads(command("report", *arguments, "--archive", archive, "--json").stdout)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """An hour on each of two days, with a day between them. POTS makes errors of both kinds."""
    streams, rng = dict.fromkeys(NAMES, b""), np.random.default_rng(1)
    for name in NAMES:
        for start_s in (NOON, NOON + 2 * 86_400):
            reception = Received.at(GFZ_STATIONS[name], start_s, start_s + 3600)
            if name == "POTS":
                reception.flip_one_bit(np.arange(100, 110), rng)
                reception.falsify(np.arange(3000, 3030), rng)
            streams[name] += b"".join(reception.epochs("sbf"))
    return process_streams(tmp_path_factory.mktemp("report"), streams)


def test_the_numbers_add_up_to_what_was_published(archive):
    found, rows = numbers(archive), published(archive)
    counts = np.bincount([count for _, count in rows.values()])
    assert (found["first"], found["last"], found["slots"]) == ("2025-01-01", "2025-01-03", 2 * 31 * 14_400)
    assert found["multiplicity"] == [found["slots"] - len(rows), *counts[1:]]
    assert found["yield"] == pytest.approx(len(rows) / found["slots"], abs=1e-6)
    assert [(day["published"], day["satellites"]) for day in found["days"]] == [(True, 31), (False, 0), (True, 31)]
    assert found["days"][0]["subframes"] == sum(time < NOON + 86_400 for _, time in rows)
    assert sum(station["accepted"] for station in found["stations"].values()) == counts @ np.arange(len(counts))
    assert found["rejected"]["parity"] == found["stations"]["POTS"]["rejected"]["parity"] == 20
    days = [summary(archive, day)["signals"]["GPS-L1CA"] for day in ("2025/001", "2025/003")]
    assert found["disagreements"]["ties"] == sum(day["ties"] for day in days) > 0
    assert found["disagreements"]["outvoted"] == found["stations"]["POTS"]["outvoted"] > 0
    assert found["stations"]["WIND"]["latitude_deg"] == pytest.approx(-22.5749, abs=1e-3)
    assert numbers(archive, "2025-003")["days"] == numbers(archive, "2025-01-02", "2025-01-03")["days"][1:]


def test_a_folder_inside_the_tree_has_its_stations_and_a_damaged_summary_is_not_passed_over(archive, tmp_path):
    assert numbers(archive / "2025/003") == numbers(archive / "2025", "2025-003") == numbers(archive, "2025-003")
    assert not numbers(archive / "2025/003", "2025-001", "2025-003")["days"][0]["published"]
    (shutil.copytree(archive, tmp_path / "copy") / "2025/003/summary.json").write_text("{")
    with pytest.raises(NavstreamError, match=r"003: .* is damaged: its summary\.json"):
        numbers(tmp_path / "copy", "2025-003")


def test_the_map_is_the_multiplicity_under_the_satellites_true_places(archive):
    grid, rows = numbers(archive, "2025-01-01")["map"], published(archive)
    prn, time_s = (each.ravel() for each in np.meshgrid(constellation.PRNS, DAY * 86_400 + np.arange(0, 86_400, 6)))
    x, y, z = constellation.positions_m(prn, time_s).T
    place = (np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)))
    edges = (grid["latitude_edges_deg"], grid["longitude_edges_deg"])
    assert (set(np.diff(edges[0])), set(np.diff(edges[1]))) == ({5}, {15})
    heard = [rows.get(key, (0, 0))[1] for key in zip(prn.tolist(), time_s.tolist(), strict=True)]
    slots, sums = (np.histogram2d(*place, edges, weights=weights)[0] for weights in (None, heard))
    mean = np.array(grid["mean_multiplicity"], float)
    assert np.abs(grid["slots"] - slots).sum() < 0.02 * slots.sum()
    assert np.nansum(np.abs(mean * grid["slots"] - sums)) < 0.03 * sums.sum()
    assert np.array_equal(np.isnan(mean), np.equal(grid["slots"], 0))


def test_the_prediction_rate_follows_the_page_cycle_into_a_new_week(tmp_path):
    shelve(tmp_path, 5, np.arange(2348 * WEEK - 1500, 2348 * WEEK + 1500, 6))
    counts = numbers(tmp_path, "2025-01-05")["prediction"]
    # The TLM message holds the week, so the first 3 + 50 subframes that repeat nothing of this week fail.
    assert (counts["tried"], counts["right"]) == (250, 250 - 53)


def test_gaps_that_can_be_filled_are_counted_for_other_signals_too(tmp_path):
    heard, kept = glonass_hour(1), ~np.isin(np.arange(1800), (0, 600, 601))
    shelve(tmp_path, 1, heard.start_ms[kept] // 1000, heard.words[kept], signal="GLO-L1")
    counts = numbers(tmp_path, "--signal", "GLO-L1")["prediction"]
    assert counts == {"tried": 0, "right": 0, "rate": None, "missing": 43_200 - 1797, "fillable": 2, "suspect": 0}


def test_wrong_spans_and_signals_without_data_are_errors(archive):
    for arguments, text in [
        (("2025-01-03", "2025-01-01"), "must not lie before"),
        (("2023-01-01", "2025-01-01"), "at most 366"),
        (("2025-02-01",), "its days run from 2025-01-01 to 2025-01-03"),
        (("--signal", "GAL-E1"), "has no GAL-E1"),
    ]:
        with pytest.raises(NavstreamError, match=text):
            numbers(archive, *arguments)


def test_gfz_files_and_other_signals_give_a_page_with_what_they_have(tmp_path):
    command("report", "--archive", real(GFZ_FILE), "--out", out := tmp_path / "report.html")
    assert "nothing is known of the stations" in out.read_text()
    shelve(tmp_path, 11, NOON + 1 + np.arange(0, 8640, 2), np.zeros((4320, 8), int), 70, "GAL-E1")
    assert "yield 10.0%" in command("report", "--archive", tmp_path, "--signal", "GAL-E1", "--out", out).stdout
    assert "There is no map" in out.read_text()
    assert "subframe" not in re.sub("<script.*", "", out.read_text()).lower()


def test_an_hour_of_data_has_its_span_its_yield_within_it_and_each_stations_share(archive):
    found = numbers(archive, "2025-01-01")
    times = [time for _, time in published(archive) if time < NOON + 86_400]
    covered, day = found["covered"], found["days"][0]["covered"]
    assert (min(times), max(times)) == (NOON, NOON + 3594)
    assert (covered["start"], covered["end"], covered["slots"]) == (
        "2025-01-01T12:00:00",
        "2025-01-01T13:00:00",
        31 * 600,
    )
    assert (
        covered["yield"] == pytest.approx(len(times) / (31 * 600), abs=1e-6) == pytest.approx(24 * found["yield"], 1e-4)
    )
    assert covered["multiplicity"] == [31 * 600 - len(times), *found["multiplicity"][1:]]
    assert day == {key: covered[key] for key in day}
    mean, slots = np.array(covered["map"]["mean_multiplicity"], float), np.array(covered["map"]["slots"])
    assert slots.sum() == 31 * 600
    assert np.nansum(mean * slots) / slots.sum() == pytest.approx(covered["mean_multiplicity"], 1e-3)
    assert found["stations"]["WIND"]["share"] == pytest.approx(
        delivered(archive, "WIND")["accepted"] / len(times), 1e-5
    )


def words(svg):
    """Matplotlib draws each text as outlines, after a comment that holds it."""
    return set(re.findall("<!-- (.*?) -->", svg.decode()))


def test_the_charts_have_values_and_a_legend(archive):
    found = numbers(archive)
    yields = [day["covered"]["yield"] for day in found["days"] if day["published"]]
    daily = {"covered span", "whole day", "published", *(f"{share:.1%}" for share in (*yields, found["yield"]))}
    assert daily <= words(charts.daily_yield(found))
    shares = np.array(found["covered"]["multiplicity"]) / found["covered"]["slots"]
    assert {"missing", "single", "confirmed", *(f"{share:.1%}" for share in shares)} <= words(charts.histogram(found))


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_the_page_stands_alone_shows_names_as_text_and_holds_its_numbers(archive, tmp_path, browser):
    name, copy = "</script><b id=x>$\\bad$", shutil.copytree(archive, tmp_path / "copy", symlinks=True)
    for path in copy.glob("2025/*/summary.json"):
        path.write_text(path.read_text().replace('"ZWE2"', json.dumps(name)))
    Archive(copy, Disk()).write_status(DAY, DayStatus(1, {"JOGJ": "backlog"}, False))
    command("report", "--archive", copy, "--out", out := tmp_path / "report.html")
    page, loaded, complaints = browser.new_page(viewport=DESK), [], []
    page.on("request", lambda request: loaded.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(out.as_uri())
    assert ([url for url in loaded if not url.startswith("data:")], complaints) == ([out.as_uri()], [])
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    assert (page.locator("#x").count(), page.get_by_text(name, exact=True).count()) == (0, 2)
    found, text = numbers(copy), page.inner_text("main")
    assert json.loads(page.text_content("#numbers")) == found
    for part in ("1 of 3 days are not published", "More data is expected for 2025-01-01.", "12:00:00 to 13:00:00"):
        assert part in text
    assert f"yield in the covered span\n{100 * found['covered']['yield']:.2f} %" in text
    assert f"{100 * found['stations']['WIND']['share']:.2f} %" in page.inner_text("tr:has(.share):has-text('WIND')")
    assert not re.search("subframe", text, re.IGNORECASE)
    assert serious_faults(page) == []


def test_a_large_networks_numbers_are_whole_on_a4_and_on_a_phone_where_the_pictures_are_legible(
    archive, tmp_path, browser
):
    found = numbers(archive, "2025-01-01")
    station = found["stations"]["W" * 32] = found["stations"].pop("WIND")
    station |= {"pages": 163_039_642, "accepted": 162_039_642, "outvoted": 10_039_642, "tied": 11_039_642}
    station["rejected"] = dict.fromkeys(station["rejected"], 39_642)
    found["rejected"] = dict.fromkeys(found["rejected"], 9_100_039_642)
    page = browser.new_page(viewport=PHONE)
    page.set_content(render(found))
    assert not is_too_wide(page)
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(box => box.scrollWidth <= box.clientWidth)")
    for address, scale in page.evaluate("[...document.images].map(i => [i.currentSrc, i.width / i.naturalWidth])"):
        svg = base64.b64decode(address.partition(",")[2]).decode()
        smallest_pt = 100 * min(map(float, re.findall(r"scale\((0\.\d+) -0\.\d+\)", svg)))
        assert smallest_pt * 4 / 3 * scale >= 10  # pixels

    page.set_viewport_size(DESK)
    shown = re.findall(r"\d[\d,.:]*\d", "\n".join(page.locator("td, dd").all_inner_texts()))
    page.pdf(path=tmp_path / "a4.pdf", format="A4", margin=dict.fromkeys(("left", "right"), "15mm"))
    printed = subprocess.check_output([program("pdftotext"), "-layout", tmp_path / "a4.pdf", "-"], text=True)
    assert {"39,642", "163,039,642", "9,100,039,642"} < set(shown) <= set(re.findall(r"\d[\d,.:]*\d", printed))
