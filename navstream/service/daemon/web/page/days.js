// The newest published days, each with a link into the archive's listing.

import { count, counted } from "./format.js";
import { joined, link, note, notice, pill, prose, quiet, stationLink, table } from "./parts.js";

const MAX_NAMES = 5;

function state({ complete, owing, revision_due: due }) {
  if (complete !== false) return pill(complete ? "ok" : "muted", complete ? "Complete" : "Published");
  const names =
    owing.length > MAX_NAMES
      ? counted(owing.length, "station")
      : joined(owing.map(({ station }) => stationLink(station)));
  return [
    pill("warning", "Incomplete"),
    " ",
    quiet(owing.length > 0 && ["Data is owed by ", names, ". "], due && "A revision is due."),
  ];
}

const COLUMNS = [
  { title: "Day", cell: (day) => link(day.folder, day.date) },
  { title: "State", kind: "state", cell: state },
  {
    title: "Pages",
    kind: "number",
    cell: (day) => count(Object.values(day.files).reduce((sum, file) => sum + file.subframes, 0)),
  },
  { title: "Stations", kind: "number", cell: (day) => count(day.stations) },
  { title: "Revision", kind: "number", cell: (day) => day.revision },
];

export function days({ days: published, damaged = [] }) {
  return [
    damaged.map(({ date, message }) => notice("warning", date, `${date}: `, prose(message))),
    published.length > 0 && table(COLUMNS, published, (day) => day.date),
    !published.length && !damaged.length && note("None yet. A day is published soon after it ends."),
  ];
}
