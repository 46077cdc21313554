// What only a report shows: a typical cycle, and two recordings side by side.

import { powerChart } from "./cycle-charts.js";
import { el, panel, table } from "./dom.js";
import { UNKNOWN, capital, fixed, placesFor } from "./format.js";

/** @param {Difference[]} differences */
export function differenceTable(differences) {
  const rows = differences.map(({ quantity, unit, a, b, change, verdict }) => {
    const places = placesFor(a?.value || b?.value || change?.value || 0, 4);
    const cell = (/** @type {Estimate | null} */ estimate, sign = "") => {
      if (!estimate) return UNKNOWN;
      const interval = estimate.interval?.map((end) => fixed(end, places)).join(" to ");
      const value = (estimate.value > 0 ? sign : "") + fixed(estimate.value, places);
      return el("span", {}, el("strong", {}, value), interval && el("small", "interval", interval));
    };
    const name = capital(quantity) + (unit && ` (${unit.replace(/^um$/, "µm")})`);
    return [name, cell(a), cell(b), cell(change, "+"), el("span", "prose", verdict)];
  });
  /** @type {[string, boolean][]} */
  const columns = [
    ["Quantity", false],
    ["A", true],
    ["B", true],
    ["B − A", true],
    ["Verdict", false],
  ];
  const hint = el("p", "hint", "Under each value is its 95 % interval.");
  return panel("Side by side", [], table("Side by side", columns, rows), hint);
}

/**
 * Of the first feature's sound cycles with curves, the one of median tau, or else of median peak.
 * @param {Recording} recording
 * @param {string} name
 */
function typicalCycle({ cycles }, name) {
  const drawn = cycles.flatMap(({ record, trace }) =>
    trace ? { label: `${name}, cycle ${record.cycle}`, record, trace } : [],
  );
  const sound = drawn.filter(
    ({ record: { outcome, feature = 1, off_signature_s: offS } }) =>
      outcome === "complete" && feature === 1 && offS === undefined,
  );
  const good = sound.filter(({ record }) => record.fit === "good");
  const like = good.length > 0 ? good : sound;
  const key = good.length > 0 ? "tau_s" : "peak_kw";
  like.sort((x, y) => (x.record[key] ?? 0) - (y.record[key] ?? 0));
  return like.at(like.length >> 1) ?? drawn.at(0);
}

/**
 * @param {Recording[]} recordings One or two.
 * @param {AbortSignal} signal
 */
export function typicalCycles(recordings, signal) {
  const [a, b] = recordings.map((recording, i) =>
    typicalCycle(recording, recordings.length > 1 ? "AB"[i] : "Measured"),
  );
  if (!a) return undefined;
  if (recordings.length === 1)
    return panel("A typical cycle", [], powerChart(a, undefined, signal));
  const hint = el(
    "p",
    "hint",
    "The median cycles, aligned at contact. The stages and marks are A's.",
  );
  const unfitted = { ...a, trace: { ...a.trace, model_kw: [], usual: undefined } };
  return panel("A typical cycle of each", [], powerChart(unfitted, b, signal), hint);
}
