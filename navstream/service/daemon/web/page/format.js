// Numbers and times as text. Every time is GPS time.

export const UNKNOWN = "–";

export const count = (number) => number?.toLocaleString("en") ?? UNKNOWN;
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const measure = (number, digits, unit = "") =>
  number
    ?.toFixed(digits)
    .replace(/^-(?=[0.]+$)/, "")
    .concat(unit) ?? UNKNOWN;
export const words = (name) => name.replace(/[_-]/g, " ").replace(/^./, (letter) => letter.toUpperCase());

// Rounded down, so that 100% means all.
export const share = (part, whole) => (whole ? `${(Math.floor((1000 * part) / whole) / 10).toFixed(1)}%` : UNKNOWN);

// GPS time has no leap seconds, and neither has JavaScript's UTC, so that can do the sums.
export const seconds = (iso) => Date.parse(`${iso}Z`) / 1000;
export const isoOf = (timeS) => new Date(1000 * timeS).toISOString().slice(0, 19);
export const moment = (iso) => iso?.replace("T", " ").replace(/\.000$/, "") ?? UNKNOWN;
export const clock = (timeS) => (timeS === 86400 ? "24:00" : isoOf(timeS).slice(11, 16));
export const period = (start, end) =>
  `${moment(start)} to ${end.startsWith(start.slice(0, 10)) ? end.slice(11) : moment(end)}`;

export function duration(spanS) {
  for (const [unit, size] of [
    ["days", 86400],
    ["h", 3600],
    ["min", 60],
  ]) {
    if (spanS >= 2 * size) return `${count(Math.round(spanS / size))} ${unit}`;
  }
  return `${Math.round(spanS)} s`;
}

export function bytes(size) {
  if (size === null || size === undefined) return UNKNOWN;
  for (const [unit, step] of [
    ["GB", 1e9],
    ["MB", 1e6],
  ]) {
    if (size >= step) return `${(size / step).toFixed(1)} ${unit}`;
  }
  return size ? `${Math.ceil(size / 1e3)} kB` : "none";
}
