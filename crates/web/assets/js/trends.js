// Tau, and one other quantity, part by part.

import { chart, padded } from "./chart.js";
import { el, fill, panel, select } from "./dom.js";
import { counted } from "./format.js";

/**
 * @typedef {import("./pen.js").Pen} Pen
 * @typedef {(record: CycleRecord) => number | undefined} Reader
 * @typedef {{name: string, unit: string, places: number, value: Reader, limit?: Reader}} Quantity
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
const TAU = {
  name: "Tau",
  unit: "s",
  places: 3,
  value: ifGood((r) => r.tau_s),
  limit: (r) => r.tau_limit_s,
};

/** @type {Quantity[]} */
const QUANTITIES = [
  {
    name: "Residual",
    unit: "µm",
    places: 2,
    value: ifGood((r) => r.residual_um),
    limit: (r) => r.residual_limit_um,
  },
  { name: "Cycle time", unit: "s", places: 2, value: ifComplete((r) => r.duration_s) },
  { name: "Peak grinding power", unit: "kW", places: 2, value: ifComplete((r) => r.peak_kw) },
  { name: "Ks", unit: "kW·s/mm", places: 1, value: ifGood((r) => r.ks_kw_s_per_mm) },
  { name: "Specific energy", unit: "J/mm³", places: 1, value: (r) => r.specific_energy_j_mm3 },
  { name: "Estimated roughness", unit: "µm", places: 3, value: (r) => r.roughness_um },
  { name: "Estimated roundness", unit: "µm", places: 2, value: (r) => r.roundness_um },
  { name: "Vibration", unit: "RMS, sensor's unit", places: 3, value: (r) => r.vibration_rms },
];

/**
 * The cycles that came first after a dressing.
 * @param {CycleRecord[]} records Oldest first.
 */
function freshCycles(records) {
  const firsts = records.map(({ cycle, parts_since_dress: since = cycle }) => cycle - since + 1);
  return new Set(firsts.filter((cycle) => cycle > 1));
}

/** What both charts show of a run of cycles. */
class Run {
  /** @param {CycleRecord[]} records Oldest first. */
  constructor(records) {
    this.records = records;
    this.good = records.filter(({ fit }) => fit === "good");
    this.fresh = freshCycles(records);
    this.first = records.at(0)?.cycle ?? 1;
    this.last = records.at(-1)?.cycle ?? 1;
    this.partsLeft = records.at(-1)?.parts_until_dress ?? 0;
    // A distant forecast is pointed to, or it would squeeze the parts into a corner.
    this.ahead = Math.min(this.partsLeft, Math.max(6, records.length / 4));
  }

  /** @returns {[number, number]} */
  range() {
    const margin = Math.max(0.75, this.records.length / 60);
    return [this.first - margin, Math.max(this.last + this.ahead, this.first + 5) + margin];
  }

  /**
   * @param {Quantity} quantity
   * @returns {uPlot.AlignedData}
   */
  columns({ value, limit }) {
    const column = (/** @type {Reader | undefined} */ read) =>
      this.records.map((record) => read?.(record));
    return [this.records.map(({ cycle }) => cycle), column(value), column(limit)];
  }

  /**
   * Whether dress intervals are wide enough to tell apart.
   * @param {Pen} pen
   */
  isRoomy(pen) {
    return (pen.right - pen.left) / this.fresh.size > 14;
  }

  /** @param {Pen} pen */
  markDressings(pen) {
    const roomy = this.isRoomy(pen);
    for (const cycle of this.fresh) {
      const x = pen.x(cycle - 0.5);
      if (roomy) pen.upright(x, "rule", [], 1);
      if (roomy) pen.text("▼", x, pen.top - 6, "center");
      else
        pen.line(
          [
            [x, pen.top - 8],
            [x, pen.top],
          ],
          "muted",
          [],
          1,
        );
    }
  }

  /**
   * Joins the parts of one wheel, so that each dress interval reads as one rise.
   * @param {Pen} pen
   * @param {Reader} value
   */
  join(pen, value) {
    /** @type {[number, number][][]} */
    const wheels = [[]];
    for (const record of this.records) {
      if (this.fresh.has(record.cycle)) wheels.push([]);
      const y = value(record);
      if (y !== undefined) wheels.at(-1)?.push([pen.x(record.cycle), pen.y(y)]);
    }
    if (this.isRoomy(pen)) for (const points of wheels) pen.line(points, "measured");
    for (const [x, y] of wheels.flat()) pen.box([x - 1.5, x + 1.5], [y - 1.5, y + 1.5], "measured");
  }

  /** @param {Pen} pen */
  markIntervals(pen) {
    const cap = Math.min(4, (pen.x(1) - pen.x(0)) / 3);
    for (const { cycle, fit, tau_s: tauS, tau_low_s: lowS, tau_high_s: highS } of this.records) {
      const [x, ink] = [pen.x(cycle), fit === "good" ? "interval" : "rule"];
      if (lowS !== undefined && highS !== undefined) {
        const ys = [pen.y(lowS), pen.y(highS)];
        pen.line(
          [
            [x, ys[0]],
            [x, ys[1]],
          ],
          ink,
        );
        for (const y of ys)
          pen.line(
            [
              [x - cap, y],
              [x + cap, y],
            ],
            ink,
          );
      }
      if (fit !== "good")
        pen.text("✕", x, Math.min(pen.y(tauS ?? -1e9), pen.bottom - 7), "center", "warning");
    }
  }

  /** @param {Pen} pen */
  markForecast(pen) {
    if (this.partsLeft === 0) return;
    const x = pen.x(this.last + this.ahead);
    const shown = this.ahead === this.partsLeft;
    pen.box([pen.x(this.last + 0.5), pen.right], [pen.top, pen.bottom], "future");
    if (shown) pen.upright(x, "warning", [2, 3], 2);
    const text = `Dress in ${counted(this.partsLeft, "part")}${shown ? "" : " →"}`;
    pen.text(text, x - 6, pen.bottom - 12, "right", "warning");
  }
}

/**
 * @param {Quantity} quantity
 * @param {(cycle: number) => void} pick
 * @param {AbortSignal} signal
 */
function trendChart(quantity, pick, signal) {
  let run = new Run([]);
  const isTau = quantity === TAU;
  /** @type {(min: number, max: number) => [number, number]} */
  const range = (min, max) => {
    const intervals = isTau ? run.good.flatMap((r) => [r.tau_low_s, r.tau_high_s]) : [];
    // A steady quantity should look steady, not fill the chart with its noise.
    const [low, high] = padded([min, max, ...intervals], Math.abs(max) / 10 || 1, 0.12);
    // The forecast is written below tau's lowest point.
    if (isTau) return [Math.max(0, low - (high - low) / 12), high];
    return [min >= 0 && low < high / 4 ? 0 : low, high];
  };
  const keys = () => ({
    ...(isTau && run.good.length > 0 && { whisker: "95 % interval" }),
    ...(run.fresh.size > 0 && { dressing: "Dressing" }),
    ...(isTau && run.good.length < run.records.length && { poor: "No good fit" }),
  });
  const { element, show } = chart(
    {
      size: "medium",
      x: { name: "Cycle", places: 0, range: () => run.range() },
      y: { ...quantity, range },
      lines: [
        { label: quantity.name, ink: "measured", dots: true, width: 0 },
        { label: "Limit", ink: "alarm", dash: [7, 4], stepped: true, width: 1.5 },
      ],
      keys,
      pick,
      under(pen) {
        run.markDressings(pen);
        if (isTau) run.markForecast(pen);
        if (isTau) run.markIntervals(pen);
        run.join(pen, quantity.value);
      },
    },
    signal,
  );
  return {
    element,
    /** @param {Run} latest */
    show(latest) {
      run = latest;
      show(run.columns(quantity));
    },
  };
}

/**
 * @param {HTMLElement} tool Goes beside the first title.
 * @param {(cycle: number) => void} pick
 * @param {AbortSignal} signal
 */
export function trendPanels(tool, pick, signal) {
  const tau = trendChart(TAU, pick, signal);
  const choice = select("quantity", Object.fromEntries(QUANTITIES.map(({ name }) => [name, name])));
  choice.setAttribute("aria-label", "Quantity shown");
  const box = el("div");
  const second = panel("", [choice], box);
  /** @type {Map<Quantity, ReturnType<typeof trendChart>>} */
  const charts = new Map();
  let run = new Run([]);
  const showSecond = () => {
    const quantity = QUANTITIES[choice.selectedIndex];
    const shown = charts.get(quantity) ?? trendChart(quantity, pick, signal);
    charts.set(quantity, shown);
    if (box.firstChild !== shown.element) fill(box, shown.element);
    second.ariaLabel = `${quantity.name} by part`;
    second.querySelector("h2")?.replaceChildren(second.ariaLabel);
    shown.show(run);
  };
  choice.addEventListener("change", showSecond);
  showSecond();
  return {
    element: el("div", "pair", panel("Tau by part", [tool], tau.element), second),
    /** @param {CycleRecord[]} records Oldest first. */
    show(records) {
      if (signal.aborted) return;
      run = new Run(records);
      const known = QUANTITIES.map(({ value }) =>
        records.some((record) => value(record) !== undefined),
      );
      // With no feed there is no residual, and an empty chart helps nobody.
      if (!known[choice.selectedIndex] && known.includes(true))
        choice.selectedIndex = known.indexOf(true);
      known.forEach((isKnown, i) => (choice.options[i].disabled = !isKnown));
      tau.show(run);
      showSecond();
    },
  };
}
