// A machine's present state in figures and plain words, for its card and for its own view.

import { badge, el, figure, notice } from "./dom.js";
import { OUTCOMES, UNKNOWN, WHEEL_UNKNOWN, ago, counted, featureName } from "./format.js";
import { fixed, forecastRange, partOf, sentence, wheelVerdict, words } from "./format.js";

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
export function stageTag({ live, stage, running }) {
  if (!live) return el("span", "stage lost", badge("alarm", "No live data"));
  const unnamed = running ? "Cycle running" : "Stage unknown";
  return el("span", `stage ${stage ?? ""}`, stage ? words(stage) : unnamed);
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

/**
 * Tau, or the cut's power where the advice rests on that or there is no tau.
 * @param {Machine} machine
 */
function evidenceFigure({ dress, last_cycle: last, last_good_cycle: fitted }) {
  const byPower = last?.cut_kw !== undefined && (!fitted || dress?.dress_basis === "power");
  const from = byPower ? last : fitted;
  const [label, value, limit, unit] = byPower
    ? ["Cut power", last.cut_kw, last.cut_limit_kw, "kW"]
    : ["Tau, last good fit", fitted?.tau_s, fitted?.tau_limit_s, "s"];
  const since = dress?.parts_since_dress;
  // Beside "Wheel OK", the last wheel's figure would look like a limit passed and ignored.
  const outdated = from && last && since !== undefined && since <= partOf(last) - partOf(from);
  const notes = [
    from && featureName(from) && `feature ${from.feature}`,
    outdated ? "before dressing" : limit && `limit ${fixed(limit, 2)}\u00a0${unit}`,
  ];
  return figure(label, fixed(value, 2), unit, notes.filter(Boolean).join(", "));
}

/** @param {Machine} machine */
export function liveFigures(machine) {
  const { power_kw: kw, baseline_kw: baselineKw, dress } = machine;
  const grinding = kw !== undefined && baselineKw !== undefined && Math.max(0, kw - baselineKw);
  const since = dress?.parts_since_dress;
  const counts = [dress && forecastRange(dress), since !== undefined && `${since} since the last`];
  return [
    figure(
      "Spindle power",
      fixed(kw, 2),
      "kW",
      grinding === false ? "" : `${fixed(grinding, 2)} kW grinding`,
    ),
    evidenceFigure(machine),
    figure(
      "Wheel wear",
      fixed(dress?.wear_pct, 0),
      "%",
      words(dress?.wheel_state ?? "").toLowerCase(),
    ),
    figure(
      "Parts until dressing",
      String(dress?.parts_until_dress ?? UNKNOWN),
      "",
      counts.filter(Boolean).join("; "),
    ),
  ];
}

/** @param {Machine} machine */
export function wheelAdvice({ dress }) {
  /** @type {[Tone, string]} */
  const [tone, verdict] = dress ? wheelVerdict(dress) : ["unknown", WHEEL_UNKNOWN];
  const reason = dress ? sentence(dress.reason) : "No part has been judged yet.";
  return el(
    "div",
    `advice wheel ${tone}`,
    el("p", "lead", badge(tone, verdict)),
    el("p", {}, reason),
  );
}

/** @param {Machine} machine */
export function feedAdvice({ live, feed, last_cycle: last, power_band_kw: band }) {
  let [headline, reason] = ["No feed advice", sentence(feed?.reason)];
  if (!live) {
    reason = "It is withdrawn while there is no live data.";
  } else if (feed?.feed_override_pct !== undefined) {
    headline = `Run the feed at ${fixed(feed.feed_override_pct, 0)} %`;
  } else if (!feed && last?.feed_override_pct !== undefined) {
    const next = featureName(last) ? `Feature ${last.feature}` : "Next part";
    headline = `${next}: feed at ${fixed(last.feed_override_pct, 0)} %`;
    reason = "That would put roughing in the power band.";
  } else if (!feed) {
    reason = band ? "That takes one part with a good fit." : "The recipe sets no power band.";
  }
  const dwellS = live ? (feed?.spark_out_needed_s ?? last?.spark_out_needed_s) : undefined;
  const strokes = live ? last?.spark_out_strokes_needed : undefined;
  const need = strokes === undefined ? `${fixed(dwellS, 1)} s` : counted(strokes, "stroke");
  // Between cuts, the need is that of the feature just ground.
  const ofLast = last && featureName(last) && feed?.spark_out_needed_s === undefined;
  const whose = ofLast ? ` of feature ${last.feature}` : "";
  const dwell =
    (strokes ?? dwellS) === undefined ? "" : sentence(` Spark-out${whose} needs ${need}`);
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
    featureName(last) && `, ${featureName(last)}`,
    `: ${outcome} in ${fixed(last.duration_s, 1)} s${endMs ? `, ${ago(nowMs - endMs)}` : ""}.`,
  ];
}
