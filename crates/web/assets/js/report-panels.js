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
 * The cycle of median tau among those with curves, or else any that has curves.
 * @param {Recording} recording
 * @param {string} name
 */
function typicalCycle({ cycles }, name) {
  const drawn = cycles.flatMap(({ record, trace }) =>
    trace ? { label: `${name}, cycle ${record.cycle}`, record, trace } : [],
  );
  const good = drawn.filter(({ record }) => record.fit === "good");
  good.sort((x, y) => (x.record.tau_s ?? 0) - (y.record.tau_s ?? 0));
  return good.at(good.length >> 1) ?? drawn.at(0);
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
    "The cycles of median tau, aligned at contact. The stages and marks are A's.",
  );
  const unfitted = { ...a, trace: { ...a.trace, model_kw: [] } };
  return panel("A typical cycle of each", [], powerChart(unfitted, b, signal), hint);
}
