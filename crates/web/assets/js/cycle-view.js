// One cycle in full.

import { misfitChart, powerChart, removalChart } from "./cycle-charts.js";
import { allFields, mainFigures, secondsBar } from "./cycle-facts.js";
import { button, el, field, fill, latestOnly, notice, panel } from "./dom.js";
import { OUTCOMES, featureName, fixed, offUsual, sentence } from "./format.js";
import { wheelVerdict, when, words } from "./format.js";

/** @typedef {import("./cycle-charts.js").Drawn} Drawn */

/** @param {CycleRecord} record */
function verdicts(record) {
  const {
    outcome,
    fit,
    fit_reason: fitReason,
    dress_reason: dressReason,
    off_signature_s: offS,
    chatter = "none",
  } = record;
  const doubt = [
    outcome !== "complete" && OUTCOMES[outcome],
    { good: "", poor: "Poor fit", none: "No fit" }[fit],
  ];
  // Some cuts, such as creep-feed, never have a decay to fit.
  const doubtTone = outcome === "complete" && fit === "none" ? "info" : "warning";
  const [tone, verdict] = wheelVerdict(record);
  return [
    offS !== undefined &&
      notice(
        "warning",
        "This cycle left its usual band.",
        sentence(`at ${fixed(offS, 1)} s, power was ${offUsual(record)}`),
      ),
    doubt.some(Boolean) &&
      notice(doubtTone, `${doubt.filter(Boolean).join(". ")}.`, sentence(fitReason)),
    !doubt.some(Boolean) &&
      fitReason !== undefined &&
      notice("info", "Good fit.", sentence(fitReason)),
    chatter !== "none" &&
      notice("warning", `Chatter at ${fixed(record.chatter_hz, 0)} Hz.`, `${words(chatter)}.`),
    tone !== "ok" && tone !== "info" && notice(tone, `${verdict}.`, sentence(dressReason)),
  ];
}

/**
 * The controls that choose a cycle to lay over this one. The buttons keep to the same feature.
 * @param {CycleRecord} record
 * @param {(cycle?: number) => void} choose
 */
function overlayControls({ cycle, features = 1, parts_since_dress: since = 1 }, choose) {
  const number = el("input", { type: "number", min: "1", step: "1", class: "narrow" });
  const set = (/** @type {number | undefined} */ other) => {
    number.value = String(other ?? "");
    choose(other);
  };
  number.addEventListener("change", () => choose(number.valueAsNumber || undefined));
  const fresh = cycle - (since - 1) * features;
  return [
    field("Overlay cycle", number),
    cycle > features && button("Previous", () => set(cycle - features)),
    since > 1 && fresh >= 1 && button("Fresh wheel", () => set(fresh)),
    button("None", () => set(undefined)),
  ];
}

/**
 * The panels that need the cycle's curves.
 * @param {Archive} archive
 * @param {Drawn} own
 * @param {AbortSignal} signal
 */
function curvePanels(archive, own, signal) {
  const [problem, power, removal] = [el("div"), el("div"), el("div")];
  const run = latestOnly(problem, "That cycle cannot be laid over this one.");
  let drawing = new AbortController();
  signal.addEventListener("abort", () => drawing.abort());
  /** @param {Drawn} [other] */
  const draw = (other) => {
    drawing.abort();
    drawing = new AbortController();
    if (signal.aborted) return;
    fill(power, powerChart(own, other, drawing.signal), misfitChart(own, other, drawing.signal));
    const missing = el("p", "empty", "Removal needs a fit and a known feed.");
    fill(removal, removalChart(own, other, drawing.signal) ?? missing);
  };
  /** @param {number} [cycle] */
  const fetchOther = async (cycle) => {
    if (cycle === undefined) return undefined;
    const { record, trace } = await archive.cycle(cycle);
    if (!trace) throw new Error(`The curves of cycle ${cycle} are not kept.`);
    return { label: `Cycle ${cycle}, aligned at contact`, record, trace };
  };
  draw();
  const controls = overlayControls(own.record, (cycle) => run(fetchOther(cycle), draw));
  const hint = el(
    "p",
    "hint",
    own.trace.usual
      ? "The band is of power averaged over a short time, so noise and swings may cross it. "
      : "No usual curve had been learned for this cycle. ",
    "Drag to zoom and double-click to go back, or use the arrow keys, + and −.",
  );
  return [
    panel("Power and the fitted model", controls, problem, power, hint),
    panel("Commanded and real removal", [], removal),
  ];
}

/**
 * @param {Archive} archive
 * @param {CycleDetail} detail
 * @param {AbortSignal} signal
 */
function cycleBody(archive, { record, seconds, trace }, signal) {
  const why = archive.download
    ? "The gateway keeps curves for less time than records."
    : "The report of a long recording keeps the curves of only some cycles.";
  const [power, removal] = trace
    ? curvePanels(archive, { label: "Measured", record, trace }, signal)
    : [notice("info", "This cycle's curves are not kept.", why)];
  const spent = seconds
    ? secondsBar(seconds, record)
    : el("p", "empty", "This needs a complete cycle with a known contact.");
  return [
    ...verdicts(record),
    el("div", "panel", mainFigures(record)),
    power,
    el("div", "pair", removal, panel("Where the seconds went", [], spent)),
    panel("The record", [], allFields(record)),
  ];
}

/**
 * @param {Archive} archive
 * @param {number} cycle
 * @param {AbortSignal} signal
 * @param {...HTMLElement} above Links to the views above the archive's own.
 * @returns {View}
 */
export function cycleView(archive, cycle, signal, ...above) {
  const [problem, body, about, tools] = [
    el("div"),
    el("div", "stack"),
    el("p", "muted"),
    el("div", "tools"),
  ];
  const run = latestOnly(problem, "This cycle cannot be shown.");
  const attempt = latestOnly(problem, "The download failed.");
  const step = (/** @type {number} */ to, /** @type {string} */ label) =>
    el("a", { class: "button", href: archive.link(to) }, label);
  const next = step(cycle + 1, "Next ›");
  next.hidden = true;
  const read = () =>
    run(Promise.all([archive.cycle(cycle), archive.cycles({ limit: 1 })]), ([detail, newest]) => {
      if (signal.aborted) return;
      const { record, trace } = detail;
      const { download } = archive;
      const part = record.part_id ?? record.part;
      const save = () =>
        download && attempt(download(`cycles/${cycle}/trace.csv`, {}, `cycle-${cycle}.csv`));
      if (newest.items[0]?.cycle > cycle) next.hidden = false;
      fill(
        about,
        [
          when(record),
          `recipe ${record.recipe}`,
          part !== undefined && `part ${part}`,
          featureName(record),
        ]
          .filter(Boolean)
          .join(" · "),
      );
      fill(
        tools,
        cycle > 1 && step(cycle - 1, "‹ Previous"),
        next,
        download && trace && button("Download trace", save),
      );
      fill(body, ...cycleBody(archive, detail, signal));
    });
  read();
  const crumbs = el("nav", "crumbs", ...above, el("a", { href: archive.link() }, archive.name));
  const head = el(
    "div",
    "title",
    crumbs,
    el("h1", { tabindex: "-1" }, `Cycle ${cycle}`),
    about,
    tools,
  );
  return {
    title: `Cycle ${cycle}, ${archive.name}`,
    element: el("div", "stack", head, problem, body),
    onCycle(record) {
      if (record.cycle > cycle) next.hidden = false;
    },
    onGap: () => body.hasChildNodes() || read(),
  };
}
