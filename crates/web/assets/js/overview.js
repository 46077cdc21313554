// The overview: a card for each machine, and the gateway's links.

import { gatewayArchive } from "./api.js";
import { badge, el, fill, panel, refill, table } from "./dom.js";
import { counted, sentence } from "./format.js";
import { liveChart } from "./live-chart.js";
import { feedAdvice, lastCycleLine, liveFigures, outOfTouch } from "./machine-state.js";
import { signalNotices, stageTag, wheelAdvice } from "./machine-state.js";

/** So that bore-2 comes before bore-10. */
const NATURAL_ORDER = new Intl.Collator("en", { numeric: true }).compare;

/**
 * @param {string} id
 * @param {AbortSignal} signal
 */
function machineCard(id, signal) {
  const archive = gatewayArchive(id);
  const [stage, problems, figures] = [el("div"), el("div"), el("div", "figures large")];
  const [curveBox, advice, last] = [el("div"), el("div", "advices"), el("p", "muted")];
  const head = el("div", "head", el("h2", {}, el("a", { href: archive.link() }, id)), stage);
  const parts = [head, problems, figures, curveBox, advice, last];
  const element = el("article", { class: "panel card", "aria-label": id }, ...parts);
  /** @type {ReturnType<typeof liveChart> | undefined} */
  let curve;
  return {
    element,
    /** @param {CurvePoints} points */
    extend(points) {
      // A gateway of many machines sends no curves, and its cards do without.
      if (!curve) fill(curveBox, (curve = liveChart(true, signal)).element);
      curve.extend(points);
    },
    /**
     * @param {Machine} machine
     * @param {number} nowMs
     */
    show(machine, nowMs) {
      element.classList.toggle("stale", !machine.live);
      refill(stage, stageTag(machine));
      refill(problems, ...signalNotices(machine));
      refill(figures, ...liveFigures(machine));
      refill(advice, wheelAdvice(machine), feedAdvice(machine));
      refill(last, ...lastCycleLine(machine, nowMs, archive));
      curve?.draw(machine, nowMs);
    },
  };
}

/**
 * @param {Status} status
 * @param {boolean} current
 */
function linkTable({ sources, broker, store }, current) {
  const state = (/** @type {boolean} */ up) => {
    if (!current) return badge("unknown", "Unknown");
    return up ? badge("ok", "Connected") : badge("alarm", "Down");
  };
  const rows = Object.entries(sources).map(([id, { driver, up, cause, warnings }]) => {
    const notes = [up ? undefined : cause, ...warnings].map(sentence).join(" ");
    return [id, driver, state(up), el("span", "prose", notes)];
  });
  if (broker.configured) {
    const waiting = `${counted(store.outbox_messages, "message")} stored, to be sent when it is back.`;
    const notes = broker.connected ? "" : `${sentence(broker.cause)} ${waiting}`;
    rows.push(["Broker", "mqtt", state(broker.connected), el("span", "prose", notes)]);
  }
  return table(
    "Links",
    [
      ["Link", false],
      ["Kind", false],
      ["State", false],
      ["Notes", false],
    ],
    rows,
  );
}

/**
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function overview(signal) {
  const [grid, links] = [el("div", "cards"), el("div")];
  /** @type {Map<string, ReturnType<typeof machineCard>>} */
  let cards = new Map();
  /** @type {Status | undefined} */
  let last;
  const heading = el("h1", { tabindex: "-1" }, "Machines");
  return {
    title: "Machines",
    element: el("div", "stack", heading, grid, panel("Links", [], links)),
    onCurve: (points) => cards.get(points.machine)?.extend(points),
    onStatus(status) {
      last = status ?? last;
      if (!last) return;
      const ids = last.machines.map(({ id }) => id).sort(NATURAL_ORDER);
      if (ids.length !== cards.size || ids.some((id) => !cards.has(id))) {
        cards = new Map(ids.map((id) => [id, cards.get(id) ?? machineCard(id, signal)]));
        fill(grid, ...[...cards.values()].map((card) => card.element));
      }
      for (const machine of last.machines) {
        cards.get(machine.id)?.show(status ? machine : outOfTouch(machine), last.time_ms);
      }
      refill(links, linkTable(last, status !== undefined));
    },
  };
}
