// Shows the view that the address names.

import { byId, fill } from "./dom.js";

/**
 * @param {string} part
 */
function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

/**
 * @param {(path: string[], signal: AbortSignal) => View} open The signal ends the view.
 * @returns {() => void} Opens the present address afresh.
 */
export function startRouter(open) {
  /** @type {AbortController | undefined} */
  let shown;
  const route = () => {
    const first = shown === undefined;
    shown?.abort();
    shown = new AbortController();
    const view = open(location.hash.split("/").slice(1).map(decoded), shown.signal);
    document.title = `${view.title} - grindgate`;
    fill(byId("view"), view.element);
    if (first) return;
    scrollTo(0, 0);
    // The keyboard and a screen reader carry on from the new view's heading.
    const headings = [...document.querySelectorAll("h1")];
    headings.find((heading) => heading.offsetParent !== null)?.focus({ preventScroll: true });
  };
  addEventListener("hashchange", route);
  route();
  return route;
}

/**
 * The cycle that a path of the form `<kind>/<name>/cycles/<number>` names.
 * @param {string[]} path
 */
export function cycleIn(path) {
  return path[2] === "cycles" && /^\d{1,15}$/.test(path[3]) ? Number(path[3]) : undefined;
}
