// What is wrong with the network, with one entry for all stations that have the same fault.

import { withQuery } from "./address.js";
import { make } from "./dom.js";
import { count, counted, moment, seconds } from "./format.js";
import { joined, link, notice, prose, stationLink } from "./parts.js";

const MAX_NAMES = 15;
const BEHIND_S = 300;

// Stations of one kind of finding may differ in its cause; then each cause says whose it is.
function cause({ message, stations }, all) {
  const others = stations.length > 1 ? ` and ${count(stations.length - 1)} more` : "";
  return make("p", {}, stations.length < all && `At ${stations[0]}${others}: `, prose(message));
}

export function finding({ level, kind, title, message, stations = [], causes = [{ message, stations }] }) {
  const rest = stations.length - MAX_NAMES;
  return notice(
    level,
    `${level} ${kind}`,
    make(
      "p",
      {},
      make(
        "b",
        {},
        title,
        stations.length > 1 && ` at ${counted(stations.length, "station")}`,
        stations.length > 0 && ":",
      ),
      " ",
      joined(stations.slice(0, MAX_NAMES).map(stationLink)),
      rest > 0 && [" and ", link(withQuery("#/stations", { kind }), `${count(rest)} more`)],
      level === "muted" && " (planned outage)",
    ),
    causes.map((each) => cause(each, stations.length)),
  );
}

export function findings(network) {
  const { data_time: dataTime, time } = network;
  const behind = dataTime && Math.abs(seconds(time) - seconds(dataTime)) > BEHIND_S;
  return make(
    "div",
    { id: "findings", class: "notices" },
    network.findings.map(finding),
    network.starting && notice("muted", "starting", "The daemon has just started, and waits for its stations."),
    network.recovering &&
      notice("muted", "recovering", "The daemon is reading raw files, so the figures are incomplete."),
    behind &&
      notice("muted", "behind", `The stations' data is of ${moment(dataTime)}. “Now” and “today” mean that time.`),
  );
}
