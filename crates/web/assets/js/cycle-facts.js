// A cycle's record in figures: the main ones, where its seconds went, and every field.

import { el, figure, table } from "./dom.js";
import { UNKNOWN, fixed, placesFor, words } from "./format.js";

/** The endings of keys and the units that they stand for; a longer ending comes first. */
const UNIT_ENDINGS = Object.entries({
  _kw_s_per_mm: "kW·s/mm",
  _j_mm3: "J/mm³",
  _mm3_s: "mm³/s",
  _mm_s: "mm/s",
  _per_s: "1/s",
  _kw: "kW",
  _kj: "kJ",
  _um: "µm",
  _mm: "mm",
  _hz: "Hz",
  _pct: "%",
  _n: "N",
  _s: "s",
});

/** Fields that the heading already gives, or that mean nothing to a reader. */
const UNLISTED = [
  "schema",
  "id",
  "gateway",
  "machine",
  "cycle",
  "time",
  "time_ms",
  "dress_reason",
  "fit_reason",
];

/**
 * Names for keys that would mislead in words.
 * @type {Record<string, string>}
 */
const FIELD_NAMES = {
  rmse_kw: "RMSE",
  spark_out_needed_s: "Spark-out, next part",
  spark_out_strokes_needed: "Spark-out strokes, next part",
  cut_kw: "Cut power",
  cut_limit_kw: "Limit on cut power",
  parts_until_dress_low: "Parts until dress, fewest",
  parts_until_dress_high: "Parts until dress, most",
  off_signature_s: "Off signature at",
  off_signature_kw: "Off signature by",
  feed_override_pct: "Override, next part",
};

/** @param {CycleRecord} r */
export function mainFigures(r) {
  const note = (/** @type {number | undefined} */ value, /** @type {string} */ text) =>
    value === undefined ? "" : text;
  const interval = note(r.tau_low_s, `95 %: ${fixed(r.tau_low_s, 3)} to ${fixed(r.tau_high_s, 3)}`);
  const needed = note(r.spark_out_strokes_needed, `, ${r.spark_out_strokes_needed} needed`);
  const sparkOut = note(r.spark_out_strokes, `${r.spark_out_strokes} of spark-out${needed}`);
  const limit = (/** @type {number | undefined} */ value, /** @type {string} */ unit) =>
    note(value, `limit ${fixed(value, 2)} ${unit}`);
  /** @type {[string, number | undefined, number, string, string?][]} */
  const all = [
    ["Tau", r.tau_s, 3, "s", interval],
    // Cut power says what Ks does, and strokes what removal does. The record has them all.
    ["Ks", r.cut_kw === undefined ? r.ks_kw_s_per_mm : undefined, 1, "kW·s/mm"],
    ["Cut power", r.cut_kw, 2, "kW", limit(r.cut_limit_kw, "kW")],
    [
      "Peak grinding power",
      r.peak_kw,
      2,
      "kW",
      note(r.grinding_energy_kj, `${fixed(r.grinding_energy_kj, 1)} kJ of grinding`),
    ],
    ["Strokes", r.strokes, 0, "", sparkOut],
    ["Removed", r.strokes === undefined ? r.removed_um : undefined, 0, "µm"],
    ["Residual", r.residual_um, 2, "µm", limit(r.residual_limit_um, "µm")],
    ["Wheel wear", r.wear_pct, 0, "%", r.wheel_state && words(r.wheel_state).toLowerCase()],
    [
      "Cycle time",
      r.duration_s,
      1,
      "s",
      note(r.parts_since_dress, `part ${r.parts_since_dress} after dressing`),
    ],
  ];
  const figures = all.map(
    ([label, value, places, unit, below]) =>
      value !== undefined && figure(label, fixed(value, places), unit, below),
  );
  return el("div", "figures", ...figures);
}

/**
 * @param {Seconds} seconds
 * @param {CycleRecord} record
 */
export function secondsBar(seconds, record) {
  const judged = seconds.beyond_need_s !== undefined;
  /** @type {[string, string, number | undefined][]} */
  const all = [
    ["air", "Air, before contact", seconds.air_s],
    ["cutting", "Cutting", seconds.cutting_s],
    ["dwell", judged ? "Spark-out, needed" : "Spark-out", seconds.spark_out_s],
    ["beyond", "Spark-out beyond need", seconds.beyond_need_s],
    ["retract", "Retract", seconds.retract_s],
  ];
  const parts = all.flatMap(([kind, label, s]) => (s === undefined ? [] : { kind, label, s }));
  const pieces = parts
    .filter(({ s }) => s > 0)
    .map(({ kind, label, s }) => {
      const piece = el("span", { class: `share ${kind}`, title: label });
      piece.style.flexGrow = String(s);
      return piece;
    });
  const rows = parts.map(({ kind, label, s }) => [
    el("span", "entry", el("span", `share ${kind}`), label),
    fixed(s, 2),
    fixed((100 * s) / record.duration_s, 0),
  ]);
  const shortS = -(record.spark_out_spare_s ?? 0);
  const caveat = judged
    ? shortS >= 0.05 && `Spark-out was ${fixed(shortS, 1)} s too short for the residual limit.`
    : "Spark-out is not judged: that needs a good fit, a feed and a residual limit.";
  return el(
    "div",
    {},
    el("div", { class: "shares", "aria-hidden": "true" }, ...pieces),
    table(
      "Seconds",
      [
        ["Spent on", false],
        ["Time (s)", true],
        ["Share (%)", true],
      ],
      rows,
    ),
    el("p", "hint", caveat),
  );
}

/**
 * Every field, by the unit in its key, so that a field added to the record needs nothing here.
 * @param {CycleRecord} record
 */
export function allFields(record) {
  const listed = Object.entries(record).filter(([key]) => !UNLISTED.includes(key));
  const items = listed.map(([key, value]) => {
    const [ending, unit] = UNIT_ENDINGS.find(([end]) => key.endsWith(end)) ?? ["", ""];
    const exact = typeof value !== "number" || Number.isInteger(value);
    const text = exact ? String(value ?? UNKNOWN) : fixed(value, Math.min(4, placesFor(value, 4)));
    const name = FIELD_NAMES[key] ?? words(key.slice(0, key.length - ending.length));
    return el("div", { title: key }, el("dt", {}, name), el("dd", {}, `${text} ${unit}`));
  });
  return el("dl", "fields", ...items);
}
