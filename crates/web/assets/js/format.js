// Numbers, times and the trade's words.

export const UNKNOWN = "–";

/** @type {Record<string, string>} */
export const OUTCOMES = {
  complete: "Complete",
  aborted: "Aborted",
  no_contact: "No contact",
  data_gap: "Data gap",
};

/** @type {Record<string, string>} */
export const FITS = { good: "Good", poor: "Poor", none: "None" };

/** @type {Record<Dress, string>} */
export const DRESS_WORDS = { ok: "No call to dress", soon: "Dress soon", now: "Dress now" };

export const WHEEL_UNKNOWN = "Wheel state unknown";

/**
 * The gateway's advice in words. It calls a wheel fine only where the advice names its basis, which
 * that of early releases does not.
 * @param {Wheel} wheel
 * @returns {[Tone, string]}
 */
export function wheelVerdict({ dress, dress_basis: basis }) {
  if (dress !== "ok") return [dress === "now" ? "alarm" : "warning", DRESS_WORDS[dress]];
  if (basis === "none") return ["unknown", WHEEL_UNKNOWN];
  return basis === undefined ? ["info", DRESS_WORDS.ok] : ["ok", "Wheel OK"];
}

/**
 * The forecast's range in parts, or nothing where it would add nothing.
 * @param {Forecast} forecast
 */
export function forecastRange({ parts_until_dress_low: least, parts_until_dress_high: most }) {
  if (least === undefined || least === most) return "";
  return most === undefined ? `${least} or more` : `${least} to ${most}`;
}

/**
 * Early releases took each cycle for a part.
 * @param {CycleSummary} cycle
 */
export const partOf = ({ part, cycle }) => part ?? cycle;

/**
 * Which plunge of its part a cycle is, where a part has several.
 * @param {CycleSummary} cycle
 */
export function featureName({ feature = 1, features = 1 }) {
  if (feature > features) return `feature ${feature}`;
  return features > 1 ? `feature ${feature} of ${features}` : "";
}

/**
 * @param {number | null | undefined} value
 * @param {number} places
 */
export function fixed(value, places) {
  if (value == null || !Number.isFinite(value)) return UNKNOWN;
  return value
    .toFixed(places)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
}

/**
 * The decimal places that show a value to `figures` significant figures.
 * @param {number} value
 * @param {number} figures
 */
export function placesFor(value, figures) {
  if (value === 0) return 0;
  return Math.min(6, Math.max(0, figures - 1 - Math.floor(Math.log10(Math.abs(value)))));
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function counted(number, noun) {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * How far a cycle was from its usual curve.
 * @param {CycleRecord} record
 */
export function offUsual({ off_signature_kw: kw = 0 }) {
  return `${fixed(Math.abs(kw), placesFor(kw, 2))} kW ${kw < 0 ? "below" : "above"} the usual`;
}

/** @param {string} text */
export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * With a capital and a full stop, and no line break between a number and its unit.
 * @param {string} [text]
 */
export function sentence(text) {
  if (!text) return "";
  const stop = /[.!?]$/.test(text) ? "" : ".";
  return capital(text).replace(/(\d) (?=%|(s|kW|um|Hz|N)\b)/g, "$1\u00a0") + stop;
}

/**
 * A snake-case name of the gateway's own, in words.
 * @param {string} name
 */
export function words(name) {
  return capital(name.replace(/(semi|spark)_/, "$1-").replaceAll("_", " "));
}

/** @param {number} number */
const twoDigits = (number) => String(Math.floor(number)).padStart(2, "0");

/**
 * The time of day in the browser's zone.
 * @param {number} timeMs
 */
export function clock(timeMs) {
  const date = new Date(timeMs);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(twoDigits).join(":");
}

/**
 * When something began: by the calendar, or else as h:mm:ss into its recording.
 * @param {{time_ms?: number, start_s?: number}} item
 */
export function when({ time_ms: timeMs, start_s: startS }) {
  if (timeMs !== undefined) {
    const date = new Date(timeMs);
    const day = [date.getFullYear(), date.getMonth() + 1, date.getDate()].map(twoDigits).join("-");
    return `${day} ${clock(timeMs)}`;
  }
  if (startS === undefined) return UNKNOWN;
  const s = Math.max(0, startS);
  return `${Math.floor(s / 3600)}:${twoDigits((s / 60) % 60)}:${twoDigits(s % 60)}`;
}

/** @param {number} elapsedMs */
export function ago(elapsedMs) {
  const s = Math.max(0, Math.floor(elapsedMs / 1000));
  if (s < 120) return `${s} s ago`;
  if (s < 7200) return `${Math.floor(s / 60)} min ago`;
  return s < 172800 ? `${Math.floor(s / 3600)} h ago` : `${Math.floor(s / 86400)} days ago`;
}
