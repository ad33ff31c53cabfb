// The front page: what is wrong first, then the stations, the satellites and the archive.

import { withQuery } from "./address.js";
import { alarmList } from "./alarms.js";
import { days } from "./days.js";
import { make } from "./dom.js";
import { findings } from "./findings.js";
import { count, counted, share } from "./format.js";
import { heatMap } from "./heat-map.js";
import { answered, card, choice, link, note, tiles } from "./parts.js";
import { heardNow } from "./satellites.js";
import { searchField, stationTable } from "./stations.js";

const MAX_STATIONS = 15;

export const title = () => "";

export const sources = ({ query }) => ({
  coverage: [withQuery("coverage", { system: query.system }), 20],
  published: ["days?limit=5", 20],
});

function figures({ stations, systems, today, alarms }, stale) {
  const total = (key) => systems.reduce((sum, system) => sum + system[key].length, 0);
  const delivering = stations.filter((station) => station.state === "delivering");
  const warned = delivering.filter((station) => station.level === "warning").length;
  return tiles(
    [
      stale ? "Stations that were delivering" : "Stations delivering",
      `${count(delivering.length)} of ${count(stations.length)}`,
      warned ? `${count(warned)} of them with a warning` : null,
    ],
    [
      "Satellites heard",
      `${total("heard")} of ${total("heard") + total("not_heard")}`,
      total("missing") ? `${total("missing")} in view but not heard` : null,
    ],
    [
      "Confirmed alarms going on",
      count(alarms.ongoing_confirmed),
      `${counted(alarms.total, "alarm")} today and yesterday`,
    ],
    [
      "GPS L1 C/A pages today",
      count(today.subframes),
      today.subframes ? `${share(today.confirmed, today.subframes)} confirmed by two or more` : null,
    ],
  );
}

// While some go on, those that have ended would only push the findings out of view.
function alarmCard({ first, total, ongoing }) {
  const shown = ongoing ? first.filter((alarm) => alarm.ongoing) : first;
  return card(
    "alarms",
    "Alarms",
    link("#/alarms", total > shown.length ? `All ${count(total)} alarms` : "All alarms"),
    total ? alarmList(shown) : note("None today or yesterday."),
    ongoing > shown.length && note(link("#/alarms?ongoing=true", `${count(ongoing - shown.length)} more going on`)),
  );
}

function coverageCard(coverage, { systems }) {
  const names = new Map(systems.map(({ system, name }) => [system, name]));
  const options = coverage.value?.systems.map((system) => [system, names.get(system) ?? system]) ?? [];
  return card(
    "coverage",
    "Pages received today",
    options.length > 1 && choice("System", "system", options, coverage.value.system),
    answered(coverage, "the map", heatMap),
  );
}

function stationCard(network, query, stale) {
  const rest = (total) => note(link(withQuery("#/stations", { find: query.find }), `All ${count(total)} stations`));
  return card(
    "stations",
    "Stations",
    (network.stations.length > MAX_STATIONS || "find" in query) && searchField(query),
    stationTable(network, query, stale, MAX_STATIONS, rest),
  );
}

export function show({ overview, coverage, published }, { query }) {
  const { value: network, error } = overview;
  const top = make("h1", { class: "unseen", tabindex: -1 }, "Overview");
  if (!network) return [top, answered(overview, "the overview")];
  const urgent = network.alarms.ongoing_confirmed > 0;
  return [
    top,
    urgent && alarmCard(network.alarms),
    findings(network),
    figures(network, Boolean(error)),
    stationCard(network, query, Boolean(error)),
    !urgent && alarmCard(network.alarms),
    card("satellites", "Satellites heard now", link("#/satellites", "All satellites"), heardNow(network.systems)),
    coverageCard(coverage, network),
    card(
      "days",
      "Published days",
      link("archive/", "Browse the archive"),
      answered(published, "the published days", days),
    ),
  ];
}
