// A machine's present state in figures and plain words, for its card and for its own view.

import { badge, el, figure, notice } from "./dom.js";
import { DRESS_TONES, OUTCOMES, UNKNOWN } from "./format.js";
import { ago, dressBadge, fixed, sentence, words } from "./format.js";

/** @type {Record<string, string>} */
const HEALTH_WORDS = {
  waiting: "nothing has arrived yet",
  bad: "marked bad",
  stale: "stale",
  down: "link down",
};

/**
 * What may still be shown of a machine once the gateway cannot be reached.
 * @param {Machine} machine
 * @returns {Machine}
 */
export function outOfTouch(machine) {
  const gone = { stage: undefined, power_kw: undefined, estimate: undefined, feed: undefined };
  return { ...machine, ...gone, live: false, signals: {} };
}

/** @param {Machine} machine */
export function stageTag({ live, stage }) {
  if (!live) return el("span", "stage lost", badge("alarm", "No live data"));
  return el("span", `stage ${stage ?? ""}`, stage ? words(stage) : "Stage unknown");
}

/**
 * A notice for each cause of bad signals.
 * @param {Machine} machine
 */
export function signalNotices({ signals }) {
  /** @type {Map<string, string[]>} */
  const byCause = new Map();
  for (const [name, { source, health, cause }] of Object.entries(signals)) {
    if (health === "good") continue;
    const key = JSON.stringify([
      HEALTH_WORDS[health] ?? health,
      `Source ${source}${cause ? `: ${cause}` : ""}`,
    ]);
    byCause.set(key, [...(byCause.get(key) ?? []), name]);
  }
  return [...byCause].map(([key, names]) => {
    const [state, cause] = JSON.parse(key);
    const tone = names.includes("power") ? "alarm" : "warning";
    return notice(tone, `${words(names.join(", "))}: ${state}.`, sentence(cause));
  });
}

/** @param {Machine} machine */
export function liveFigures(machine) {
  const { power_kw: kw, baseline_kw: baselineKw, dress, last_good_cycle: fitted } = machine;
  const grinding = kw !== undefined && baselineKw !== undefined && Math.max(0, kw - baselineKw);
  const limitS = fitted?.tau_limit_s;
  const since = dress?.parts_since_dress;
  const partsAgo = (machine.last_cycle?.cycle ?? 0) - (fitted?.cycle ?? 0);
  // Beside "Wheel OK", the last wheel's tau would look like a limit passed and ignored.
  const outdated = fitted && since !== undefined && since <= partsAgo;
  const tauNote = outdated ? "before dressing" : limitS ? `limit ${fixed(limitS, 2)} s` : "";
  return [
    figure(
      "Spindle power",
      fixed(kw, 2),
      "kW",
      grinding === false ? "" : `${fixed(grinding, 2)} kW grinding`,
    ),
    figure("Tau, last good fit", fixed(fitted?.tau_s, 2), "s", tauNote),
    figure(
      "Parts until dressing",
      String(dress?.parts_until_dress ?? UNKNOWN),
      "",
      since === undefined ? "" : `${since} since the last`,
    ),
  ];
}

/** @param {Machine} machine */
export function wheelAdvice({ dress }) {
  const [tone, headline, reason] = dress
    ? [DRESS_TONES[dress.dress], dressBadge(dress.dress), sentence(dress.reason)]
    : ["unknown", badge("unknown", "Wheel not judged yet"), "That takes one part with a good fit."];
  return el("div", `advice wheel ${tone}`, el("p", "lead", headline), el("p", {}, reason));
}

/** @param {Machine} machine */
export function feedAdvice({ live, feed, last_cycle: last, power_band_kw: band }) {
  let [headline, reason] = ["No feed advice", sentence(feed?.reason)];
  if (!live) {
    reason = "It is withdrawn while there is no live data.";
  } else if (feed?.feed_override_pct !== undefined) {
    headline = `Run the feed at ${fixed(feed.feed_override_pct, 0)} %`;
  } else if (!feed && last?.feed_override_pct !== undefined) {
    headline = `Next part: feed at ${fixed(last.feed_override_pct, 0)} %`;
    reason = "That would put roughing in the power band.";
  } else if (!feed) {
    reason = band ? "That takes one part with a good fit." : "The recipe sets no power band.";
  }
  const dwellS = live ? (feed?.spark_out_needed_s ?? last?.spark_out_needed_s) : undefined;
  const dwell = dwellS === undefined ? "" : sentence(` Spark-out needs ${fixed(dwellS, 1)} s`);
  return el("div", "advice feed", el("p", "lead", headline), el("p", {}, reason + dwell));
}

/**
 * @param {Machine} machine
 * @param {number} nowMs
 * @param {Archive} archive
 */
export function lastCycleLine({ last_cycle: last, recipe }, nowMs, archive) {
  const recipeName = recipe ? `Recipe ${recipe}. ` : "";
  if (!last) return [recipeName, "No cycle yet."];
  const outcome = (OUTCOMES[last.outcome] ?? last.outcome).toLowerCase();
  const endMs = last.time_ms === undefined ? undefined : last.time_ms + 1000 * last.duration_s;
  return [
    recipeName,
    el("a", { href: archive.link(last.cycle) }, `Cycle ${last.cycle}`),
    `: ${outcome} in ${fixed(last.duration_s, 1)} s${endMs ? `, ${ago(nowMs - endMs)}` : ""}.`,
  ];
}
