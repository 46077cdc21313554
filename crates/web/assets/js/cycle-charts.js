// The curves of one cycle, with another laid over it if asked.

import { chart, padded } from "./chart.js";
import { fixed, offUsual } from "./format.js";

/**
 * @typedef {import("./pen.js").Pen} Pen
 * @typedef {{label: string, record: CycleRecord, trace: Curves}} Drawn
 */

const CYCLE_TIME = { name: "Time in the cycle", unit: "s", places: 2 };

/**
 * Columns of a cycle, then one of the overlay, shifted so that both touch the part at once.
 * @param {Drawn} own
 * @param {Column[]} columns
 * @param {Drawn | undefined} other
 * @param {"power_kw" | "removed_um"} key
 * @returns {uPlot.AlignedData}
 */
function withOverlay(own, columns, other, key) {
  const whole = (/** @type {Curves} */ trace, /** @type {Column} */ column) =>
    trace.time_s.map((_, i) => column[i] ?? null);
  /** @type {uPlot.AlignedData} */
  const data = [own.trace.time_s, ...columns.map((column) => whole(own.trace, column))];
  if (!other) return data;
  const contacts = [own.record.contact_s, other.record.contact_s];
  const shiftS =
    contacts[0] === undefined || contacts[1] === undefined ? 0 : contacts[0] - contacts[1];
  return uPlot.join([
    data,
    [other.trace.time_s.map((s) => s + shiftS), whole(other.trace, other.trace[key])],
  ]);
}

/**
 * Power that swings, averaged over one period about each point, as its model and its band are.
 * @param {Drawn} cycle
 * @returns {Column | undefined}
 */
function periodMean({ record, trace: { time_s: timeS, power_kw: kw } }) {
  if (!record.period_s) return undefined;
  const halfS = record.period_s / 2;
  return timeS.map((nowS, now) => {
    const [fromS, toS] = [nowS - halfS, nowS + halfS];
    if (fromS < timeS[0] || toS > timeS[timeS.length - 1]) return null;
    let [i, area] = [now, 0];
    while (timeS[i] > fromS) i--;
    for (; timeS[i] < toS; i++) {
      const [before, after] = [kw[i], kw[i + 1]];
      if (before === null || after === null) return null;
      area += ((before + after) / 2) * (Math.min(toS, timeS[i + 1]) - Math.max(fromS, timeS[i]));
    }
    return area / (toS - fromS);
  });
}

/** @param {Drawn} [other] */
const overlayLine = (other) =>
  other ? [{ label: other.label, ink: "overlay", dash: [2, 3], width: 1.75 }] : [];

/**
 * Contact, and the air, irregular and clean parts of roughing as brackets along the bottom.
 * @param {Pen} pen
 * @param {Drawn} cycle
 */
function markRoughing(pen, { record, trace }) {
  if (record.contact_s !== undefined) {
    const x = pen.x(record.contact_s);
    pen.upright(x, "text", [4, 3], 1.25);
    const room = x - pen.left > 60;
    pen.text("Contact", x + (room ? -5 : 5), pen.top + 12, room ? "right" : "left", "text");
  }
  // The air ends at contact; without one, it can only be counted from the start of roughing.
  const roughingS = trace.stages.find(({ stage }) => stage === "roughing")?.from_s ?? 0;
  let fromS = record.contact_s === undefined ? roughingS : record.contact_s - (record.air_s ?? 0);
  const parts = {
    "A air": record.air_s,
    "B irregular": record.irregular_s,
    "C clean": record.clean_s,
  };
  for (const [name, lengthS] of Object.entries(parts)) {
    if (!lengthS) continue;
    const [x0, x1, y] = [pen.x(fromS) + 1, pen.x(fromS + lengthS) - 1, pen.bottom - 5];
    pen.line(
      [
        [x0, y - 6],
        [x0, y],
        [x1, y],
        [x1, y - 6],
      ],
      "text",
      [],
      1.25,
    );
    pen.caption([`${name}, ${fixed(lengthS, 1)} s`, name, name[0]], [x0, x1], y - 11, "text");
    fromS += lengthS;
  }
}

/**
 * @param {Pen} pen
 * @param {Usual} usual
 */
function drawUsual(pen, usual) {
  /** @type {(column: number[]) => [number, number][]} */
  const points = (column) => column.map((kw, i) => [pen.x(usual.time_s[i]), pen.y(kw)]);
  const [low, high] = [points(usual.low_kw), points(usual.high_kw)];
  pen.area([...low, ...[...high].reverse()], "usual");
  for (const edge of [low, high]) pen.line(edge, "ok", [], 0.75);
  pen.line(points(usual.power_kw), "ok", [2, 3], 1.25);
}

/**
 * Where the gateway found the power furthest outside its band.
 * @param {Pen} pen
 * @param {CycleRecord} record
 */
function markOffSignature(pen, record) {
  if (record.off_signature_s === undefined) return;
  const x = pen.x(record.off_signature_s);
  const room = pen.right - x > 200;
  pen.upright(x, "alarm", [], 2);
  const text = `◆ ${offUsual(record)}`;
  pen.text(text, x + (room ? 6 : -6), pen.top + 30, room ? "left" : "right", "alarm");
}

/**
 * @param {Drawn} own
 * @param {Drawn | undefined} other
 * @param {AbortSignal} signal
 */
export function powerChart(own, other, signal) {
  const { record, trace } = own;
  const { usual } = trace;
  const mean = periodMean(own);
  const band = usual ? [...usual.low_kw, ...usual.high_kw] : [];
  /** @type {(min: number, max: number) => [number, number]} */
  const range = (min, max) => {
    const [low, high] = padded([min, max, ...band], 0.1, 0.06);
    return [low - 0.08 * (high - low), high];
  };
  const { element, show } = chart(
    {
      size: "tall",
      zoom: true,
      group: "cycle",
      x: CYCLE_TIME,
      y: { name: "Spindle power", unit: "kW", places: 3, range },
      lines: [
        { label: own.label, ink: mean ? "interval" : "measured", width: mean ? 1 : 1.25 },
        { label: "Mean over a period", ink: "measured" },
        { label: "Model", ink: "model", dash: [8, 4], width: 2.25 },
        ...overlayLine(other),
      ],
      keys: () => ({
        ...(usual && { usual: "Usual curve and its band" }),
        ...(record.off_signature_s !== undefined && { off: "Furthest outside it" }),
      }),
      under(pen) {
        pen.stages(trace.stages);
        if (usual) drawUsual(pen, usual);
      },
      over(pen) {
        markRoughing(pen, own);
        markOffSignature(pen, record);
      },
    },
    signal,
  );
  show(withOverlay(own, [trace.power_kw, mean ?? [], trace.model_kw], other, "power_kw"));
  return element;
}

/**
 * @param {Drawn} own
 * @param {Drawn | undefined} other Only to keep the time axis level with the power's.
 * @param {AbortSignal} signal
 */
export function misfitChart(own, other, signal) {
  const { trace } = own;
  const mean = periodMean(own);
  const misfit = trace.model_kw.map((model, i) => {
    const measured = (mean ?? trace.power_kw)[i];
    return model === null || measured === null ? null : measured - model;
  });
  if (misfit.every((kw) => kw === null)) return undefined;
  const { element, show } = chart(
    {
      size: "short",
      zoom: true,
      group: "cycle",
      x: CYCLE_TIME,
      y: {
        name: "Residuals",
        unit: "kW",
        places: 3,
        range: (min, max) => padded([min, max, -min, -max]),
      },
      lines: [{ label: `${mean ? "Mean" : "Measured"} minus model`, ink: "measured", width: 1 }],
      under: (pen) => pen.stages(trace.stages, false),
      over: (pen) => pen.level(0, "model"),
    },
    signal,
  );
  const [timeS, misfitKw] = withOverlay(own, [misfit], other, "power_kw");
  show([timeS, misfitKw]);
  return element;
}

/**
 * @param {Drawn} own
 * @param {Drawn | undefined} other
 * @param {AbortSignal} signal
 */
export function removalChart(own, other, signal) {
  const { trace } = own;
  if (trace.removed_um.every((um) => um === null)) return undefined;
  const { element, show } = chart(
    {
      size: "medium",
      zoom: true,
      group: "cycle",
      x: CYCLE_TIME,
      y: {
        name: "Stock on the radius",
        unit: "µm",
        places: 1,
        range: (min, max) => padded([min, max], 0.5, 0.05),
      },
      lines: [
        { label: "Commanded", ink: "model", dash: [8, 4] },
        { label: "Really removed", ink: "measured" },
        ...overlayLine(other),
      ],
      under: (pen) => pen.stages(trace.stages),
    },
    signal,
  );
  show(withOverlay(own, [trace.commanded_um, trace.removed_um], other, "removed_um"));
  return element;
}
