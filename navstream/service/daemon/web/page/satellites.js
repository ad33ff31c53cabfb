// Which satellites are heard now, and the page that lists them all.

import { make } from "./dom.js";
import { UNKNOWN, count, counted, measure } from "./format.js";
import { answered, card, heading, joined, note, pill, quiet, satelliteLink, table } from "./parts.js";

export function heardPill({ heard, expected_stations: expected }, stale) {
  if (stale) return pill("muted", "Unknown");
  return heard ? pill("ok", "Heard") : expected ? pill("warning", "In view, not heard") : pill("muted", "Not heard");
}

export const health = ({ healthy }) =>
  healthy === null ? UNKNOWN : healthy ? "Healthy" : make("b", { class: "cause critical" }, "Unhealthy");

export function heardNow(systems) {
  if (!systems.length) return note("None yet.");
  const others = ({ not_heard: notHeard, missing }) => {
    const rest = notHeard.filter((name) => !missing.includes(name));
    return [
      missing.length > 0 &&
        make("p", {}, make("span", { class: "cause warning" }, "In view:"), " ", joined(missing.map(satelliteLink))),
      rest.length > 0 && make("p", {}, missing.length > 0 && "Others: ", joined(rest.map(satelliteLink))),
      !notHeard.length && quiet("none"),
    ];
  };
  return table(
    [
      { title: "System", cell: (system) => system.name },
      {
        title: "Heard",
        kind: "number",
        cell: ({ heard, not_heard: notHeard }) => `${heard.length} of ${heard.length + notHeard.length}`,
      },
      { title: "Not heard", kind: "long", cell: others },
    ],
    systems,
    (system) => system.system,
  );
}

function columns(stale) {
  const alarms = ({ ongoing_alarms: number }) =>
    number > 0 && [" ", make("span", { class: "cause critical" }, `${counted(number, "alarm")} going on`)];
  return [
    { title: "Satellite", cell: (row) => satelliteLink(row.satellite) },
    { title: "State", kind: "state", cell: (row) => [heardPill(row, stale), alarms(row)] },
    { title: "Health", cell: health },
    { title: "Stations", kind: "number", cell: (row) => count(row.stations) },
    { title: "Range error", kind: "number", cell: (row) => measure(row.range_error_m, 2, " m") },
  ];
}

export const title = () => "Satellites";
export const sources = () => ({ known: ["satellites", 4] });

export function show({ overview, known }) {
  const names = new Map(overview.value?.systems.map(({ system, name }) => [system, name]));
  const system = ([letter, rows]) =>
    card(
      `system-${letter}`,
      names.get(letter) ?? letter,
      quiet(`${rows.filter((row) => row.heard).length} of ${rows.length} heard`),
      table(columns(Boolean(overview.error ?? known.error)), rows, (row) => row.satellite),
    );
  return [
    heading("Satellites"),
    answered(known, "the satellites", ({ satellites }) =>
      satellites.length
        ? [...Map.groupBy(satellites, (row) => row.system)].map(system)
        : note("No satellite is known yet."),
    ),
  ];
}
