// A station's sky: north is up, the rim is the horizon, and the middle is the zenith.

import { make } from "./dom.js";
import { counted, measure } from "./format.js";
import { folded, joined, legend, note, satelliteLink, table } from "./parts.js";

const RADIUS = 180;
const MARK = 14; // a mark's radius
const EDGE = RADIUS + MARK + 18;
const DIRECTIONS_DEG = Array.from({ length: 24 }, (_, step) => 15 * step);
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

function point(azimuthDeg, distance, from = { x: 0, y: 0 }) {
  const angle = (azimuthDeg * Math.PI) / 180;
  return { x: from.x + distance * Math.sin(angle), y: from.y - distance * Math.cos(angle) };
}

const at = ({ x, y }) => ({ transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})` });
const fromZenith = (elevationDeg) => RADIUS * (1 - Math.max(0, elevationDeg) / 90);

const SIDES = [..."NESW"].map((text, quarter) => ({ text, ...point(90 * quarter, RADIUS + MARK + 10) }));
const RINGS = [30, 60].map((elevation) => ({ text: `${elevation}°`, ...point(8, fromZenith(elevation) + 9) }));

const touch = (one, other) => Math.hypot(one.x - other.x, one.y - other.y) < 2 * MARK;

// Each mark takes the free place within the horizon that is nearest to its satellite.
function spread(rows) {
  const marks = [];
  const isFree = (place) => Math.hypot(place.x, place.y) <= RADIUS + 1 && !marks.some((mark) => touch(mark, place));
  for (const row of rows) {
    const own = point(row.azimuth_deg, fromZenith(row.elevation_deg));
    let place = null;
    for (let distance = 0; !place && distance < 2 * RADIUS; distance += 3)
      place = DIRECTIONS_DEG.map((direction) => point(direction, distance, own)).find(isFree);
    place ??= own;
    marks.push({ ...row, ...place, moved: Math.hypot(place.x - own.x, place.y - own.y) > MARK / 2 });
  }
  return marks;
}

function mark(row) {
  const kind = !row.heard ? "unheard" : row.cn0_dbhz !== null && row.cn0_dbhz < WEAK_DBHZ ? "weak" : "heard";
  return make(
    "g",
    { class: `mark ${kind}`, "data-key": row.satellite, ...at(row) },
    make("circle", { r: MARK }),
    make("text", {}, row.satellite),
  );
}

function plot(marks) {
  const label = `Sky plot of ${counted(marks.length, "satellite")}; the table below has the same values`;
  const rings = RINGS.filter((ring) => !marks.some((mark) => touch(mark, ring)));
  return make(
    "svg",
    { class: "sky", viewBox: `${-EDGE} ${-EDGE} ${2 * EDGE} ${2 * EDGE}`, role: "img", "aria-label": label },
    [0, 30, 60].map((elevation) => make("circle", { class: "grid", r: fromZenith(elevation) })),
    make("path", { class: "grid", d: `M${-RADIUS} 0H${RADIUS}M0 ${-RADIUS}V${RADIUS}` }),
    [...SIDES, ...rings].map((each) => make("text", at(each), each.text)),
    marks.map(mark),
  );
}

export function sky({ sky: all, position }) {
  if (!all.length) return note("No satellite is heard or expected now.");
  const placed = spread(all.filter((row) => row.elevation_deg !== null));
  const moved = placed.filter((mark) => mark.moved);
  const unplaced = all.filter((row) => row.elevation_deg === null);
  const names = (rows) => joined(rows.map((row) => satelliteLink(row.satellite)));
  const unheard = all.filter((row) => !row.heard);
  return [
    placed.length > 0 && [plot(placed), legend(KINDS)],
    moved.length > 0 && note("Drawn aside, so that no mark hides another: ", names(moved)),
    unheard.length > 0 && note("Expected, not heard: ", names(unheard)),
    unplaced.length > 0 &&
      note(`Heard, but ${position ? "no orbit is known" : "the station's position is unknown"}: `, names(unplaced)),
    folded(
      "The sky as a table",
      table(COLUMNS, all, (row) => row.satellite),
    ),
  ];
}
