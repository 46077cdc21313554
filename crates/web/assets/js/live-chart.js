// The last minute of a machine's power, with its stages and its band.

import { chart, padded } from "./chart.js";
import { fixed } from "./format.js";

const WINDOW_S = 60;
/** Points further apart than this are not joined. */
const GAP_MS = 1500;
const MOST_POINTS = 6000;

/** @typedef {{timeMs: number, kw: number | null, stage: string | null}} LivePoint */

/**
 * @param {LivePoint[]} points
 * @param {number[]} timeS
 */
function spansOf(points, timeS) {
  /** @type {StageSpan[]} */
  const spans = [];
  points.forEach(({ stage }, i) => {
    const open = spans.at(-1);
    if (open) open.to_s = timeS[i];
    if (open?.stage !== (stage ?? ""))
      spans.push({ stage: stage ?? "", from_s: timeS[i], to_s: timeS[i] });
  });
  return spans;
}

/**
 * @param {boolean} compact For a card.
 * @param {AbortSignal} signal
 */
export function liveChart(compact, signal) {
  /** @type {LivePoint[]} */
  let points = [];
  /** @type {StageSpan[]} */
  let spans = [];
  /** @type {{band: number[], bandKw: number[], baselineKw?: number}} */
  let levels = { band: [], bandKw: [] };
  const { element, show } = chart(
    {
      size: compact ? "short" : "tall",
      passive: compact,
      x: { name: "Time from now", unit: "s", places: 1, range: () => [-WINDOW_S, 0] },
      y: {
        name: compact ? "Power" : "Spindle power",
        unit: "kW",
        places: 2,
        range: (min, max) => padded([min, max, levels.baselineKw, ...levels.bandKw], 0.5),
      },
      lines: [{ label: "Spindle power", ink: "measured", width: compact ? 1.5 : 2 }],
      under(pen) {
        pen.stages(spans);
        const [low, high] = levels.bandKw;
        if (high !== undefined) pen.box([pen.left, pen.right], [pen.y(high), pen.y(low)], "band");
        for (const kw of levels.bandKw) pen.level(kw, "ok", [6, 4]);
        if (!compact && levels.baselineKw !== undefined)
          pen.level(levels.baselineKw, "muted", [2, 3]);
      },
      keys() {
        const [low, high] = levels.band.map((kw) => fixed(kw, 2));
        return {
          ...(levels.baselineKw !== undefined && { dotted: "Idle and drag" }),
          ...(levels.bandKw.length > 0 && {
            band: `Band: ${low} to ${high} kW above idle and drag`,
          }),
        };
      },
    },
    signal,
  );
  return {
    element,
    /** @param {CurvePoints} curve */
    extend(curve) {
      // After a reconnection, or with the clock set back, the new points overlap the old.
      points = points.filter(({ timeMs }) => timeMs < curve.time_ms[0]);
      curve.time_ms.forEach((timeMs, i) => {
        const lastMs = points.at(-1)?.timeMs ?? timeMs;
        if (timeMs - lastMs > GAP_MS) points.push({ timeMs: lastMs + 1, kw: null, stage: null });
        points.push({ timeMs, kw: curve.power_kw[i], stage: curve.stage[i] });
      });
    },
    /**
     * @param {Machine} machine
     * @param {number} nowMs By the gateway's clock.
     */
    draw(machine, nowMs) {
      const baselineKw = machine.baseline_kw;
      const band = machine.power_band_kw ?? [];
      const bandKw = baselineKw === undefined ? [] : band.map((kw) => kw + baselineKw);
      levels = { band, bandKw, baselineKw };
      points = points.filter(({ timeMs }) => timeMs >= nowMs - 1000 * WINDOW_S).slice(-MOST_POINTS);
      const timeS = points.map(({ timeMs }) => (timeMs - nowMs) / 1000);
      spans = spansOf(points, timeS);
      show([timeS, points.map(({ kw }) => kw)]);
    },
  };
}
