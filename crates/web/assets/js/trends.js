// The wheel, and one other quantity, part by part.

import { chart, padded } from "./chart.js";
import { el, fill, panel, select } from "./dom.js";
import { CUT_POWER, PART_QUANTITIES, TAU, WHEEL_QUANTITIES } from "./quantities.js";
import { Run } from "./run.js";

/** @typedef {import("./quantities.js").Quantity} Quantity */

/**
 * @param {Quantity} quantity
 * @param {(cycle: number) => void} pick
 * @param {AbortSignal} signal
 */
function trendChart(quantity, pick, signal) {
  let run = new Run([]);
  const [isTau, ofWheel] = [quantity === TAU, WHEEL_QUANTITIES.includes(quantity)];
  const good = () => (isTau ? run.records.filter(({ fit }) => fit === "good") : []);
  /** @type {(min: number, max: number) => [number, number]} */
  const range = (min, max) => {
    const intervals = good().flatMap((r) => [r.tau_low_s, r.tau_high_s]);
    // A steady quantity should look steady, not fill the chart with its noise.
    const [low, high] = padded([min, max, ...intervals], Math.abs(max) / 10 || 1, 0.12);
    // The forecast is written below the lowest point.
    if (ofWheel) return [Math.max(min > 0 && isTau ? 0 : -Infinity, low - (high - low) / 12), high];
    return [min >= 0 && low < high / 4 ? 0 : low, high];
  };
  const keys = () => ({
    ...(good().length > 0 && { whisker: "95 % interval" }),
    ...(run.fresh.size > 0 && { dressing: "Dressing" }),
    ...(run.strands(quantity).length > 1 && { numbered: "Feature" }),
    ...(isTau && good().length < run.records.length && { poor: "No good fit" }),
    ...(ofWheel && run.unusual().length > 0 && { unusual: "Left its usual band" }),
  });
  const { element, show } = chart(
    {
      size: "medium",
      x: { name: "Cycle", places: 0, range: () => run.range() },
      y: { ...quantity, range },
      // The run draws the lines, since it knows which points belong together.
      lines: [
        { label: quantity.name, ink: "measured", dots: true, width: 0 },
        { label: "Limit", ink: "alarm", dash: [7, 4], width: 0 },
      ],
      keys,
      pick,
      under(pen) {
        run.markDressings(pen);
        if (ofWheel) run.markForecast(pen);
        if (ofWheel) run.markUnusual(pen);
        if (isTau) run.markIntervals(pen);
        run.markLimits(pen, quantity);
        run.join(pen, quantity);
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
 * A panel that shows the one of its quantities that the reader chose.
 * @param {Quantity[]} quantities
 * @param {string} label Of the choice.
 * @param {HTMLElement[]} tools
 * @param {(quantity: Quantity) => ReturnType<typeof trendChart>} makeChart
 */
function trendPanel(quantities, label, tools, makeChart) {
  const choice = select("quantity", Object.fromEntries(quantities.map(({ name }) => [name, name])));
  choice.setAttribute("aria-label", label);
  const box = el("div");
  const element = panel("", [choice, ...tools], box);
  /** @type {Map<Quantity, ReturnType<typeof trendChart>>} */
  const charts = new Map();
  let [run, chosen] = [new Run([]), false];
  const draw = () => {
    const quantity = quantities[choice.selectedIndex];
    const shown = charts.get(quantity) ?? makeChart(quantity);
    charts.set(quantity, shown);
    if (box.firstChild !== shown.element) fill(box, shown.element);
    element.ariaLabel = `${quantity.name} by part`;
    element.querySelector("h2")?.replaceChildren(element.ariaLabel);
    shown.show(run);
  };
  choice.addEventListener("change", () => {
    chosen = true;
    draw();
  });
  draw();
  return {
    element,
    /**
     * @param {Run} latest
     * @param {Quantity} preferred Shown until the reader chooses.
     */
    show(latest, preferred = quantities[0]) {
      run = latest;
      const known = quantities.map(({ value }) => run.all.some((r) => value(r) !== undefined));
      if (!chosen) choice.selectedIndex = quantities.indexOf(preferred);
      // With no feed there is no residual, and an empty chart helps nobody.
      if (!known[choice.selectedIndex] && known.includes(true))
        choice.selectedIndex = known.indexOf(true);
      known.forEach((isKnown, i) => (choice.options[i].disabled = !isKnown));
      draw();
    },
  };
}

/**
 * @param {HTMLElement} tool Goes beside the first title.
 * @param {(cycle: number) => void} pick
 * @param {AbortSignal} signal
 */
export function trendPanels(tool, pick, signal) {
  const feature = select("feature", { "": "All features" });
  feature.setAttribute("aria-label", "Feature shown");
  feature.hidden = true;
  const makeChart = (/** @type {Quantity} */ quantity) => trendChart(quantity, pick, signal);
  const wheel = trendPanel(WHEEL_QUANTITIES, "Sign of wear shown", [tool], makeChart);
  const parts = trendPanel(PART_QUANTITIES, "Quantity shown", [feature], makeChart);
  /** @type {CycleRecord[]} */
  let records = [];
  const draw = () => {
    const run = new Run(records, Number(feature.value));
    const listed = [...feature.options].map(({ value }) => Number(value));
    for (const n of run.features.filter((number) => !listed.includes(number)))
      feature.append(el("option", { value: String(n) }, `Feature ${n}`));
    feature.hidden = feature.options.length <= 2;
    const fitted = records.filter(({ fit }) => fit === "good").length;
    wheel.show(run, 2 * fitted < records.length ? CUT_POWER : TAU);
    parts.show(run);
  };
  feature.addEventListener("change", draw);
  return {
    element: el("div", "pair", wheel.element, parts.element),
    /** @param {CycleRecord[]} latest Oldest first. */
    show(latest) {
      records = latest;
      if (!signal.aborted) draw();
    },
  };
}
