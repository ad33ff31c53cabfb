"""Real browsers. Neither resolves any name, so they reach nothing but the addresses that a test gives them."""

import asyncio
import contextlib
import itertools
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import aiohttp
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from tests.support.network import until
from tests.support.tools import program

DESK, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}

_CHROMIUM_FLAGS = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"),
    *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-gpu"),
]
_FIREFOX_SETTINGS = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "dom.ipc.processPrelaunch.enabled": False,  # spare processes only cost time here
}


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        path = os.environ.get("CHROMIUM") or program("chromium")
        expect.set_options(timeout=60_000)
        with contextlib.closing(playwright.chromium.launch(executable_path=path, args=_CHROMIUM_FLAGS)) as browser:
            yield browser


def serious_faults(page):
    """What axe-core finds on the page as it stands. Its whole result would take seconds to fetch."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    return page.evaluate("""async () => (await axe.run({ resultTypes: ["violations"] })).violations
        .filter((fault) => ["serious", "critical"].includes(fault.impact))
        .flatMap((fault) => fault.nodes.map((node) => [fault.id, node.html, node.failureSummary]))""")


def is_too_wide(page):
    return page.evaluate("document.documentElement.scrollWidth") > page.viewport_size["width"]


def missing_in_firefox(profile, phrases_by_url):
    """The phrases that Firefox has not rendered at their addresses after a long wait.

    Playwright drives only its own build of Firefox, so this speaks WebDriver BiDi.
    """
    settings = (f"user_pref({json.dumps(key)}, {json.dumps(value)});" for key, value in _FIREFOX_SETTINGS.items())
    (profile / "user.js").write_text("\n".join(settings))
    command = [program("firefox-esr"), "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
    note = profile / "WebDriverBiDiServer.json"
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port = json.loads(until(lambda: note.exists() and note.read_text(), 120))["ws_port"]
            with ThreadPoolExecutor(1) as pool:  # Playwright has this thread's event loop
                return pool.submit(asyncio.run, asyncio.wait_for(_read(port, phrases_by_url), 300)).result()
        finally:
            process.terminate()


async def _read(port, phrases_by_url):
    async with aiohttp.ClientSession() as session, session.ws_connect(f"ws://127.0.0.1:{port}/session") as socket:
        numbers, missing = itertools.count(), []

        async def call(method, **parameters):
            await socket.send_json({"id": next(numbers), "method": method, "params": parameters})
            answer = await socket.receive_json()
            assert answer["type"] == "success", answer
            return answer["result"]

        async def value(script):
            answer = await call("script.evaluate", expression=script, target={"context": tab}, awaitPromise=False)
            return answer["result"]["value"]

        await call("session.new", capabilities={})
        tab = (await call("browsingContext.getTree"))["contexts"][0]["context"]
        for url, phrases in phrases_by_url.items():
            for address in ("about:blank", url):
                await call("browsingContext.navigate", context=tab, url=address, wait="complete")
            for _ in range(300):
                text = await value("document.body.innerText")
                if not (phrases := [phrase for phrase in phrases if phrase not in text]):
                    break
                await asyncio.sleep(0.1)
            missing += [(url, phrase) for phrase in phrases]
        return missing
