// A run of cycles on a trend chart: its dressings, its features, its limits and its forecast.

import { counted, forecastRange, partOf } from "./format.js";

/**
 * @typedef {import("./pen.js").Pen} Pen
 * @typedef {import("./quantities.js").Quantity} Quantity
 * @typedef {[number, number]} Point
 */

/** Dress intervals narrower than this many pixels cannot be told apart. */
const ROOMY_PX = 14;

/** @param {CycleRecord} record */
const featureOf = (record) => record.feature ?? 1;

/**
 * The cycles at which the gateway's count of parts since dressing starts again.
 * @param {CycleRecord[]} records Oldest first.
 */
function freshCycles(records) {
  const firsts = records.flatMap((record, i) => {
    const since = record.parts_since_dress;
    const earlier = records[i - 1]?.parts_since_dress;
    if (since === undefined) return [];
    const opens = since === 1 && featureOf(record) === 1 && record.outcome === "complete";
    if (earlier === undefined) return opens && record.cycle > 1 ? record.cycle : [];
    if (since >= earlier && !(opens && earlier === 1)) return [];
    // A dressing that no signal shows may be noticed a part or two late.
    const first = records.find((other) => partOf(other) === partOf(record) - since + 1);
    return since <= 1 ? record.cycle : (first?.cycle ?? []);
  });
  return new Set(firsts);
}

export class Run {
  /**
   * @param {CycleRecord[]} all Oldest first.
   * @param {number} [feature] The only one to show.
   */
  constructor(all, feature) {
    const newest = all.at(-1);
    this.all = all;
    this.records = all.filter((record) => !feature || featureOf(record) === feature);
    this.features = [...new Set(all.map(featureOf))].sort((a, b) => a - b);
    this.fresh = freshCycles(all);
    this.first = all.at(0)?.cycle ?? 1;
    this.last = newest?.cycle ?? 1;
    /** @type {Forecast} */
    this.forecast = newest ?? {};
    this.cyclesAPart = newest?.features ?? 1;
    this.partEnd = this.last + Math.max(0, this.cyclesAPart - (newest?.feature ?? 1));
    const { parts_until_dress: left, parts_until_dress_high: most } = this.forecast;
    // A distant forecast is pointed to, or it would squeeze the parts into a corner.
    const farthest = this.last + Math.max(6 * this.cyclesAPart, all.length / 4);
    this.end = left ? Math.min(this.cycleAfter(most ?? left), farthest) : this.last;
  }

  /** @param {number} parts */
  cycleAfter(parts) {
    return this.partEnd + parts * this.cyclesAPart;
  }

  /** @returns {[number, number]} */
  range() {
    const margin = Math.max(0.75, this.all.length / 60);
    // The features' numbers stand after their last points.
    const after = this.features.length > 1 ? 3 * margin : margin;
    return [this.first - margin, Math.max(this.end, this.first + 5) + after];
  }

  /** @param {Quantity} quantity */
  shown({ shared }) {
    return shared ? this.all : this.records;
  }

  /**
   * @param {Quantity} quantity
   * @returns {uPlot.AlignedData}
   */
  columns(quantity) {
    const records = this.shown(quantity);
    const { value, limit } = quantity;
    return [records.map(({ cycle }) => cycle), records.map(value), records.map((r) => limit?.(r))];
  }

  /**
   * The records of each feature, or all as one for what the features share.
   * @param {Quantity} quantity
   */
  strands({ shared }) {
    if (shared) return [this.all];
    const strands = this.features.map((n) => this.records.filter((r) => featureOf(r) === n));
    return strands.filter((strand) => strand.length > 0);
  }

  /** @param {Pen} pen */
  isRoomy(pen) {
    return (pen.right - pen.left) / this.fresh.size > ROOMY_PX;
  }

  /** @param {Pen} pen */
  markDressings(pen) {
    const roomy = this.isRoomy(pen);
    for (const cycle of this.fresh) {
      const x = pen.x(cycle - 0.5);
      if (roomy) pen.upright(x, "rule", [], 1);
      if (roomy) pen.text("▼", x, pen.top - 6, "center");
      else pen.stick(x, [pen.top - 8, pen.top], "muted", 1);
    }
  }

  /**
   * Joins like cuts of one wheel, so that each dress interval reads as one rise.
   * @param {Pen} pen
   * @param {Quantity} quantity
   */
  join(pen, quantity) {
    const strands = this.strands(quantity);
    const fresh = [...this.fresh];
    for (const strand of strands) {
      /** @type {Point[][]} */
      const rises = [[]];
      strand.forEach((record, i) => {
        const { cycle, signature = record.signature } = strand[i - 1] ?? record;
        const dressed = fresh.some((first) => cycle < first && first <= record.cycle);
        const unlike = !quantity.shared && (record.signature ?? signature) !== signature;
        if (dressed || unlike) rises.push([]);
        const y = quantity.value(record);
        if (y !== undefined) rises.at(-1)?.push([pen.x(record.cycle), pen.y(y)]);
      });
      if (this.isRoomy(pen)) for (const points of rises) pen.line(points, "measured");
      const points = rises.flat();
      for (const [x, y] of points) pen.box([x - 1.5, x + 1.5], [y - 1.5, y + 1.5], "measured");
      const end = points.at(-1);
      if (end && strands.length > 1)
        pen.text(String(featureOf(strand[0])), end[0] + 7, end[1], "left", "text");
    }
  }

  /**
   * Each feature may have a limit of its own.
   * @param {Pen} pen
   * @param {Quantity} quantity
   */
  markLimits(pen, quantity) {
    const records = this.shown(quantity);
    const limits = new Set(records.flatMap((record) => quantity.limit?.(record) ?? []));
    const strands = limits.size > 1 ? this.strands(quantity) : [records];
    for (const strand of strands) {
      /** @type {Point[]} */
      const steps = [];
      for (const record of strand) {
        const limit = quantity.limit?.(record);
        if (limit === undefined) continue;
        const [x, y] = [pen.x(record.cycle), pen.y(limit)];
        steps.push([x, steps.at(-1)?.[1] ?? y], [x, y]);
      }
      pen.line(steps, "alarm", [7, 4]);
      if (steps.length > 0 && strands.length > 1)
        pen.text(String(featureOf(strand[0])), steps[0][0], steps[0][1] - 8, "left", "alarm");
    }
  }

  /** @param {Pen} pen */
  markIntervals(pen) {
    const cap = Math.min(4, (pen.x(1) - pen.x(0)) / 3);
    for (const { cycle, fit, tau_s: tauS, tau_low_s: lowS, tau_high_s: highS } of this.records) {
      const [x, ink] = [pen.x(cycle), fit === "good" ? "interval" : "rule"];
      if (lowS !== undefined && highS !== undefined) {
        pen.stick(x, [pen.y(lowS), pen.y(highS)], ink);
        for (const y of [pen.y(lowS), pen.y(highS)])
          pen.box([x - cap, x + cap], [y - 0.75, y + 0.75], ink);
      }
      if (fit !== "good")
        pen.text("✕", x, Math.min(pen.y(tauS ?? -1e9), pen.bottom - 7), "center", "warning");
    }
  }

  /** The cycles that left their usual band. */
  unusual() {
    return this.records.filter((record) => record.off_signature_s !== undefined);
  }

  /** @param {Pen} pen */
  markUnusual(pen) {
    for (const { cycle } of this.unusual())
      pen.text("◆", pen.x(cycle), pen.top + 8, "center", "warning");
  }

  /**
   * Shades the forecast's range, or the way to the forecast where it has none.
   * @param {Pen} pen
   */
  markForecast(pen) {
    const { parts_until_dress: left, parts_until_dress_low: least } = this.forecast;
    if (!left) return;
    const most = this.forecast.parts_until_dress_high;
    const due = this.cycleAfter(left);
    const from = least === undefined ? this.last + 0.5 : this.cycleAfter(least) - 0.5;
    const to = most === undefined ? pen.right : pen.x(this.cycleAfter(most) + 0.5);
    pen.box([pen.x(from), to], [pen.top, pen.bottom], "future");
    if (due <= this.end) pen.upright(pen.x(due), "warning", [2, 3], 2);
    const range = forecastRange(this.forecast);
    const text = `Dress in ${counted(left, "part")}${range && ` (${range})`}${due > this.end ? " →" : ""}`;
    pen.text(text, pen.x(Math.min(due, this.end)) - 6, pen.bottom - 12, "right", "warning");
  }
}
