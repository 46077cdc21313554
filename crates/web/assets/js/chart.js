// A uPlot chart that follows the theme and its box, has units on both axes, and takes the keyboard.

import { el, refill } from "./dom.js";
import { fixed } from "./format.js";
import { CHART_FONT, Pen } from "./pen.js";
import { colour } from "./theme.js";

/**
 * @typedef {object} Line
 * @property {string} label
 * @property {string} ink
 * @property {number[]} [dash]
 * @property {number} [width]
 * @property {boolean} [dots] Marks each point.
 *
 * @typedef {object} Axis
 * @property {string} name
 * @property {string} [unit]
 * @property {number} places For the value under the cursor.
 * @property {(min: number, max: number) => [number, number]} [range]
 *
 * @typedef {object} ChartSpec
 * @property {Axis} x
 * @property {Axis} y
 * @property {Line[]} lines
 * @property {"tall" | "medium" | "short"} size
 * @property {() => Record<string, string>} [keys] Further marks in the legend: classes and names.
 * @property {boolean} [passive] Only to be looked at: no cursor, legend or focus.
 * @property {boolean} [zoom]
 * @property {string} [group] Charts of one group share their cursor and zoom.
 * @property {(pen: Pen) => void} [under]
 * @property {(pen: Pen) => void} [over]
 * @property {(x: number) => void} [pick] On a click or Enter.
 */

const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6, 7].flatMap((power) =>
  [1, 2, 5].map((m) => m * 10 ** power),
);

/** @param {Axis} axis */
const axisLabel = ({ name, unit }) => (unit ? `${name} (${unit})` : name);

/**
 * A range with some air around the values that are known, and never narrower than `least`.
 * @param {(number | null | undefined)[]} values
 * @returns {[number, number]}
 */
export function padded(values, least = 1e-3, share = 0.1) {
  const known = values.flatMap((value) => (value != null && Number.isFinite(value) ? value : []));
  if (known.length === 0) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const margin = Math.max((high - low) * share, (least - (high - low)) / 2);
  return [low - margin, high + margin];
}

/**
 * @param {Axis} axis
 * @param {boolean} upright
 * @returns {uPlot.Axis}
 */
function axisOptions(axis, upright) {
  const rule = { stroke: () => colour("grid"), width: 1 };
  return {
    label: axisLabel(axis),
    font: CHART_FONT,
    labelFont: CHART_FONT,
    labelSize: 20,
    size: upright ? 50 : 26,
    space: upright ? 30 : 64,
    stroke: () => colour("muted"),
    grid: rule,
    ticks: { ...rule, size: 4 },
    values: (_plot, splits, _index, _space, step) => {
      const places = (String(Number(step.toPrecision(3))).split(".")[1] ?? "").length;
      return splits.map((value) => fixed(value, places));
    },
    ...(axis.places === 0 && { incrs: WHOLE_STEPS }),
  };
}

/**
 * @param {Line} line
 * @returns {uPlot.Series}
 */
function seriesOptions({ ink, dash, width = 2, dots = false }) {
  const stroke = () => colour(ink);
  const few = (/** @type {uPlot} */ plot) => plot.data[0].length <= 250;
  return {
    stroke,
    width,
    dash: dash?.map((length) => length * devicePixelRatio),
    points: {
      show: dots,
      size: 7,
      fill: stroke,
      filter: (plot) => (dots && few(plot) ? null : []),
    },
  };
}

/**
 * @param {string} className
 * @param {string} label
 * @param {string} [ink]
 */
function legendKey(className, label, ink) {
  const sample = el("span", `key ${className}`);
  if (ink) sample.style.color = `var(--${ink})`;
  return el("span", "entry", sample, label);
}

/**
 * @param {ChartSpec} spec
 * @param {uPlot} plot
 */
function legendOf(spec, plot) {
  const index = plot.cursor.idx;
  const reading = (/** @type {Axis} */ axis, /** @type {number} */ series) => {
    if (index == null) return "";
    // Where curves of different times are joined, each has no value at the other's.
    const value = [...plot.data[series].slice(0, index + 1)].findLast((v) => v !== undefined);
    return value == null ? "" : ` ${fixed(value, axis.places)} ${axis.unit ?? ""}`;
  };
  const lines = spec.lines.flatMap(({ label, ink, dash, dots }, i) => {
    if (!plot.data[i + 1]?.some((value) => value != null)) return [];
    const shape = dash ? (dash[0] > 3 ? "dashed" : "dotted") : dots ? "dots" : "solid";
    return legendKey(shape, label + reading(spec.y, i + 1), ink);
  });
  const keys = Object.entries(spec.keys?.() ?? {}).map(([className, label]) =>
    legendKey(className, label),
  );
  return [
    ...lines,
    ...keys,
    el("span", "entry at", index != null && spec.x.name + reading(spec.x, 0)),
  ];
}

/**
 * Arrows move the cursor, Enter picks, + and - zoom, and Escape shows everything again.
 * @param {KeyboardEvent} event
 * @param {ChartSpec} spec
 * @param {uPlot} plot
 */
function steer(event, spec, plot) {
  const xs = plot.data[0];
  if (xs.length === 0 || event.altKey || event.ctrlKey || event.metaKey) return;
  const index = plot.cursor.idx ?? xs.length - 1;
  const { min = 0, max = 0 } = plot.scales.x;
  const [first = 0, last = 0] = plot.series[0].idxs ?? [];
  const step = Math.ceil((last - first + 1) / 200) * (event.shiftKey ? 10 : 1);
  const move = (/** @type {number} */ to) => {
    const left = plot.valToPos(xs[Math.min(last, Math.max(first, to))], "x");
    plot.setCursor({ left: Math.max(0, left), top: 10 });
  };
  const zoom = (/** @type {number} */ factor) => {
    const about = (/** @type {number} */ x) => xs[index] + (x - xs[index]) * factor;
    const range = {
      min: Math.max(xs[0], about(min)),
      max: Math.min(xs[xs.length - 1], about(max)),
    };
    const group = spec.group ? uPlot.sync(spec.group).plots : [plot];
    if (spec.zoom) for (const member of group) member.setScale("x", range);
  };
  /** @type {Record<string, () => void>} */
  const actions = {
    ArrowLeft: () => move(index - step),
    ArrowRight: () => move(index + step),
    Home: () => move(first),
    End: () => move(last),
    Enter: () => spec.pick?.(xs[index]),
    "+": () => zoom(0.5),
    "-": () => zoom(2),
    Escape: () => zoom(1e9),
  };
  if (!(event.key in actions)) return;
  event.preventDefault();
  actions[event.key]();
}

/**
 * @param {ChartSpec} spec
 * @param {AbortSignal} signal Ends the chart.
 */
export function chart(spec, signal) {
  const label = `${axisLabel(spec.y)} against ${axisLabel(spec.x).toLowerCase()}`;
  const box = el("div", { class: `plot ${spec.size}`, role: "img", "aria-label": label });
  const legend = el("div", "legend");
  const scale = (/** @type {Axis} */ { range }) =>
    /** @type {uPlot.Scale} */ ({
      time: false,
      ...(range && { range: (_plot, min, max) => range(min, max) }),
    });
  const explain = (/** @type {uPlot} */ shown) => refill(legend, ...legendOf(spec, shown));
  /** @type {uPlot.Options} */
  const options = {
    width: 300,
    height: 150,
    padding: [22, 12, 0, 0],
    legend: { show: false },
    scales: { x: scale(spec.x), y: scale(spec.y) },
    axes: [axisOptions(spec.x, false), axisOptions(spec.y, true)],
    series: [{}, ...spec.lines.map(seriesOptions)],
    cursor: {
      show: !spec.passive,
      y: false,
      points: { show: false },
      drag: { x: spec.zoom ?? false, y: false, dist: 8 },
      ...(spec.group && { sync: { key: spec.group } }),
    },
    hooks: {
      drawAxes: [(drawn) => Pen.use(drawn, spec.under)],
      draw: [(drawn) => Pen.use(drawn, spec.over)],
      ...(!spec.passive && { setCursor: [explain], setData: [explain] }),
    },
  };
  const plot = new uPlot(options, [[], ...spec.lines.map(() => [])], box);
  if (!spec.passive) {
    box.tabIndex = 0;
    box.addEventListener("keydown", (event) => steer(event, spec, plot));
    box.addEventListener("focus", () => spec.pick && legend.setAttribute("aria-live", "polite"));
    box.addEventListener("blur", () => legend.removeAttribute("aria-live"));
  }
  if (spec.pick) {
    box.classList.add("pickable");
    plot.over.addEventListener("click", ({ offsetX }) => {
      if (plot.data[0].length > 0) spec.pick?.(plot.data[0][plot.posToIdx(offsetX)]);
    });
  }
  const sizes = new ResizeObserver(() => {
    if (box.clientWidth > 0) plot.setSize({ width: box.clientWidth, height: box.clientHeight });
  });
  sizes.observe(box);
  addEventListener("themechange", () => plot.redraw(false, true), { signal });
  signal.addEventListener("abort", () => {
    sizes.disconnect();
    plot.destroy();
  });
  return {
    element: el("div", "chart", box, !spec.passive && legend),
    /** @param {uPlot.AlignedData} data */
    show: (data) => plot.setData(data),
  };
}
