// Building elements. Strings only ever become text nodes, so no name can turn into markup.

/** @typedef {Node | string | false | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string | Record<string, string>} [attributes] A string is the class.
 * @param {...Child} children
 */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  const named = typeof attributes === "string" ? { class: attributes } : attributes;
  for (const [name, value] of Object.entries(named)) element.setAttribute(name, value);
  fill(element, ...children);
  return element;
}

/**
 * @param {Element} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.filter((child) => child !== false && child !== undefined));
}

/**
 * Like fill, for live content: what has not changed is left alone, and a link keeps the focus.
 * @param {Element} element
 * @param {...Child} children
 */
export function refill(element, ...children) {
  const fresh = el("div", {}, ...children).childNodes;
  const shown = element.childNodes;
  if (fresh.length === shown.length && [...fresh].every((n, i) => n.isEqualNode(shown[i]))) return;
  const focused = element.contains(document.activeElement) && document.activeElement;
  element.replaceChildren(...fresh);
  if (focused instanceof HTMLAnchorElement) {
    const links = [...element.querySelectorAll("a")];
    links.find((link) => link.href === focused.href)?.focus({ preventScroll: true });
  }
}

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * @param {string} label
 * @param {() => void} act
 */
export function button(label, act) {
  const element = el("button", { type: "button" }, label);
  element.addEventListener("click", act);
  return element;
}

/**
 * @param {string} name
 * @param {Record<string, string>} choices Values and their labels.
 */
export function select(name, choices) {
  const options = Object.entries(choices).map(([value, label]) => el("option", { value }, label));
  return el("select", { name }, ...options);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function field(label, control) {
  return el("label", "field", el("span", {}, label), control);
}

/**
 * @param {string} title
 * @param {Child[]} tools Controls beside the title.
 * @param {...Child} children
 */
export function panel(title, tools, ...children) {
  const head = el("div", "head", el("h2", {}, title), el("div", "tools", ...tools));
  return el("section", { class: "panel", "aria-label": title }, head, ...children);
}

/**
 * A state told three ways: by shape, by colour and in words.
 * @param {Tone} tone
 * @param {...Child} children
 */
export function badge(tone, ...children) {
  const mark = el("span", { class: "mark", "aria-hidden": "true" });
  return el("span", `badge ${tone}`, mark, el("span", {}, ...children));
}

/**
 * @param {Tone} tone
 * @param {string} headline
 * @param {string} [detail]
 */
export function notice(tone, headline, detail = "") {
  return el("p", `notice ${tone}`, badge(tone, el("strong", {}, headline), ` ${detail}`));
}

/**
 * A large figure under its label.
 * @param {string} label
 * @param {string} value
 * @param {string} [unit]
 * @param {string} [note]
 */
export function figure(label, value, unit = "", note = "") {
  const number = el("div", "value", value, unit !== "" && el("small", {}, ` ${unit}`));
  return el("div", "figure", el("div", "label", label), number, el("div", "note", note));
}

/**
 * A table that scrolls sideways when it must.
 * @param {string} label
 * @param {[string, boolean][]} columns Each heading, and whether it heads numbers.
 * @param {Child[][]} rows
 */
export function table(label, columns, rows) {
  const kind = (/** @type {number} */ i) => (columns[i][1] ? "number" : "");
  const headings = columns.map(([name], i) => el("th", { scope: "col", class: kind(i) }, name));
  const lines = rows.map((row) => el("tr", {}, ...row.map((cell, i) => el("td", kind(i), cell))));
  const head = el("thead", {}, el("tr", {}, ...headings));
  return el("div", "scroll", el("table", { "aria-label": label }, head, el("tbody", {}, ...lines)));
}

/**
 * Runs work of which only the newest result matters, and shows its failure in `problem`.
 * @param {HTMLElement} problem
 * @param {string} failure
 */
export function latestOnly(problem, failure) {
  let newest = 0;
  /**
   * @template T
   * @param {Promise<T>} work
   * @param {(result: T) => void} [show]
   */
  return async function run(work, show) {
    const turn = ++newest;
    const [outcome] = await Promise.allSettled([work]);
    if (turn !== newest) return;
    if (outcome.status === "rejected") {
      fill(problem, notice("warning", failure, outcome.reason.message));
      return;
    }
    fill(problem);
    show?.(outcome.value);
  };
}
