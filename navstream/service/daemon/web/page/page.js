// The console's entry: shows the page that the address names, and keeps it up to date.
//
// A page is a module with `title(address)`, `sources(address)` and `show(feeds, address)`. Its sources are, by name,
// a route and the seconds between two requests. Every page also gets the feed `overview`.

import { changed, here } from "./address.js";
import * as alarms from "./alarms.js";
import { update } from "./dom.js";
import { Feed } from "./feed.js";
import { showHeader } from "./header.js";
import { watchCursor } from "./heat-map.js";
import * as overview from "./overview.js";
import { heading, link, note } from "./parts.js";
import * as satellite from "./satellite.js";
import * as satellites from "./satellites.js";
import * as station from "./station.js";
import * as stations from "./stations.js";

const LISTS = new Map([
  ["", overview],
  ["stations", stations],
  ["satellites", satellites],
  ["alarms", alarms],
]);
const MEMBERS = new Map([
  ["stations", station],
  ["satellites", satellite],
]);
const NOWHERE = {
  title: () => "No such page",
  sources: () => ({}),
  show: () => [heading("No such page"), note(link("#/", "Go to the overview"))],
};

const main = document.querySelector("main");
// An answer costs the daemon more the more stations it has, so a large network is asked less often.
const paced = (leastS) => () => leastS + (network.value?.stations.length ?? 0) / 150;
const network = new Feed("overview", paced(2), draw, { whileHidden: true });
let shown = { place: null, feeds: {} };
let scrollWhenLoaded = null;

function draw() {
  const { page, address, feeds } = shown;
  showHeader(network, address.section, page.title(address));
  update(main, page.show({ ...feeds, overview: network }, address));
  main.ariaBusy = [network, ...Object.values(feeds)].some((feed) => feed.status === null);
  if (scrollWhenLoaded !== null && main.ariaBusy === "false") {
    scrollTo(0, scrollWhenLoaded);
    scrollWhenLoaded = null;
  }
}

function follow() {
  const before = shown;
  const address = here();
  const place = `${address.section}/${address.name}`;
  const page = (address.name ? MEMBERS : LISTS).get(address.section) ?? NOWHERE;
  const stays = place === before.place;
  const feeds = {};
  for (const [name, [path, pauseS]] of Object.entries(page.sources(address))) {
    const old = stays ? before.feeds[name] : null;
    // While a changed filter loads, the old answer holds the layout.
    feeds[name] = old?.path === path ? old : new Feed(path, paced(pauseS), draw, { meanwhile: old?.value });
  }
  for (const [name, feed] of Object.entries(before.feeds)) if (feeds[name] !== feed) feed.stop();
  shown = { place, page, address, feeds };
  if (!stays) {
    main.replaceChildren();
    scrollTo(0, 0);
    scrollWhenLoaded = history.state?.scrollY ?? null;
  }
  draw();
  if (!stays && before.place !== null) main.querySelector("h1").focus({ preventScroll: true });
}

history.scrollRestoration = "manual"; // the browser would try before the answers have come
addEventListener("click", () => history.replaceState({ scrollY }, ""));
addEventListener("hashchange", follow);
main.addEventListener("input", ({ target }) => {
  const value = target.type === "checkbox" ? target.checked : target.value;
  history.replaceState(history.state, "", changed({ [target.name]: value, rows: "" }));
  follow();
});
document.getElementById("skip").addEventListener("click", () => main.querySelector("h1").focus());
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) for (const feed of [network, ...Object.values(shown.feeds)]) feed.ask();
});
watchCursor(main, draw);
follow();
