// A station's outages and warnings, as a bar and as a list.

import { duration, isoOf, moment, seconds, share } from "./format.js";
import { axis, choice, legend, more, note, pill, rowLimit, strip, table } from "./parts.js";

const ROWS = 10;
const WINDOWS = [
  ["1", "Day"],
  ["7", "Week"],
  ["31", "Month"],
];
const LEAST_SHARE = 1 / 300; // of the bar, so that a short outage shows
// Later kinds are painted over earlier ones.
const KINDS = [
  ["up", "Delivering"],
  ["warned", "With a warning"],
  ["planned", "Planned outage"],
  ["daemon-down", "Daemon off or starting"],
  ["down", "No data"],
];
const TONES = { warned: "warning", down: "critical" };

const windowOf = (query) => (WINDOWS.some(([days]) => days === query.days) ? query.days : "1");

function kindOf({ kind, planned, delivering }) {
  if (kind === "daemon_down" || kind === "starting") return "daemon-down";
  if (delivering) return "warned";
  return planned ? "planned" : "down";
}

// Spans may overlap, and come by their beginnings.
function covered(spans) {
  let [total, reached] = [0, 0];
  for (const { begin, end } of spans) {
    total += Math.max(0, end - Math.max(begin, reached));
    reached = Math.max(reached, end);
  }
  return total;
}

export const timelineChoice = (query) => choice("Span of the timeline", "days", WINDOWS, windowOf(query));

export function timeline({ timeline: { since, until, outages }, agent }, query) {
  const endS = seconds(until);
  const beginS = Math.max(seconds(since ?? until), endS - 86400 * windowOf(query));
  const length = Math.max(1, endS - beginS);
  const within = outages.filter((outage) => seconds(outage.end ?? until) >= beginS);
  const spans = within.map((outage) => ({
    kind: kindOf(outage),
    begin: Math.max(0, seconds(outage.start) - beginS),
    end: seconds(outage.end ?? until) - beginS,
  }));
  const least = length * LEAST_SHARE;
  const painted = KINDS.flatMap(([kind]) => spans.filter((span) => span.kind === kind)).map(({ kind, begin, end }) => ({
    kind,
    begin: Math.min(begin, length - least),
    end: Math.max(end, begin + least),
  }));
  const lostS = covered(spans.filter((span) => span.kind !== "warned"));
  const limit = rowLimit(query, ROWS);
  const columns = [
    { title: "From", cell: (outage) => moment(outage.start) },
    {
      title: "What",
      cell: (outage) => pill(TONES[kindOf(outage)] ?? "muted", outage.title + (outage.planned ? ", planned" : "")),
    },
    {
      title: "For",
      kind: "number",
      cell: ({ start, end }) => duration(seconds(end ?? until) - seconds(start)) + (end ? "" : " so far"),
    },
  ];
  return [
    strip(length, [{ kind: "up", begin: 0, end: length }, ...painted]),
    axis([beginS, endS].map((timeS) => moment(isoOf(timeS)))),
    legend(KINDS),
    note(
      `Data arrived for ${share(length - lostS, length)} of these ${duration(length)}. `,
      agent && "What its agent records while the link or the daemon is down arrives later.",
    ),
    within.length > 0 &&
      table(columns, within.toReversed().slice(0, limit), (outage) => `${outage.start} ${outage.kind}`),
    more(limit, within.length, 10 * ROWS),
  ];
}
