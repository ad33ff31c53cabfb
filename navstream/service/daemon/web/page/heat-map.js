// A day's pages by satellite and time. A pointer or the arrow keys read a cell, and a table says the same in words.

import { make } from "./dom.js";
import { clock, share } from "./format.js";
import { DAY_AXIS, axis, folded, legend, note, runs, satelliteLink, strip, table } from "./parts.js";

const MOST_PERCENT = 50;
const WHOLE_PERCENT = 90;
const LEAST_STATIONS = [1, 2, 3, 5, 10]; // of each shade
const KINDS = [
  ["m1", "1 station"],
  ["m2", "2"],
  ["m3", "3–4"],
  ["m4", "5–9"],
  ["m5", "10 or more"],
  ["patchy", "Partly missing"],
  ["sparse", "Mostly missing"],
  ["none", "Not heard"],
  ["later", "Not yet"],
  ["absent", "No such satellite known"],
];
const KEYS = {
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  PageUp: [0, -12],
  PageDown: [0, 12],
  Home: [0, -Infinity],
  End: [0, Infinity],
};

let cursor = null; // the row and the bin that are being read

function kindOf(percent, stations) {
  if (percent >= WHOLE_PERCENT) return `m${LEAST_STATIONS.findLastIndex((least) => Math.round(stations) >= least) + 1}`;
  return percent >= MOST_PERCENT ? "patchy" : percent > 0 ? "sparse" : "none";
}

function reading({ satellites, bin_s: binS }) {
  const row = satellites[cursor?.row];
  if (!row) return "Point at the map, or focus it and use the arrow keys, to read its values.";
  const [percent, stations] = [row.percent[cursor.bin], row.stations[cursor.bin]];
  const name = satelliteLink(row.satellite);
  if (!row.known) return [name, ": no such satellite is known."];
  const state =
    percent === undefined
      ? "not yet"
      : percent === 0
        ? "not heard"
        : `${percent}% of its pages, from ${stations.toFixed(1)} stations on average`;
  return [name, ` from ${clock(cursor.bin * binS)} to ${clock((cursor.bin + 1) * binS)}: ${state}.`];
}

function inWords({ satellites, bin_s: binS }) {
  const times = (holds) => (row) =>
    runs(row.percent.map(holds))
      .filter((run) => run.kind)
      .map(({ begin, end }) => `${clock(begin * binS)}–${clock(end * binS)}`)
      .join(", ") || (row.known ? "never" : "");
  const received = ({ known, percent }) =>
    known
      ? share(
          percent.reduce((a, b) => a + b, 0),
          100 * percent.length,
        )
      : "not known";
  return table(
    [
      { title: "Satellite", cell: (row) => satelliteLink(row.satellite) },
      { title: "Pages received", kind: "number", cell: received },
      { title: "Not heard", kind: "long", cell: times((percent) => percent === 0) },
      { title: "Mostly missing", kind: "long", cell: times((percent) => percent > 0 && percent < MOST_PERCENT) },
    ],
    satellites,
    (row) => row.satellite,
  );
}

export function heatMap(coverage) {
  const { date, signal, satellites, bin_s: binS, elapsed_bins: elapsed } = coverage;
  if (!date) return note("No page has arrived yet.");
  const bins = 86400 / binS;
  const line = ({ satellite, known, percent, stations }, row) =>
    make(
      "div",
      { class: known ? "later" : "absent", "data-key": satellite },
      make("span", {}, satellite),
      strip(
        bins,
        runs(percent.map((part, bin) => kindOf(part, stations[bin]))),
        cursor?.row === row && make("rect", { class: "cursor", x: cursor.bin, width: 1, height: 1 }),
      ),
    );
  const label = `Map of the pages of ${signal}. The arrow keys read its cells.`;
  return [
    note(`${signal} on ${date}, in steps of ${binS / 60} minutes, before the elevation mask.`),
    make(
      "div",
      { id: "map", role: "application", tabindex: 0, "aria-label": label, "data-bins": bins, "data-elapsed": elapsed },
      satellites.map(line),
    ),
    axis(DAY_AXIS),
    make("p", { id: "reading", role: "status" }, reading(coverage)),
    legend(KINDS),
    folded("The map as a table", inWords(coverage)),
  ];
}

export function watchCursor(root, draw) {
  function move(map, row, bin) {
    const within = (value, size) => Math.max(0, Math.min(size - 1, Math.floor(value)));
    const before = cursor;
    cursor = { row: within(row, map.children.length), bin: within(bin, map.dataset.bins) };
    if (cursor.row !== before?.row || cursor.bin !== before?.bin) draw();
  }

  function point({ target, clientX }) {
    const line = target.closest("#map > div");
    if (!line) return;
    const map = line.parentNode;
    const { left, width } = line.lastChild.getBoundingClientRect();
    move(map, [...map.children].indexOf(line), ((clientX - left) / width) * map.dataset.bins);
  }

  root.addEventListener("pointerdown", point);
  root.addEventListener("pointermove", point);
  root.addEventListener("keydown", (event) => {
    const { target: map, key } = event;
    if (map.id !== "map" || !KEYS[key] || event.altKey || event.metaKey) return;
    event.preventDefault();
    if (cursor) move(map, cursor.row + KEYS[key][0], cursor.bin + KEYS[key][1]);
    else move(map, 0, map.dataset.elapsed - 1);
  });
  addEventListener("hashchange", () => {
    cursor = null;
  });
}
