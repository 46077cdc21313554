// A report: the live page's views, over the data in the file itself.

import { differenceTable, typicalCycles } from "./report-panels.js";
import { cycleView } from "./cycle-view.js";
import { byId, el, notice } from "./dom.js";
import { counted } from "./format.js";
import { historyPanels } from "./history.js";
import { cycleIn, startRouter } from "./router.js";
import { startTheme } from "./theme.js";

/** @type {{recordings: Recording[], differences: Difference[]}} */
const embedded = JSON.parse(byId("data").textContent ?? "");
const comparing = embedded.recordings.length === 2;

/**
 * Filters and pages a list as the gateway's API does.
 * @template {object} T
 * @param {T[]} all Oldest first.
 * @param {Query} query
 * @returns {Page<T>}
 */
function pageOf(all, { cursor, limit, ...filters }) {
  const wanted = Object.entries(filters).filter(([, value]) => value);
  const matches = (/** @type {T} */ item) =>
    wanted.every(([key, value]) => String(Reflect.get(item, key) ?? "") === value);
  const places = [...all.keys()]
    .slice(0, Number(cursor ?? all.length))
    .filter((i) => matches(all[i]));
  const shown = places.slice(-Number(limit)).reverse();
  return {
    items: shown.map((i) => all[i]),
    next: places.length > shown.length ? shown.at(-1) : undefined,
  };
}

/**
 * @param {Recording} recording
 * @param {number} index
 * @returns {Archive}
 */
function embeddedArchive({ name, cycles, events }, index) {
  const records = cycles.map(({ record }) => record);
  return {
    name: comparing ? `${"AB"[index]}: ${name}` : name,
    link: (cycle) => (cycle === undefined ? "#/" : `#/recordings/${index}/cycles/${cycle}`),
    cycles: async (query) => pageOf(records, query),
    events: async (query) => pageOf(events, query),
    async cycle(cycle) {
      const detail = cycles.find(({ record }) => record.cycle === cycle);
      if (!detail) throw new Error(`The report has no cycle ${cycle}.`);
      return detail;
    },
  };
}

const archives = embedded.recordings.map(embeddedArchive);

/**
 * @param {Recording} recording
 * @param {number} index
 * @param {AbortSignal} signal
 */
function recordingSection(
  { cycles, cycles_left_out: cyclesOut, events_left_out: eventsOut },
  index,
  signal,
) {
  const leftOut = `The findings count them, but ${counted(cyclesOut, "cycle")} and ${counted(eventsOut, "event")} from its start are not listed.`;
  const parts = cycles.length > 200 ? 1000 : cycles.length > 50 ? 200 : 50;
  return [
    comparing && el("h2", "divider", archives[index].name),
    cyclesOut + eventsOut > 0 && notice("info", "This is a long recording.", leftOut),
    cycles.length > 0 && historyPanels(archives[index], parts, signal).element,
  ];
}

/**
 * @param {string[]} path
 * @param {AbortSignal} signal
 * @returns {View}
 */
function openReportView(path, signal) {
  const [archive, cycle] = [archives.at(Number(path[1])), cycleIn(path)];
  const findings = byId("findings");
  findings.hidden = archive !== undefined && cycle !== undefined;
  if (archive && cycle !== undefined) return cycleView(archive, cycle, signal);
  const { recordings, differences } = embedded;
  const opening = [comparing && differenceTable(differences), typicalCycles(recordings, signal)];
  const sections = recordings.flatMap((recording, index) =>
    recordingSection(recording, index, signal),
  );
  const title = findings.querySelector("h1")?.textContent ?? "";
  return { title, element: el("div", "stack", ...opening, ...sections) };
}

startTheme();
startRouter(openReportView);
