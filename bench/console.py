"""How fast the console loads with 1,000 stations, and what an open page costs the daemon. See docs/console.md."""

import argparse
import asyncio
import contextlib
import functools
import io
import os
import re
import resource
import statistics
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from playwright.sync_api import expect

from bench import agents, full_day
from bench.footprint import cpu_s
from bench.full_day import DAY, VIEWS
from bench.live import verdict
from navstream.gnss.gpstime import DAY_S, HOUR_S
from tests.support.browser import DESK, PHONE, chromium
from tests.support.consoles import PATIENT, answer
from tests.support.network import LAUNCHER, Network, until
from tests.support.tools import ROOT

PAGES = {"overview": "#/", "station": "#/stations/S0001", "satellite": "#/satellites/G05"}
LOADED = "main[aria-busy=false]"
LOADS = 5
PLAYED_S = 12
# Notes when every answer has come and the frame with them is painted, counted from the start of the navigation.
STOPWATCH = f"""window.loadedMs = new Promise((done) => new MutationObserver(() => {{
  if (document.querySelector("{LOADED}")) requestAnimationFrame(() => setTimeout(() => done(performance.now())));
}}).observe(document, {{ subtree: true, attributeFilter: ["aria-busy"] }}))"""


async def deliver(port, stations, done):
    """Every station sends a few seconds, and stays connected."""
    async with agents.session() as session:
        await asyncio.gather(*(agent.dial(session, port) for agent in stations))
        for agent in stations:
            agent.record(agent.recorded_s + PLAYED_S)
            await agent.talk(status=True)
        while not await asyncio.to_thread(done.wait, 10):
            for agent in stations:
                await agent.talk(status=True)
        await asyncio.gather(*(agent.hang_up() for agent in stations))


def cores(pid):
    before_s = cpu_s(pid)
    time.sleep(2)
    return (cpu_s(pid) - before_s) / 2


def watch_costs(page, network, pid):
    """All that the daemon spends while it answers each of the page's requests, so its other work counts too.

    The difference to a time without a page would be smaller than the ups and downs of that other work.
    """
    costs_s = []

    def forward(route):
        before_s = cpu_s(pid)
        status, body = network.get(route.request.url.partition(str(network.http))[2])
        costs_s.append(cpu_s(pid) - before_s)
        route.fulfill(status=status, body=body)

    page.route("**/api/v1/**", forward)
    return costs_s


def load_s(browser, url):
    """In a new profile, with nothing cached."""
    with browser.new_context(viewport=DESK) as context:
        page = context.new_page()
        page.add_init_script(STOPWATCH)
        page.goto(url)
        seconds = page.evaluate("window.loadedMs") / 1000
        expect(page.locator("#map")).to_be_visible()
        assert "Cannot load" not in page.inner_text("main")
        return seconds


def measure(browser, network, pid, options):
    home = f"http://127.0.0.1:{network.http}/"
    load_s(browser, home)  # the browser is still starting
    times_s = [load_s(browser, home) for _ in range(LOADS)]
    text = f"median {statistics.median(times_s):.2f} s, {max(times_s):.2f} s at most, of {LOADS} loads (target 1)"
    verdict(max(times_s) < 1, f"the overview loads in: {text}")
    for name, address in PAGES.items():
        with browser.new_context(viewport=DESK) as context:
            page = context.new_page()
            costs_s = watch_costs(page, network, pid)
            page.goto(home + address)
            page.wait_for_timeout(1000 * options.seconds)
            assert "Cannot load" not in page.inner_text(LOADED)
            cost = sum(costs_s) / options.seconds
            text = f"{cost:.1%} of a core, for {len(costs_s)} requests in its first {options.seconds} s (target 2%)"
            verdict(cost < 0.02, f"an open {name} page: {text}")
            for size, viewport in (("desk", DESK), ("phone", PHONE)):
                page.set_viewport_size(viewport)
                page.screenshot(path=options.out / f"{name}-{size}.png", full_page=True)


def large_network(folder, options):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    begin_s, network, done = DAY * DAY_S + options.hour * HOUR_S, Network(folder), threading.Event()
    view = functools.cache(lambda number: agents.View(number, begin_s, begin_s + PLAYED_S))
    stations = [agents.Agent(name, view(n % VIEWS)) for n, name in enumerate(full_day.names(options.stations))]
    full_day.fill(network.data, options.stations, begin_s)
    player = threading.Thread(target=lambda: asyncio.run(deliver(network.port, stations, done)), daemon=True)
    try:
        daemon = network.daemon([agent.station for agent in stations], PATIENT, publish_after_s=3600)
        until(lambda: not network.status()["recovering"], 300)
        player.start()
        while any(row["state"] != "delivering" for row in answer(network, "overview")["stations"]):
            assert player.is_alive()
            time.sleep(1)
        until(lambda: cores(daemon.process.pid) < 0.2, 300)  # it has caught up
        print(f"{options.stations:,} stations at hour {options.hour}; load average {os.getloadavg()[0]:.1f}")
        with chromium() as browser:
            measure(browser, network, daemon.process.pid, options)
        print(f"Screenshots are in {options.out}")
        done.set()
        player.join()
    finally:
        done.set()
        with contextlib.redirect_stdout(io.StringIO()):
            network.close()


def readme_picture(folder):
    command = [*LAUNCHER, "demo", "--serve", "--out", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            home = re.search(r"http://\S+/", next(line for line in demo.stdout if "real time. Watch" in line))[0]
            with chromium() as browser:
                page = browser.new_page(viewport=DESK)
                page.goto(home)
                expect(page.locator("#tiles")).to_contain_text("7 of 7")
                expect(page.locator("#findings > *")).to_have_count(0, timeout=300_000)  # it has reached the present
                page.wait_for_timeout(10_000)
                page.reload()
                page.wait_for_selector(LOADED)
                page.screenshot(path=ROOT / "docs/status-page.png", full_page=True)
        finally:
            demo.terminate()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1000)
    parser.add_argument("--hour", type=int, default=2, choices=range(1, 24), help="a later one takes longer to prepare")
    parser.add_argument("--seconds", type=int, default=17, help="for which each cost is measured")
    parser.add_argument("--out", type=Path, default=ROOT / "build/console", help="the folder for screenshots")
    parser.add_argument("--readme", action="store_true", help="only renew docs/status-page.png, from the demo")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.readme:
            readme_picture(Path(folder))
        else:
            large_network(Path(folder), options)


if __name__ == "__main__":
    main()
