// Tau and residual, part by part.

import { chart, padded } from "./chart.js";
import { counted } from "./format.js";

/** @typedef {import("./pen.js").Pen} Pen */

/**
 * The cycles that came first after a dressing.
 * @param {CycleRecord[]} records Oldest first.
 */
function freshCycles(records) {
  let before = Infinity;
  const fresh = records.filter(({ parts_since_dress: since, outcome, cycle }) => {
    if (since === undefined || outcome === "no_contact") return false;
    const dressed = since === 1 && cycle > 1 && (before > 1 || outcome === "complete");
    before = since;
    return dressed;
  });
  return new Set(fresh.map(({ cycle }) => cycle));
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
   * @param {(record: CycleRecord) => number | undefined} value
   * @param {(record: CycleRecord) => number | undefined} limit
   * @returns {uPlot.AlignedData}
   */
  columns(value, limit) {
    return [
      this.records.map(({ cycle }) => cycle),
      this.records.map((record) => (record.fit === "good" ? (value(record) ?? null) : null)),
      this.records.map((record) => limit(record)),
    ];
  }

  /** @param {Pen} pen */
  markDressings(pen) {
    const roomy = (pen.right - pen.left) / this.fresh.size > 14;
    for (const cycle of this.fresh) {
      const x = pen.x(cycle - 0.5);
      if (roomy) pen.upright(x, "rule", [], 1);
      if (roomy) pen.text("▼", x, pen.top - 6, "center");
      else pen.line([[x, pen.top - 8], [x, pen.top]], "muted", [], 1);
    }
  }

  /**
   * Joins the parts of one wheel, so that each dress interval reads as one rise.
   * @param {Pen} pen
   * @param {(record: CycleRecord) => number | undefined} value
   */
  join(pen, value) {
    /** @type {[number, number][][]} */
    const wheels = [[]];
    for (const record of this.records) {
      if (this.fresh.has(record.cycle)) wheels.push([]);
      const y = record.fit === "good" ? value(record) : undefined;
      if (y !== undefined) wheels.at(-1)?.push([pen.x(record.cycle), pen.y(y)]);
    }
    for (const points of wheels) pen.line(points, "measured");
  }

  /** @param {Pen} pen */
  markIntervals(pen) {
    const cap = Math.min(4, (pen.x(1) - pen.x(0)) / 3);
    for (const { cycle, fit, tau_s: tauS, tau_low_s: lowS, tau_high_s: highS } of this.records) {
      const [x, ink] = [pen.x(cycle), fit === "good" ? "interval" : "rule"];
      if (lowS !== undefined && highS !== undefined) {
        const ys = [pen.y(lowS), pen.y(highS)];
        pen.line([[x, ys[0]], [x, ys[1]]], ink);
        for (const y of ys) pen.line([[x - cap, y], [x + cap, y]], ink);
      }
      if (fit !== "good") pen.text("✕", x, Math.min(pen.y(tauS ?? -1e9), pen.bottom - 7), "center", "warning");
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
 * @param {(cycle: number) => void} pick
 * @param {AbortSignal} signal
 */
export function trendCharts(pick, signal) {
  let run = new Run([]);
  const x = { name: "Cycle", places: 0, range: () => run.range() };
  const lines = (/** @type {string} */ label) => [
    { label, ink: "measured", dots: true, width: 0 },
    { label: "Limit", ink: "alarm", dash: [7, 4], stepped: true, width: 1.5 },
  ];
  const tau = chart(
    {
      size: "medium",
      x,
      y: {
        name: "Tau",
        unit: "s",
        places: 3,
        range: (min, max) => padded([min, max, ...run.good.flatMap((r) => [r.tau_low_s, r.tau_high_s])], 0.1),
      },
      lines: lines("Tau"),
      keys: [["whisker", "95 % interval"], ["dressing", "Dressing"], ["poor", "No good fit"]],
      pick,
      under(pen) {
        run.markForecast(pen);
        run.markDressings(pen);
        run.markIntervals(pen);
        run.join(pen, (record) => record.tau_s);
      },
    },
    signal,
  );
  const residual = chart(
    {
      size: "medium",
      x,
      y: { name: "Residual", unit: "µm", places: 2, range: (min, max) => [Math.min(0, min), Math.max(0.1, max * 1.15)] },
      lines: lines("Stock left in deflection"),
      keys: [["dressing", "Dressing"]],
      pick,
      under(pen) {
        run.markDressings(pen);
        run.join(pen, (record) => record.residual_um);
      },
    },
    signal,
  );
  return {
    tau: tau.element,
    residual: residual.element,
    /** @param {CycleRecord[]} records Oldest first. */
    show(records) {
      run = new Run(records);
      tau.show(run.columns((r) => r.tau_s, (r) => r.tau_limit_s));
      residual.show(run.columns((r) => r.residual_um, (r) => r.residual_limit_um));
    },
  };
}
