// A station's sky: north is up, the rim is the horizon, and the middle is the zenith.

import { make } from "./dom.js";
import { counted, measure } from "./format.js";
import { folded, joined, legend, note, satelliteLink, table } from "./parts.js";

const RADIUS = 180;
const EDGE = RADIUS + 26;
const WEAK_DBHZ = 35;
const KINDS = [
  ["heard", "Heard"],
  ["weak", `Below ${WEAK_DBHZ} dB-Hz`],
  ["unheard", "Expected, not heard"],
];

const COLUMNS = [
  { title: "Satellite", cell: (row) => satelliteLink(row.satellite) },
  { title: "Heard", kind: "state", cell: (row) => (row.heard ? "heard" : "not heard") },
  { title: "Azimuth", kind: "number", cell: (row) => measure(row.azimuth_deg, 0, "°") },
  { title: "Elevation", kind: "number", cell: (row) => measure(row.elevation_deg, 0, "°") },
  { title: "C/N0, dB-Hz", kind: "number", cell: (row) => measure(row.cn0_dbhz, 1) },
];

function at(azimuthDeg, distance) {
  const angle = (azimuthDeg * Math.PI) / 180;
  return {
    transform: `translate(${(distance * Math.sin(angle)).toFixed(1)} ${(-distance * Math.cos(angle)).toFixed(1)})`,
  };
}

const fromZenith = (elevationDeg) => RADIUS * (1 - Math.max(0, elevationDeg) / 90);

function mark({ satellite, azimuth_deg: azimuth, elevation_deg: elevation, cn0_dbhz: strength, heard }) {
  const kind = !heard ? "unheard" : strength !== null && strength < WEAK_DBHZ ? "weak" : "heard";
  return make(
    "g",
    { class: `mark ${kind}`, "data-key": satellite, ...at(azimuth, fromZenith(elevation)) },
    make("circle", { r: 14 }),
    make("text", {}, satellite),
  );
}

function plot(placed) {
  const label = `Sky plot of ${counted(placed.length, "satellite")}; the table below has the same values`;
  return make(
    "svg",
    { class: "sky", viewBox: `${-EDGE} ${-EDGE} ${2 * EDGE} ${2 * EDGE}`, role: "img", "aria-label": label },
    [0, 30, 60].map((elevation) => make("circle", { class: "grid", r: fromZenith(elevation) })),
    make("path", { class: "grid", d: `M${-RADIUS} 0H${RADIUS}M0 ${-RADIUS}V${RADIUS}` }),
    [..."NESW"].map((side, quarter) => make("text", at(90 * quarter, RADIUS + 19), side)),
    [30, 60].map((elevation) => make("text", at(8, fromZenith(elevation) + 9), `${elevation}°`)),
    placed.map(mark),
  );
}

export function sky({ sky: all, position }) {
  if (!all.length) return note("No satellite is heard or expected now.");
  const placed = all.filter((row) => row.elevation_deg !== null);
  const unplaced = all.filter((row) => row.elevation_deg === null);
  const names = (rows) => joined(rows.map((row) => satelliteLink(row.satellite)));
  const unheard = all.filter((row) => !row.heard);
  return [
    placed.length > 0 && [plot(placed), legend(KINDS)],
    unheard.length > 0 && note("Expected, not heard: ", names(unheard)),
    unplaced.length > 0 &&
      note(`Heard, but ${position ? "no orbit is known" : "the station's position is unknown"}: `, names(unplaced)),
    folded(
      "The sky as a table",
      table(COLUMNS, all, (row) => row.satellite),
    ),
  ];
}
