// What can be followed from part to part.

/**
 * @typedef {(record: CycleRecord) => number | undefined} Reader
 *
 * @typedef {object} Quantity
 * @property {string} name
 * @property {string} unit
 * @property {number} places
 * @property {Reader} value
 * @property {Reader} [limit]
 * @property {boolean} [shared] It belongs to the wheel, and not to one feature.
 */

/**
 * What comes from the model counts only where the model fitted.
 * @param {Reader} value
 * @returns {Reader}
 */
const ifGood = (value) => (record) => (record.fit === "good" ? value(record) : undefined);

/**
 * @param {Reader} value
 * @returns {Reader}
 */
const ifComplete = (value) => (record) =>
  record.outcome === "complete" ? value(record) : undefined;

/** @type {Quantity} */
export const TAU = {
  name: "Tau",
  unit: "s",
  places: 3,
  value: ifGood((r) => r.tau_s),
  limit: (r) => r.tau_limit_s,
};

/** @type {Quantity} */
export const WEAR = {
  name: "Wear",
  unit: "%",
  places: 0,
  value: (r) => r.wear_pct,
  limit: (r) => (r.wear_pct === undefined ? undefined : 100),
  shared: true,
};

/** @type {Quantity} */
export const CUT_POWER = {
  name: "Cut power",
  unit: "kW",
  places: 2,
  value: ifComplete((r) => r.cut_kw),
  limit: (r) => r.cut_limit_kw,
};

/** What shows the wheel's state. */
export const WHEEL_QUANTITIES = [TAU, CUT_POWER, WEAR];

/** @type {Quantity[]} */
export const PART_QUANTITIES = [
  {
    name: "Residual",
    unit: "µm",
    places: 2,
    value: ifGood((r) => r.residual_um),
    limit: (r) => r.residual_limit_um,
  },
  { name: "Cycle time", unit: "s", places: 2, value: ifComplete((r) => r.duration_s) },
  { name: "Peak grinding power", unit: "kW", places: 2, value: ifComplete((r) => r.peak_kw) },
  { name: "Energy", unit: "kJ", places: 1, value: ifComplete((r) => r.energy_kj) },
  { name: "Ks", unit: "kW·s/mm", places: 1, value: ifGood((r) => r.ks_kw_s_per_mm) },
  { name: "Threshold power", unit: "kW", places: 3, value: ifGood((r) => r.threshold_kw) },
  {
    name: "Spark-out strokes needed",
    unit: "",
    places: 0,
    value: (r) => r.spark_out_strokes_needed,
  },
  { name: "Specific energy", unit: "J/mm³", places: 1, value: (r) => r.specific_energy_j_mm3 },
  { name: "Estimated roughness", unit: "µm", places: 3, value: (r) => r.roughness_um },
  { name: "Estimated roundness", unit: "µm", places: 2, value: (r) => r.roundness_um },
  { name: "Vibration", unit: "RMS, sensor's unit", places: 3, value: (r) => r.vibration_rms },
];
