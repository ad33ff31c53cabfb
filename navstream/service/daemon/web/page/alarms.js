// Alarms in plain words, and the page that lists and filters them. The daemon gives those that go on first.

import { withQuery } from "./address.js";
import { make } from "./dom.js";
import { count, counted, moment, period } from "./format.js";
import {
  answered,
  facts,
  folded,
  heading,
  joined,
  link,
  more,
  note,
  pill,
  prose,
  quiet,
  rowLimit,
  satelliteLink,
  select,
  stationLink,
} from "./parts.js";

const ROWS = 100;
const MAX_ROWS = 2000; // that the daemon gives at once
const MAX_NAMES = 50;
const FILTERS = ["system", "satellite", "station", "kind", "ongoing", "confirmed", "date"];
const BLAMES = {
  satellite: ["critical", "Confirmed"],
  unknown: ["warning", "Unconfirmed"],
  station: ["warning", "Station's fault"],
};

function names(stations) {
  return [
    joined(stations.slice(0, MAX_NAMES).map(stationLink)),
    stations.length > MAX_NAMES && ` and ${count(stations.length - MAX_NAMES)} more`,
  ];
}

function item(alarm) {
  const [tone, verdict] = BLAMES[alarm.blame];
  return make(
    "li",
    { "data-key": alarm.id },
    make(
      "p",
      { class: "line" },
      pill(alarm.ongoing ? tone : "muted", `${verdict}, ${alarm.ongoing ? "going on" : "ended"}`),
      " ",
      make("b", {}, satelliteLink(alarm.satellite), ` ${alarm.title}`),
      " ",
      quiet(alarm.ongoing ? `since ${moment(alarm.start)}` : period(alarm.start, alarm.end)),
    ),
    folded(
      prose(alarm.text),
      facts([
        ["Seen by", names(alarm.stations)],
        alarm.contradicted_by?.length > 0 && ["Contradicted by", names(alarm.contradicted_by)],
        ["Kind", make("code", {}, alarm.kind)],
        ...Object.entries(alarm.evidence ?? {}).map(([key, value]) => [key, make("code", {}, String(value))]),
      ]),
    ),
  );
}

export const alarmList = (alarms) => make("ul", { class: "alarms" }, alarms.map(item));

function filters(network, kinds, query) {
  const same = (values) => values.sort().map((value) => [value, value]);
  const tick = (label, name) =>
    make("label", { class: "tick" }, make("input", { type: "checkbox", name, checked: query[name] === "true" }), label);
  const { systems = [], stations = [] } = network ?? {};
  return make(
    "div",
    { class: "filters" },
    select(
      "System",
      "system",
      systems.map(({ system, name }) => [system, name]),
      query,
    ),
    select("Satellite", "satellite", same(systems.flatMap((system) => [...system.heard, ...system.not_heard])), query),
    select("Station", "station", same(stations.map((station) => station.name)), query),
    select("Kind", "kind", Object.entries(kinds ?? {}), query),
    make("label", {}, "Day", make("input", { type: "date", name: "date", value: query.date })),
    tick("Going on", "ongoing"),
    tick("Confirmed", "confirmed"),
  );
}

const chosen = (query) => Object.fromEntries(FILTERS.filter((name) => query[name]).map((name) => [name, query[name]]));

export const title = () => "Alarms";

export const sources = ({ query }) => ({
  found: [withQuery("alarm-list", { ...chosen(query), limit: Math.min(MAX_ROWS, rowLimit(query, ROWS)) }), 4],
});

export function show({ overview, found }, { query }) {
  const filtered = Object.keys(chosen(query)).length > 0;
  const when = query.date ? `on ${query.date}` : "today and yesterday";
  return [
    heading("Alarms"),
    make(
      "section",
      { id: "alarms" },
      filters(overview.value, found.value?.kinds, query),
      answered(found, "the alarms", ({ total, alarms }) => [
        make(
          "p",
          { class: "quiet", role: "status" },
          `${total ? counted(total, "alarm") : "No alarm"} ${when}${filtered ? " with these filters" : ""}. `,
          filtered && link("#/alarms", "Clear the filters"),
        ),
        alarmList(alarms),
        alarms.length < MAX_ROWS ? more(alarms.length, total, 3 * ROWS) : note("Use the filters to see the rest."),
      ]),
    ),
  ];
}
