// A machine's past: trends, cycles and events. The live page and the report both show it.

import { cycleTable } from "./cycle-table.js";
import { badge, el, field, latestOnly, panel, select } from "./dom.js";
import { capital, sentence, when, words } from "./format.js";
import { pagedList } from "./paged.js";
import { trendPanels } from "./trends.js";

const EVENTS_A_PAGE = 8;
/** However fast parts arrive, the lists are read again no more often than this. */
const REFRESH_MS = 1000;

/** @param {Archive} archive */
function eventLog(archive) {
  const severity = select("severity", {
    "": "Any",
    alarm: "Alarm",
    warning: "Warning",
    info: "Info",
  });
  const line = (/** @type {MachineEvent} */ event) =>
    el(
      "li",
      {},
      el("span", "muted", when(event)),
      badge(
        event.severity,
        event.severity !== "info" && `${capital(event.severity)}: `,
        words(event.kind),
      ),
      el("span", "prose", sentence(event.message)),
      event.cycle
        ? el("a", { href: archive.link(event.cycle) }, `Cycle ${event.cycle}`)
        : el("span"),
    );
  const list = pagedList(
    "events",
    (cursor) => archive.events({ severity: severity.value, cursor, limit: EVENTS_A_PAGE }),
    (events) => el("ul", "events", ...events.map(line)),
  );
  severity.addEventListener("change", list.restart);
  return {
    element: panel("Events", [field("Severity", severity)], list.element),
    refresh: list.refresh,
  };
}

/**
 * @param {() => void} act
 * @param {AbortSignal} signal
 */
function throttled(act, signal) {
  let waiting = false;
  return () => {
    if (waiting) return;
    waiting = true;
    setTimeout(() => {
      waiting = false;
      if (!signal.aborted) act();
    }, REFRESH_MS);
  };
}

/**
 * @param {Archive} archive
 * @param {50 | 200 | 1000} parts How many the trends show at first.
 * @param {AbortSignal} signal
 * @returns {View}
 */
export function historyPanels(archive, parts, signal) {
  const [cycles, events, problem] = [cycleTable(archive), eventLog(archive), el("div")];
  const span = select("span", {
    50: "Last 50 cycles",
    200: "Last 200 cycles",
    1000: "Last 1000 cycles",
  });
  span.value = String(parts);
  span.setAttribute("aria-label", "Cycles shown");
  const trends = trendPanels(span, (cycle) => location.assign(archive.link(cycle)), signal);
  const run = latestOnly(problem, "The trends cannot be read.");
  /** @type {CycleRecord[]} */
  let records = [];
  /** @param {CycleRecord[]} more In any order, and perhaps known already. */
  const merge = (more) => {
    const byNumber = new Map([...records, ...more].map((record) => [record.cycle, record]));
    records = [...byNumber.values()].sort((a, b) => a.cycle - b.cycle).slice(-Number(span.value));
  };
  const readTrends = () => {
    records = [];
    return run(archive.cycles({ limit: span.value }), (page) => {
      merge(page.items);
      trends.show(records);
    });
  };
  const readAll = () => Promise.all([readTrends(), cycles.refresh(), events.refresh()]);
  const showCycles = throttled(() => {
    trends.show(records);
    cycles.refresh();
  }, signal);
  span.addEventListener("change", readTrends);
  readAll();
  return {
    title: archive.name,
    element: el("div", "stack", problem, trends.element, cycles.element, events.element),
    onCycle(record) {
      merge([record]);
      showCycles();
    },
    onEvent: throttled(events.refresh, signal),
    onGap: throttled(readAll, signal),
  };
}
