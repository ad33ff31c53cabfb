"""The console in real browsers against real daemons, and the routes behind it."""

import cmath
import contextlib
import itertools
import json
import math
import re

import pytest
from playwright.sync_api import expect

from navstream.service.demo import runoff
from navstream.simulate.faults import Fault
from tests.support import consoles
from tests.support.browser import DESK, PHONE, chromium, is_too_wide, missing_in_firefox, serious_faults
from tests.support.consoles import DEAD, LONG_NAME, MARKUP, RECEIVER, answer
from tests.support.forks import Fork
from tests.support.network import Network, TcpReceiver, until
from tests.support.streams import NOON, run
from tests.support.tools import expected, netcdf_files, real

LOADED = "main[aria-busy=false]"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def sick(tmp_path_factory):
    with contextlib.closing(Network(tmp_path_factory.mktemp("sick"), Fork)) as network:
        consoles.sick(network)
        yield network


@pytest.fixture(scope="module")
def captured(tmp_path_factory):
    with contextlib.closing(Network(tmp_path_factory.mktemp("captured"), Fork)) as network:
        consoles.captured(network)
        yield network


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page()


@pytest.fixture
def page(tab):
    """Whatever a test does, no script may fail, the policy may block nothing, and only the daemon may be asked."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error.stack),
        "dialog": lambda dialog: faults.append(dialog.message),
        "console": lambda line: "Content Security Policy" in line.text and faults.append(line.text),
        "request": lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.set_viewport_size(DESK)
    tab.emulate_media(color_scheme="light")
    yield tab
    tab.goto("about:blank")
    tab.unroute_all()
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []


def url(network, address=""):
    return f"http://127.0.0.1:{network.http}/#/{address}"


def visit(page, network, address=""):
    if page.url.startswith(url(network)):  # the console hears of a new address a moment later
        script = """(url) => new URL(url).href === location.href || new Promise((done) => {
            addEventListener("hashchange", () => done(), { once: true });
            location.href = url;
        })"""
        page.evaluate(script, url(network, address))
    else:
        page.goto(url(network, address))
    page.wait_for_selector(LOADED)


def refresh(page):
    """Has the page ask again at once, as when its tab is shown again."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def hurry(page):
    """Shortens the page's pauses between requests, until it is loaded anew."""
    page.evaluate("() => { const real = setTimeout; window.setTimeout = (call, ms) => real(call, ms / 4); }")


def satellites():
    return [f"G{prn:02d}" for prn in consoles.overhead()]


def row(page, section, key):
    return page.locator(f"#{section} tr[data-key='{key}']")


def check_fit(page):
    for size in (PHONE, DESK):
        page.set_viewport_size(size)
        assert not is_too_wide(page)
        assert not re.search(r"undefined|NaN|\bnull\b|\[object|`|UTC|Cannot load", page.inner_text("body"))


def sick_pages():
    first = satellites()[0]
    return {
        "": ["7 of 21", "14 stations", "2 alarms", "Mostly missing", "None yet"],
        "stations": [LONG_NAME, "CASTER", "X13"],
        "stations/POTS": ["Delivering", "52.379", "Agent's version", "GPS-L1CA", "No file from 00:00 to 12:00"],
        f"stations/{LONG_NAME}": [LONG_NAME, "the daemon reads the receiver"],
        "satellites": ["G31", "Unhealthy"],
        f"satellites/{first}": ["Unhealthy", LONG_NAME, "sqrt_a", "Confirmed, going on"],
        "alarms": ["Confirmed, going on", "Confirmed, ended"],
    }


@pytest.mark.parametrize("turn", [0, *(pytest.param(turn, marks=pytest.mark.soak) for turn in (1, 2, 3))])
def test_each_page_of_a_sick_network_fits_a_desk_and_a_phone_and_passes_axe(sick, page, turn):
    """axe-core is slow, so in each turn it sees each page in one of the four looks."""
    looks = [(DESK, "light"), (PHONE, "dark"), (PHONE, "light"), (DESK, "dark")]
    for number, (address, phrases) in enumerate(sick_pages().items()):
        visit(page, sick, address)
        for phrase in phrases:
            expect(page.locator("body")).to_contain_text(phrase, use_inner_text=True)
        check_fit(page)
        size, scheme = looks[(number + turn) % len(looks)]
        page.set_viewport_size(size)
        page.emulate_media(color_scheme=scheme)
        assert serious_faults(page) == [], address


def test_the_pages_load_in_firefox(sick, tmp_path):
    pages = {address: phrases for address, phrases in sick_pages().items() if LONG_NAME not in address}
    pages = {url(sick, address): phrases for address, phrases in pages.items()}
    pages[f"http://127.0.0.1:{sick.http}/archive/"] = ["No day has been published yet."]
    assert missing_in_firefox(tmp_path, pages) == []


def test_the_pages_show_a_real_capture_as_other_decoders_read_it(captured, page):
    truth = expected("receivers")["sbf_tcp_67s.sbf"]
    gps, strengths = truth["gps_lnav"], truth["convbin"]["last_epoch_gps_C1C_L1C_D1C_S1C"]

    def look(address):
        visit(page, captured, address)
        check_fit(page)
        if address in ("stations/A", "satellites/G16"):  # only here do they have more than GPS, and real values
            assert serious_faults(page) == [], address

    look("")
    expect(page.locator("#tiles > div").last).to_contain_text(f"{gps['valid']}100.0% confirmed")
    expect(row(page, "satellites", "G").get_by_role("link")).to_have_text(["G24"])  # only its almanac came
    page.locator("#coverage").get_by_role("link", name="Galileo").click()
    expect(page.locator("#coverage")).to_contain_text(re.compile(r"GAL-\w+ on 2020-11-02"))
    look("stations/A")
    failed = gps["subframes"] - gps["parity_pass"]
    expect(row(page, "signals", "GPS-L1CA")).to_contain_text(f"{gps['subframes']}{failed} failed parity")
    for system in ("GPS", "Galileo", "GLONASS", "BeiDou"):
        expect(page.locator("#quality")).to_contain_text(system)
    look("satellites/G16")
    shown = float(row(page, "listeners", "A").locator("td").last.inner_text())
    assert shown == pytest.approx(strengths["G16"][3], abs=1.5)
    expect(page.locator("#pages code").first).to_have_text(re.compile("^8B", re.I))
    expect(page.locator("#message [data-key=sqrt_a]")).to_contain_text("5153.")
    look("satellites")
    for prn in gps["parity_pass_per_prn"]:
        expect(row(page, "system-G", f"G{prn:0>2}").locator(".pill")).to_have_text("Heard")
    page.locator("#system-E tr", has_text=re.compile(r"\dHeard")).first.get_by_role("link").click()
    expect(page.locator("#pages")).to_contain_text("GAL-E")
    for address in ("stations", "alarms"):
        look(address)


def test_ongoing_alarms_are_in_the_header_and_come_first_and_the_rest_can_be_filtered(sick, page):
    first, second, _, flagged, *_ = satellites()
    visit(page, sick)
    expect(page).to_have_title("2 alarms · Warning · navstream")
    expect(page.locator("main section").first).to_have_id("alarms")
    assert set(page.locator("#alarms li b a").all_inner_texts()[:2]) == {first, second}
    total = answer(sick, "alarm-list")["total"]
    page.get_by_role("link", name=f"All {total} alarms").click()
    expect(page.locator("#alarms li")).to_have_count(total)

    page.get_by_label("Going on").check()
    expect(page.locator("#alarms li")).to_have_count(2)
    page.get_by_role("combobox", name="Satellite").select_option(flagged)
    expect(page.locator("#alarms")).to_contain_text("No alarm today and yesterday with these filters")
    page.get_by_label("Going on").uncheck()
    assert page.url == url(sick, f"alarms?satellite={flagged}")
    page.reload()
    expect(page.get_by_role("combobox", name="Satellite")).to_have_value(flagged)
    expect(page.locator("#alarms li b a")).to_have_text([flagged] * 10)


def test_on_a_phone_thirteen_dead_stations_are_one_finding_and_a_full_disk_hides_no_state(sick, page):
    page.set_viewport_size(PHONE)
    visit(page, sick)
    expect(page.locator("#findings > *", has_text="X07")).to_have_count(1)
    expect(page.locator("#findings p", has_text="At X01 and 12 more")).to_contain_text("refused")
    expect(page.locator("#findings")).to_contain_text("Disk filling")
    visit(page, sick, "stations")
    assert set(page.locator("#stations tbody th").all_inner_texts()[:14]) == {*DEAD, "CASTER"}
    expect(row(page, "stations", "POTS").locator(".pill")).to_have_text("Delivering")
    expect(row(page, "stations", "X07").locator(".cause")).to_be_visible()
    assert page.locator("main [title]").count() == 0  # a finger cannot read a tooltip
    row(page, "stations", "X07").get_by_role("link").click()
    expect(page.locator("#findings")).to_contain_text("refused")


def test_markup_from_outside_stays_text(sick, page):
    for address, text in (
        ("stations/CASTER", MARKUP),
        ("stations/WIND", RECEIVER),
        (f"stations?find={MARKUP}", MARKUP),
    ):
        visit(page, sick, address)
        expect(page.locator("main")).to_contain_text(text)
        assert page.locator("main img, main script, #equipment i").count() == 0


def test_the_map_tells_its_states_apart_in_colour_by_keyboard_and_in_words(sick, page):
    lost = satellites()[2]
    visit(page, sick)
    keys = page.locator("#coverage .legend i")
    paints = keys.evaluate_all("(keys) => keys.map((key) => getComputedStyle(key).background)")
    assert len(set(paints)) == len(paints) == 10
    expect(page.locator(f"#map [data-key={lost}] path.sparse")).to_have_attribute("d", "M145 0H146V1H145z")
    expect(page.locator(f"#map [data-key={lost}] path.none")).to_have_attribute("d", "M0 0H144V1H0z")
    expect(page.locator("#map [data-key=G32]")).to_have_class("absent")

    page.locator("#map").focus()
    for keys, text in (
        (["ArrowDown"] * int(lost[1:]) + ["ArrowLeft"], f"{lost} from 12:05 to 12:10: 22% of its pages"),
        (["Home"], f"{lost} from 00:00 to 00:05: not heard"),
        (["End"], f"{lost} from 23:55 to 24:00: not yet"),
    ):
        for key in keys:
            page.keyboard.press(key)
        expect(page.locator("#reading")).to_contain_text(text)
    page.locator("#map [data-key=G32]").hover()
    expect(page.locator("#reading")).to_have_text("G32: no such satellite is known.")
    page.get_by_text("The map as a table").click()
    expect(row(page, "coverage", lost).locator("td.long")).to_have_text(
        ["00:00\N{EN DASH}12:00", "12:05\N{EN DASH}12:10"]
    )


def test_the_sky_plot_puts_a_satellite_where_it_is(sick, page):
    visit(page, sick, "stations/POTS")
    page.get_by_text("The sky as a table").click()
    rim = page.locator("#sky circle.grid").first.bounding_box()
    for prn, (azimuth_deg, elevation_deg) in consoles.directions("POTS").items():
        mark = page.locator(f"#sky .mark[data-key=G{prn:02d}] circle").bounding_box()
        east, south = (
            (mark[at] + mark[size] / 2 - rim[at]) / rim[size] * 2 - 1 for at, size in (("x", "width"), ("y", "height"))
        )
        wanted = cmath.rect(1 - elevation_deg / 90, math.radians(azimuth_deg))
        assert abs(complex(-south, east) - wanted) < 0.03


def test_in_a_crowded_sky_no_mark_hides_another_or_a_label(sick, page):
    station = answer(sick, "stations/POTS")
    places = [(0, 0), (8, 27), (8, 57), *[(200, 45)] * 4, *((37 * n % 360, 13 * n % 90) for n in range(43))]
    station["sky"] = [
        station["sky"][0] | {"satellite": f"C{prn:02d}", "azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
        for prn, (azimuth_deg, elevation_deg) in enumerate(places, 1)
    ]
    page.route("**/api/v1/stations/POTS", lambda route: route.fulfill(json=station))
    visit(page, sick, "stations/POTS")
    boxes = page.locator(".sky .mark circle, .sky > text").evaluate_all(
        "(all) => all.map((each) => each.getBoundingClientRect().toJSON())"
    )
    discs = [(complex(b["left"] + b["right"], b["top"] + b["bottom"]) / 2, b["width"] / 2) for b in boxes]
    assert len(discs) >= len(places) + 4
    assert min(abs(a - b) / (r + s) for (a, r), (b, s) in itertools.combinations(discs, 2)) > 0.95
    expect(page.locator("#sky p", has_text="Drawn aside")).to_contain_text("C05, C06, C07")


def test_a_refresh_keeps_focus_selection_scroll_and_open_details(sick, page):
    def turn_the_list(route):
        found = answer(sick, "overview")
        found["stations"].reverse()
        route.fulfill(json=found)

    state = "[document.activeElement.textContent, String(getSelection()), document.querySelector('details').open]"
    visit(page, sick, "?find=S")
    page.locator("summary").first.click()
    row(page, "stations", "POTS").get_by_role("link").focus()
    row(page, "stations", "UNSA").locator(".pill").evaluate("(pill) => getSelection().selectAllChildren(pill)")
    page.evaluate("scrollTo(0, 300)")
    before = page.locator("#stations tbody th").all_inner_texts()
    page.route("**/api/v1/overview", turn_the_list)
    refresh(page)
    expect(page.locator("#stations tbody th")).to_have_text(before[::-1])
    assert page.evaluate(state) == ["POTS", "Delivering", True]
    assert page.evaluate("scrollY") == 300

    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_be_focused()
    expect(page).to_have_title(re.compile("POTS · navstream$"))
    page.go_back()
    expect(page.get_by_label("Find a station")).to_have_value("S")
    expect(page.locator(LOADED)).to_be_visible()
    assert page.evaluate("scrollY") == 300


def test_an_empty_search_a_wrong_address_and_a_failed_request_each_say_so(sick, page):
    page.route("**/api/v1/days*", lambda route: route.fulfill(status=503, json={"error": "run `navstream verify`"}))
    visit(page, sick)
    expect(page.locator("#days")).to_contain_text("Cannot load the published days: run navstream verify")
    expect(page.locator("#days code")).to_have_text("navstream verify")
    expect(page.locator("#days")).not_to_contain_text("None yet")
    page.get_by_label("Find a station").press_sequentially("pots x")
    expect(page.locator("#stations")).to_contain_text("No station matches “pots x”.")
    for address, text in (
        ("stations/NOBODY", "Cannot load this station"),
        ("satellites/G99", "Cannot load this satellite"),
        ("satellites/E11", "No page, orbit or almanac tells of this satellite"),
        ("alarms?date=never", "Cannot load the alarms"),
        ("constructor", "No such page"),
    ):
        visit(page, sick, address)
        expect(page.locator("main")).to_contain_text(text)


def test_a_hidden_tab_asks_only_for_its_title_and_seldom(sick, browser):
    with browser.new_context() as context:
        page = context.new_page()
        page.clock.install(time="2025-01-01T00:00:00")
        page.clock.pause_at("2025-01-01T01:00:00")
        page.add_init_script("""
            Object.defineProperty(document, "hidden", { value: true });  // a headless tab is never hidden
            const real = fetch;
            window.asked = [];
            window.fetch = (path, options) => asked.push(path) && real(path, options);
        """)
        page.goto(url(sick, "stations/POTS"))
        page.wait_for_selector(LOADED)
        page.evaluate("asked.length = 0")
        page.clock.run_for(10_000)
        assert page.evaluate("asked") == []
        page.clock.run_for(21_000)
        assert page.evaluate("asked") == ["api/v1/overview"]


def test_the_console_follows_an_alarm_an_ended_agent_and_a_restart(network, page):
    receivers = {name: network.keep(TcpReceiver()) for name in ("POTS", "ZWE2")}
    stations = {"POTS": {"token_file": network.token("POTS")}, "ZWE2": consoles.source(receivers["ZWE2"])}
    daemon = network.daemon(stations, consoles.PATIENT, publish_after_s=3600)
    agent = network.agent("POTS", **consoles.source(receivers["POTS"]))
    faults = [Fault("health-change", NOON + 90, NOON + 900, prn) for prn in consoles.overhead()[:2]]

    def play(begin_s, end_s):
        streams = runoff.streams(begin_s, end_s, faults)
        for name, receiver in receivers.items():
            receiver.send(b"".join(streams[name]))

    visit(page, network)
    hurry(page)
    play(NOON, NOON + 90)
    expect(page.locator("#verdict")).to_have_text("All well")
    expect(page).to_have_title("navstream")
    play(NOON + 90, NOON + 180)
    expect(page.locator("#verdict")).to_have_text("2 alarms")
    expect(page).to_have_title("2 alarms · navstream")

    agent.stop()  # an hour before its data would count as stale
    expect(row(page, "stations", "POTS").locator(".pill")).to_have_text("Disconnected")
    expect(page.locator("#findings code")).to_have_text("systemctl start navstream-agent@POTS")

    page.set_viewport_size(PHONE)
    page.locator("footer").scroll_into_view_if_needed()
    daemon.stop()
    expect(page.locator("#offline")).to_contain_text("the daemon does not answer")
    expect(page.locator("#offline")).to_be_in_viewport(ratio=1)
    expect(page).to_have_title("No answer · navstream")
    assert not re.search("Delivering| ago", page.inner_text("#stations"))
    assert serious_faults(page) == []

    receivers["ZWE2"].hang_up()
    daemon.start()
    expect(page.locator("#offline")).to_be_empty()
    expect(row(page, "stations", "ZWE2").locator(".pill")).to_have_text("Starting")
    expect(page.locator("#verdict")).to_contain_text("Warning")  # of POTS
    expect(row(page, "stations", "POTS")).to_contain_text(re.compile(r"\d (s|min) ago"))
    assert not re.search("none yet|power|`", page.inner_text("#findings") + page.inner_text("#stations"))
    visit(page, network, "stations/POTS")
    expect(page.locator("#timeline table")).to_contain_text(re.compile("Link down|Disconnected"))
    expect(page.locator("#files")).to_contain_text("Confirmed: 1")

    daemon.reload({"daemon": {"publish_after_s": 0.5}})
    daemon.logs("day published")
    visit(page, network)
    expect(row(page, "days", "2025-01-01")).to_contain_text(re.compile("Incomplete.*owed by.*POTS"))
    page.locator("#days").get_by_role("link", name="2025-01-01").click()
    with page.expect_download() as download:
        page.locator("a[href$='.nc.gz']").first.click()
    name = download.value.suggested_filename
    assert download.value.path().read_bytes() == netcdf_files(network.archive)[f"2025/001/{name}"]


def test_the_routes_serve_published_files_and_nothing_else(network):
    receiver = network.keep(TcpReceiver())
    daemon = network.daemon({"A": {"source": receiver.url}})
    receiver.send(run(NOON, 5) + run(NOON + 86_400, 5) + real("receivers/sbf_clean_12s.sbf").read_bytes())
    daemon.logs("day published", 3)
    assert until(lambda: network.status()["stations"]["A"]["receiver"]).endswith(" 4.12.1")
    (day,) = json.loads(network.get("/api/v1/days?before=2025-04-01&limit=1")[1])["days"]
    assert (day["date"], day["revision"], day["folder"]) == ("2025-01-02", 1, "archive/2025/002/")
    assert json.loads(network.get("/archive/2025/002/summary.json")[1])["files"] == day["files"]
    for path in (
        "/archive/2025/002/..%2F..%2F..%2Fledger.sqlite",
        "/archive/2025/002/../../../stations.toml",
        "/archive/2025/003/summary.json",
    ):
        assert network.get(path)[0] == 404
    for query in ("limit=0", "limit=101", "limit=x", "before=yesterday"):
        assert network.get(f"/api/v1/days?{query}")[0] == 400
