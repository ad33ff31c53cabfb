// A station's raw files of one day, and whether the daemon has each of them.

import { changed } from "./address.js";
import { make } from "./dom.js";
import { bytes, clock, count, seconds, words } from "./format.js";
import { DAY_AXIS, axis, folded, legend, note, pill, prose, runs, strip, table } from "./parts.js";

const QUARTER_S = 900;
// A state's class in the bar, its tone and its name. Where files share a quarter hour, the later state here shows.
const STATES = new Map([
  ["none", ["none", "muted", "No file"]],
  ["confirmed", ["up", "ok", "Confirmed"]],
  ["open", ["open", "muted", "Open"]],
  ["held", ["planned", "warning", "Held back"]],
  ["set_aside", ["warned", "warning", "Damaged, asked for again"]],
  ["missing", ["warned", "warning", "Not yet arrived"]],
  ["gap", ["down", "critical", "Lost"]],
]);

const described = (state) => STATES.get(state) ?? ["warned", "warning", words(state)];
const quarterOf = (file) => Math.floor((seconds(file.start) % 86400) / QUARTER_S);

const COLUMNS = [
  { title: "From", cell: (file) => file.start.slice(11, 16) },
  { title: "State", kind: "state", cell: (file) => pill(...described(file.state).slice(1)) },
  { title: "Size", kind: "number", cell: (file) => bytes(file.bytes) },
  {
    title: "File",
    kind: "long",
    cell: (file) => [file.name && make("code", {}, file.name), file.note && note(prose(file.note))],
  },
];

export function files({ date, previous, next, files: all }) {
  const byState = Map.groupBy(all, (file) => file.state);
  const order = [...STATES.keys()];
  const states = [...byState.keys()].sort((a, b) => order.indexOf(a) - order.indexOf(b));
  const spans = states.flatMap((state) =>
    byState
      .get(state)
      .map(quarterOf)
      .map((at) => ({ kind: described(state)[0], begin: at + 0.08, end: at + 0.92 })),
  );
  const empty = new Set((byState.get("none") ?? []).map(quarterOf));
  const holes = runs(Array.from({ length: 96 }, (_, at) => empty.has(at))).filter((run) => run.kind);
  const recorded = all.filter((file) => file.state !== "none");
  const troubled = recorded.filter((file) => !["confirmed", "open"].includes(file.state));
  const list = (rows) => table(COLUMNS, rows, (file) => file.name ?? file.start);
  const step = (day, text) => day && make("a", { href: changed({ date: day }), "data-key": text }, text);
  return [
    make("p", { class: "steps" }, make("b", {}, date), step(previous, "Earlier day"), step(next, "Later day")),
    !all.length
      ? note("There is no file of this day.")
      : [
          strip(96, spans),
          axis(DAY_AXIS),
          legend(
            states.map((state) => [described(state)[0], `${described(state)[2]}: ${count(byState.get(state).length)}`]),
          ),
        ],
    holes.length > 0 &&
      note(
        `No file from ${holes.map(({ begin, end }) => `${clock(begin * QUARTER_S)} to ${clock(end * QUARTER_S)}`).join(", ")}.`,
      ),
    troubled.length > 0 && list(troubled),
    recorded.length > 0 && folded("All files of the day", list(recorded)),
  ];
}
