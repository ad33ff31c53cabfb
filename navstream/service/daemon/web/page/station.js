// One station: what is wrong with it, how well it receives, and what has become of its data.

import { withQuery } from "./address.js";
import { alarmList } from "./alarms.js";
import { make } from "./dom.js";
import { files } from "./files.js";
import { finding } from "./findings.js";
import { bytes, count, measure, moment, share } from "./format.js";
import { answered, card, facts, heading, link, note, quiet, table, tiles } from "./parts.js";
import { sky } from "./sky.js";
import { heardOfExpected, lastData, statePill } from "./stations.js";
import { timeline, timelineChoice } from "./timeline.js";

const CHECKS = {
  prn: "unknown satellite",
  parity: "failed parity or CRC",
  preamble: "wrong preamble",
  zero_bits: "wrong fixed bits",
  subframe_id: "wrong page number",
  time: "wrong time",
  no_week: "unknown week",
  no_parity: "came without parity",
};

const QUALITY = [
  { title: "System", cell: (row) => row.name },
  { title: "Satellites heard", kind: "number", cell: (row) => count(row.heard) },
  { title: "Usually heard", kind: "number", cell: (row) => measure(row.usual_heard, 1) },
  {
    title: "Of expected",
    kind: "number",
    cell: (row) => heardOfExpected({ heard: row.expected_heard, expected: row.expected }),
  },
  { title: "C/N0, dB-Hz", kind: "number", cell: (row) => measure(row.cn0_dbhz, 1) },
  { title: "Usual C/N0", kind: "number", cell: (row) => measure(row.usual_cn0_dbhz, 1) },
  { title: "Network's C/N0", kind: "number", cell: (row) => measure(row.network_cn0_dbhz, 1) },
];

function reception({ quality, delivers, state }) {
  if (!quality.length)
    return note(delivers === "bytes" ? "Its bytes are recorded, but name no satellite." : "Nothing is heard now.");
  return [
    state !== "delivering" && quality.some((row) => row.heard) && note("This and the sky are as of its last data."),
    table(QUALITY, quality, (row) => row.system),
    note("A healthy satellite is expected above 20°. C/N0 is the mean of the three strongest."),
  ];
}

function rejections({ pages, rejected }) {
  const causes = Object.entries(rejected).filter(([, number]) => number);
  if (!causes.length) return quiet("none");
  return causes.map(([check, number]) =>
    make("div", {}, `${count(number)} ${CHECKS[check] ?? check} `, quiet(`(${share(number, pages)})`)),
  );
}

const SIGNALS = [
  { title: "Signal", cell: (row) => row.signal },
  { title: "Pages", kind: "number", cell: (row) => count(row.pages) },
  { title: "Rejected", cell: rejections },
];

function place({ latitude_deg: north, longitude_deg: east, height_m: height }) {
  const angle = (degrees, sides) => `${Math.abs(degrees).toFixed(4)}° ${sides[Number(degrees < 0)]}`;
  return `${angle(north, "NS")}, ${angle(east, "EW")}, ${measure(height, 0, " m")}`;
}

function equipment({ agent, receiver, position, connected, fault, planned_outage: outage }, stale) {
  const limit = agent?.spool_limit_bytes;
  return facts([
    ["Receiver", receiver ?? "has not named itself"],
    ["Position", position ? place(position) : "unknown"],
    ["Connection", stale ? "unknown" : connected ? "up" : `down: ${fault}`],
    outage !== null && ["Planned outage", outage || "yes"],
    ...(agent
      ? [
          ["Agent's version", agent.version ?? "unknown"],
          [
            "Unsent in its spool",
            [
              bytes(agent.backlog_bytes),
              limit && agent.backlog_bytes !== null
                ? quiet(` (${share(agent.backlog_bytes, limit)} of ${bytes(limit)})`)
                : null,
            ],
          ],
          ["Free on its disk", measure(agent.disk_free_percent, 0, "%")],
        ]
      : [["Agent", "none; the daemon reads the receiver"]]),
  ]);
}

export const title = ({ name }) => name;

export const sources = ({ name, query }) => ({
  station: [`stations/${encodeURIComponent(name)}`, 3],
  recorded: [withQuery(`stations/${encodeURIComponent(name)}/files`, { date: query.date }), 20],
  alarms: [withQuery("alarm-list", { station: name, limit: 5 }), 10],
});

export function show({ overview, station: feed, recorded, alarms }, { name, query }) {
  const stale = Boolean(overview.error ?? feed.error);
  return [
    heading(name, feed.value && statePill(feed.value, stale)),
    answered(feed, "this station", (station) => [
      make("div", { id: "findings", class: "notices" }, station.findings.map(finding)),
      tiles(
        ["Last data", lastData(station, stale), station.data_age_s !== null && !stale && moment(station.last_data)],
        ["Latency", measure(station.latency_s, 1, " s")],
        ["Satellites heard", heardOfExpected(station)],
        ["C/N0", measure(station.cn0_dbhz, 1, " dB-Hz")],
      ),
      card("quality", "Reception by system", null, reception(station)),
      make(
        "div",
        { class: "pair" },
        card("sky", "Sky", null, sky(station)),
        make(
          "div",
          { class: "stack" },
          card("equipment", "Receiver and agent", null, equipment(station, stale)),
          card(
            "signals",
            "Pages today",
            null,
            station.signals.length ? table(SIGNALS, station.signals, (row) => row.signal) : note("None yet."),
          ),
        ),
      ),
      card("timeline", "Outages and warnings", timelineChoice(query), timeline(station, query)),
      card("files", "15-minute files", null, answered(recorded, "the files", files)),
      card(
        "alarms",
        "Alarms that it saw",
        link(withQuery("#/alarms", { station: name }), "All of them"),
        answered(alarms, "the alarms", (found) =>
          found.total ? alarmList(found.alarms) : note("None today or yesterday."),
        ),
      ),
    ]),
  ];
}
