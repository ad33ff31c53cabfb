// The list of stations, which the daemon gives worst first.

import { changed } from "./address.js";
import { make } from "./dom.js";
import { UNKNOWN, bytes, count, duration, measure, moment, words } from "./format.js";
import { answered, heading, link, more, note, pill, rowLimit, select, stationLink, table } from "./parts.js";

const ROWS = 100;
const STATES = {
  delivering: ["ok", "Delivering"],
  disconnected: ["critical", "Disconnected"],
  silent: ["critical", "No good data"],
  starting: ["muted", "Starting"],
  planned: ["muted", "Planned outage"],
};
// By column: a number that is smaller the worse the station is.
const ORDERS = {
  age: (station) => -(station.data_age_s ?? Infinity),
  latency: (station) => -(station.latency_s ?? -Infinity),
  heard: (station) => station.heard ?? Infinity,
  cn0: (station) => station.cn0_dbhz ?? Infinity,
  backlog: (station) => -(station.backlog_bytes ?? 0),
  pages: (station) => station.pages,
  rejected: (station) => -station.rejected,
};
const RISING = ["heard", "cn0", "pages"];

// While the daemon does not answer, nothing may claim to be of the present.
export const statePill = ({ state }, stale) =>
  stale ? pill("muted", "Unknown") : pill(...(STATES[state] ?? ["muted", words(state)]));

export function lastData({ data_age_s: ageS, last_data: time }, stale) {
  if (ageS !== null && !stale) return `${duration(ageS)} ago`;
  return time ? moment(time) : "none yet";
}

export const heardOfExpected = ({ heard, expected }) =>
  heard === null ? UNKNOWN : `${heard}${expected === null ? "" : ` of ${expected}`}`;

export function searchField(query) {
  return make("input", {
    type: "search",
    name: "find",
    value: query.find,
    placeholder: "Find a station",
    "aria-label": "Find a station",
  });
}

function columns(titles, query, stale) {
  const causes = ({ kinds, level, state }) =>
    kinds.length > 0 &&
    state !== "starting" && [
      " ",
      make("span", { class: `cause ${level}` }, kinds.map((kind) => titles[kind] ?? words(kind)).join(", ")),
    ];
  const sortable = (order, title, cell) => ({
    title,
    cell,
    kind: "number",
    head: link(changed({ sort: query.sort === order ? "" : order }), title),
    sorted: query.sort === order && (RISING.includes(order) ? "ascending" : "descending"),
  });
  return [
    { title: "Station", cell: (station) => stationLink(station.name) },
    { title: "State", kind: "state", cell: (station) => [statePill(station, stale), causes(station)] },
    sortable("age", "Last data", (station) => lastData(station, stale)),
    sortable("latency", "Latency", (station) => measure(station.latency_s, 1, " s")),
    sortable("heard", "Satellites", heardOfExpected),
    sortable("cn0", "C/N0, dB-Hz", (station) => measure(station.cn0_dbhz, 1)),
    sortable("backlog", "Backlog", (station) => bytes(station.backlog_bytes)),
    sortable("pages", "GPS pages today", (station) => count(station.pages)),
    sortable("rejected", "Rejected", (station) => count(station.rejected)),
  ];
}

// `rest(total)` offers the stations beyond `limit`.
export function stationTable({ stations, titles }, query, stale, limit, rest) {
  if (!stations.length)
    return note("There is no station yet. Add one with ", make("code", {}, "navstream add-station"), ".");
  const wanted = query.find?.trim() ?? "";
  const rows = stations.filter(
    ({ name, state, kinds }) =>
      name.includes(wanted.toUpperCase()) &&
      (!query.state || state === query.state) &&
      (!query.kind || kinds.includes(query.kind)),
  );
  if (Object.hasOwn(ORDERS, query.sort)) rows.sort((a, b) => ORDERS[query.sort](a) - ORDERS[query.sort](b) || 0);
  return [
    make(
      "p",
      { class: "quiet", role: "status" },
      !rows.length && `No station matches ${wanted ? `“${wanted}”` : "these filters"}.`,
    ),
    rows.length > 0 && table(columns(titles, query, stale), rows.slice(0, limit), (station) => station.name),
    rows.length > limit && rest(rows.length),
  ];
}

export const title = () => "Stations";
export const sources = () => ({});

export function show({ overview }, { query }) {
  const { value: network, error } = overview;
  if (!network) return [heading("Stations"), answered(overview, "the stations")];
  const limit = rowLimit(query, ROWS);
  const kinds = [...new Set(network.stations.flatMap((station) => station.kinds))].sort();
  return [
    heading("Stations"),
    make(
      "section",
      { id: "stations" },
      make(
        "div",
        { class: "filters" },
        make("label", {}, "Name", searchField(query)),
        select(
          "State",
          "state",
          Object.entries(STATES).map(([state, [, text]]) => [state, text]),
          query,
        ),
        select(
          "Finding",
          "kind",
          kinds.map((kind) => [kind, network.titles[kind] ?? words(kind)]),
          query,
        ),
      ),
      stationTable(network, query, Boolean(error), limit, (total) => more(limit, total, 3 * ROWS)),
    ),
  ];
}
