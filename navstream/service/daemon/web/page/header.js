// What stays in view on every page, and in the tab: the verdict, ongoing alarms, and whether the daemon answers.

import { update } from "./dom.js";
import { counted, moment } from "./format.js";
import { link, notice, pill } from "./parts.js";

const VERDICTS = { ok: "All well", warning: "Warning", critical: "Critical" };

const $ = (id) => document.getElementById(id);

// Each has a tone, a text and the page that explains it.
function verdicts({ value, error }) {
  if (error) return [["critical", "No answer", "#/"]];
  if (!value) return [["muted", "Loading", "#/"]];
  const alarms = value.alarms.ongoing_confirmed;
  const starting = value.starting && value.status === "ok"; // one station's start must not hide another's fault
  const network = starting ? ["muted", "Starting", "#/"] : [value.status, VERDICTS[value.status], "#/"];
  if (!alarms) return [network];
  const alarm = ["critical", counted(alarms, "alarm"), "#/alarms?ongoing=true&confirmed=true"];
  return network[0] === "ok" ? [alarm] : [alarm, network];
}

export function showHeader(feed, section, title) {
  const { value, error } = feed;
  const all = verdicts(feed);
  const troubles = all.filter(([tone]) => tone !== "ok");
  const icon = troubles.some(([tone]) => tone !== "muted") ? "icon-alert.svg" : "icon.svg";
  document.title = [...troubles.map(([, text]) => text), title, "navstream"].filter(Boolean).join(" · ");
  if ($("icon").getAttribute("href") !== icon) $("icon").href = icon;
  document.body.classList.toggle("stale", Boolean(error));
  update(
    $("verdict"),
    all.map(([tone, text, href]) => link(href, pill(tone, text))),
  );
  update($("institution"), value?.institution);
  update($("updated"), value && `Updated at ${value.time.slice(11)} ·`);
  update(
    $("offline"),
    error &&
      notice(
        "critical",
        "offline",
        `No update: ${error}. `,
        value && `This page shows the state at ${moment(value.time)} GPS time. `,
        "Check that it runs, and the way to it.",
      ),
  );
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#/${section}` ? "page" : null;
}
