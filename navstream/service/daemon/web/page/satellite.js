// One satellite: its health, who hears it, what it says, and its alarms.

import { withQuery } from "./address.js";
import { alarmList } from "./alarms.js";
import { make } from "./dom.js";
import { count, counted, measure, moment } from "./format.js";
import { heatMap } from "./heat-map.js";
import {
  answered,
  card,
  facts,
  heading,
  link,
  more,
  note,
  notice,
  pill,
  quiet,
  rowLimit,
  stationLink,
  table,
  tiles,
} from "./parts.js";
import { health, heardPill } from "./satellites.js";

const ROWS = 20;
const MAX_ALARMS = 10;

const LISTENERS = [
  { title: "Station", cell: (row) => stationLink(row.station) },
  {
    title: "State",
    kind: "state",
    cell: (row) => (row.heard ? pill("ok", "Hears it") : pill("warning", "In view, not heard")),
  },
  { title: "Elevation", kind: "number", cell: (row) => measure(row.elevation_deg, 0, "°") },
  { title: "Azimuth", kind: "number", cell: (row) => measure(row.azimuth_deg, 0, "°") },
  { title: "C/N0, dB-Hz", kind: "number", cell: (row) => measure(row.cn0_dbhz, 1) },
];
const PAGES = [
  { title: "Signal", cell: (page) => page.signal },
  { title: "Start", kind: "state", cell: (page) => moment(page.start) },
  { title: "Stations", kind: "number", cell: (page) => count(page.stations) },
  { title: "Bits, in hexadecimal", kind: "long", cell: (page) => make("code", {}, page.hex) },
];

function listeners(rows, query) {
  if (!rows.length) return note("No station hears it, or has it in view.");
  const limit = rowLimit(query, ROWS);
  const deafFirst = rows.toSorted((a, b) => a.heard - b.heard);
  return [table(LISTENERS, deafFirst.slice(0, limit), (row) => row.station), more(limit, rows.length, 10 * ROWS)];
}

function figure(value) {
  if (typeof value !== "number" || Number.isInteger(value)) return String(value ?? "unknown");
  return Math.abs(value) < 1e-3 ? value.toExponential(6) : String(Number(value.toPrecision(11)));
}

function decoded(message) {
  if (!message) return note("No whole data set has been decoded.");
  return [
    note(
      `Its latest data set, of type ${message.type}, for ${moment(message.toe)}. Values are in seconds, metres and radians.`,
    ),
    make(
      "div",
      { class: "fields" },
      facts(Object.entries(message.fields).map(([name, value]) => [name, figure(value)])),
    ),
  ];
}

function alarmCard({ satellite, alarms }) {
  return card(
    "alarms",
    "Alarms",
    link(withQuery("#/alarms", { satellite }), "All of them"),
    alarms.length ? alarmList(alarms.slice(0, MAX_ALARMS)) : note("None today or yesterday."),
  );
}

function details(satellite, coverage, query) {
  const { range_error: range, pages, message_url: messageUrl } = satellite;
  const urgent = satellite.alarms.some((alarm) => alarm.ongoing);
  const itsRow = (all) =>
    heatMap({ ...all, satellites: all.satellites.filter((row) => row.satellite === satellite.satellite) });
  return [
    make(
      "div",
      { class: "notices" },
      !satellite.known && notice("muted", "unknown", "No page, orbit or almanac tells of this satellite."),
      satellite.standing.map(({ kind, title: what, signals, start }) =>
        notice(
          "muted",
          kind,
          make("b", {}, what),
          ` on ${signals.join(", ")}, since it was first heard at ${moment(start)}.`,
        ),
      ),
    ),
    urgent && alarmCard(satellite),
    tiles(
      ["Health, as it says", health(satellite)],
      ["Heard by", counted(satellite.stations, "station")],
      ["Last page", satellite.last_page?.slice(11, 19) ?? "none", satellite.last_page?.slice(0, 10)],
      [
        "Range error",
        measure(range?.range_error_m, 2, " m"),
        range
          ? `limit ${measure(range.limit_m, 1, " m")}, from ${counted(range.stations, "station")}`
          : "not measured now",
      ],
    ),
    !urgent && alarmCard(satellite),
    card("listeners", "Who hears it", null, listeners(satellite.heard_by, query)),
    card("coverage", "Pages received today", null, answered(coverage, "the map", itsRow)),
    card(
      "pages",
      "Latest pages",
      null,
      pages.length ? table(PAGES, pages, (page) => `${page.signal} ${page.start}`) : note("None."),
    ),
    card(
      "message",
      "Decoded message",
      messageUrl && link(messageUrl, "All parts, as JSON"),
      decoded(satellite.message),
    ),
  ];
}

export const title = ({ name }) => name;

export const sources = ({ name }) => ({
  satellite: [`satellites/${encodeURIComponent(name)}`, 4],
  coverage: [withQuery("coverage", { system: name[0] }), 30],
});

export function show({ overview, satellite, coverage }, { name, query }) {
  const { value } = satellite;
  return [
    heading(name, value && [quiet(value.name), heardPill(value, Boolean(overview.error ?? satellite.error))]),
    answered(satellite, "this satellite", () => details(value, coverage, query)),
  ];
}
