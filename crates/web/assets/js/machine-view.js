// One machine: its state, its live curve, and its history.

import { gatewayArchive } from "./api.js";
import { el, panel, refill } from "./dom.js";
import { fixed } from "./format.js";
import { historyPanels } from "./history.js";
import { liveChart } from "./live-chart.js";
import { feedAdvice, lastCycleLine, liveFigures, outOfTouch } from "./machine-state.js";
import { signalNotices, stageTag, wheelAdvice } from "./machine-state.js";

/** @param {Machine} machine */
function estimateLine({ estimate, stage }) {
  if (!estimate || stage === "idle" || stage === "dressing") return "";
  const { tau_s: tauS, removed_um: removedUm } = estimate;
  const known = [
    tauS && `tau ${fixed(tauS, 2)} s`,
    removedUm && `${fixed(removedUm, 0)} µm removed`,
  ];
  return known.some(Boolean) ? `This part so far: ${known.filter(Boolean).join(", ")}` : "";
}

/**
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function machineView(id, signal) {
  const archive = gatewayArchive(id);
  const [stage, lastLine, problems] = [el("div"), el("p", "muted"), el("div")];
  const [figures, advice, estimate] = [
    el("div", "figures large"),
    el("div", "advices"),
    el("span", "muted"),
  ];
  const curve = liveChart(false, signal);
  const past = historyPanels(archive, 50, signal);
  const now = el(
    "div",
    "stack",
    el("div", "panel state", figures, advice),
    panel("Live power", [estimate], curve.element),
  );
  const crumbs = el("nav", "crumbs", el("a", { href: "#/" }, "Machines"));
  const head = el("div", "title", crumbs, el("h1", { tabindex: "-1" }, id), stage, lastLine);
  /** @type {Status | undefined} */
  let last;
  return {
    ...past,
    title: id,
    element: el("div", "stack", head, problems, now, past.element),
    onCurve: curve.extend,
    onStatus(status) {
      last = status ?? last;
      const known = last?.machines.find((machine) => machine.id === id);
      if (!last || !known) return;
      const machine = status ? known : outOfTouch(known);
      now.classList.toggle("stale", !machine.live);
      refill(stage, stageTag(machine));
      refill(lastLine, ...lastCycleLine(machine, last.time_ms, archive));
      refill(problems, ...signalNotices(machine));
      refill(figures, ...liveFigures(machine));
      refill(advice, wheelAdvice(machine), feedAdvice(machine));
      refill(estimate, estimateLine(machine));
      curve.draw(machine, last.time_ms);
    },
  };
}
