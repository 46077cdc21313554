// The table of cycles, with its filters and its download.

import { badge, button, el, field, latestOnly, panel, select, table } from "./dom.js";
import { DRESS_WORDS, FITS, OUTCOMES, UNKNOWN, WHEEL_UNKNOWN } from "./format.js";
import { featureName, fixed, wheelVerdict, when, words } from "./format.js";
import { pagedList } from "./paged.js";

const CYCLES_A_PAGE = 15;

/**
 * @param {CycleRecord[]} records
 * @param {Archive} archive
 */
function cycleRows(records, archive) {
  const flagged = (/** @type {boolean} */ fine, /** @type {string} */ text) =>
    fine ? text : badge("warning", text);
  const several = records.some(featureName);
  /** @type {[string, boolean, (record: CycleRecord) => HTMLElement | string][]} */
  const all = [
    ["Cycle", false, (r) => el("a", { href: archive.link(r.cycle) }, String(r.cycle))],
    [
      "Start",
      false,
      (r) =>
        el(
          "span",
          "moment",
          ...when(r)
            .split(" ")
            .map((half) => el("span", {}, half)),
        ),
    ],
    ["Part", false, (r) => r.part_id ?? (several ? fixed(r.part, 0) : UNKNOWN)],
    ["Feature", false, (r) => (several ? fixed(r.feature, 0) : UNKNOWN)],
    ["Recipe", false, (r) => (r.recipe === "default" ? UNKNOWN : r.recipe)],
    ["Outcome", false, (r) => flagged(r.outcome === "complete", OUTCOMES[r.outcome])],
    ["Fit", false, (r) => flagged(r.fit !== "poor", FITS[r.fit])],
    ["Wheel", false, (r) => badge(...wheelVerdict(r))],
    [
      "Usual band",
      false,
      (r) => (r.off_signature_s === undefined ? UNKNOWN : badge("warning", "Left")),
    ],
    [
      "Chatter",
      false,
      (r) => (r.chatter ? flagged(r.chatter === "none", words(r.chatter)) : UNKNOWN),
    ],
    ["Wear (%)", true, (r) => fixed(r.wear_pct, 0)],
    ["Strokes", true, (r) => fixed(r.strokes, 0)],
    ["Tau (s)", true, (r) => fixed(r.tau_s, 3)],
    ["Peak (kW)", true, (r) => fixed(r.peak_kw, 2)],
    ["Residual (µm)", true, (r) => fixed(r.residual_um, 2)],
    ["Time (s)", true, (r) => fixed(r.duration_s, 1)],
    ["Since dressing", true, (r) => fixed(r.parts_since_dress, 0)],
  ];
  const used = all.filter(([, , cell]) => records.some((record) => cell(record) !== UNKNOWN));
  const rows = records.map((record) => used.map(([, , cell]) => cell(record)));
  return table(
    "Cycles",
    used.map(([name, numeric]) => [name, numeric]),
    rows,
  );
}

/** @param {Archive} archive */
export function cycleTable(archive) {
  const any = { "": "Any" };
  const text = (/** @type {string} */ name) => el("input", { name, type: "search", size: "7" });
  const [from, to] = [el("input", { type: "date" }), el("input", { type: "date" })];
  const wheel = select("dress", { ...any, ...DRESS_WORDS, unknown: WHEEL_UNKNOWN });
  const form = el(
    "form",
    { class: "filters", "aria-label": "Filter the cycles" },
    field("Outcome", select("outcome", { ...any, ...OUTCOMES })),
    field("Fit", select("fit", { ...any, ...FITS })),
    field("Wheel", wheel),
    field("Recipe", text("recipe")),
    field("Part", text("part_id")),
    field("Feature", el("input", { name: "feature", type: "number", min: "1", class: "narrow" })),
    // A recording need not know the calendar.
    ...(archive.download ? [field("From", from), field("To", to)] : []),
  );
  /** @returns {Query} */
  const filters = () => ({
    ...Object.fromEntries(
      [...new FormData(form)].map(([name, value]) => [name, String(value).trim()]),
    ),
    ...(wheel.value === "unknown" && { dress: "ok", dress_basis: "none" }),
    from_ms: Date.parse(`${from.value}T00:00:00`) || undefined,
    to_ms: Date.parse(`${to.value}T24:00:00`) || undefined,
  });
  const list = pagedList(
    "cycles",
    (cursor) => archive.cycles({ ...filters(), cursor, limit: CYCLES_A_PAGE }),
    (records) => cycleRows(records, archive),
  );
  form.addEventListener("change", list.restart);
  form.addEventListener("submit", (event) => event.preventDefault());
  const problem = el("div");
  const attempt = latestOnly(problem, "The download failed.");
  const { download } = archive;
  const save =
    download &&
    button("Download CSV", () => attempt(download("cycles.csv", filters(), "cycles.csv")));
  return { element: panel("Cycles", [save], problem, form, list.element), refresh: list.refresh };
}
