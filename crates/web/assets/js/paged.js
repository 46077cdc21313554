// A list that is read a page at a time, newest first.

import { button, el, latestOnly, refill } from "./dom.js";

/**
 * @template T
 * @param {string} noun What is listed, in the plural.
 * @param {(cursor: number | undefined) => Promise<Page<T>>} read
 * @param {(items: T[]) => HTMLElement} draw
 */
export function pagedList(noun, read, draw) {
  const [problem, list] = [el("div"), el("div")];
  const run = latestOnly(problem, `The ${noun} cannot be read.`);
  /**
   * The cursor of each page turned to.
   * @type {number[]}
   */
  let trail = [];
  /** @type {number | undefined} */
  let next;
  const newer = button("Newer", () => turnTo(trail.slice(0, -1)));
  const older = button("Older", () => next !== undefined && turnTo([...trail, next]));
  const pager = el("div", { class: "pager", hidden: "" }, newer, older);

  /** @param {number[]} cursors */
  function turnTo(cursors) {
    [trail, next] = [cursors, undefined];
    return run(read(trail.at(-1)), (page) => {
      next = page.next;
      refill(
        list,
        page.items.length > 0 ? draw(page.items) : el("p", "empty", `No ${noun} to show.`),
      );
      // Not `disabled`, which would drop the keyboard's focus on reaching either end.
      newer.setAttribute("aria-disabled", String(trail.length === 0));
      older.setAttribute("aria-disabled", String(next === undefined));
      pager.hidden = trail.length === 0 && next === undefined;
    });
  }

  return {
    element: el("div", {}, problem, list, pager),
    restart: () => turnTo([]),
    /** Older pages hold still while they are being read. */
    refresh: () => (trail.length === 0 || problem.hasChildNodes() ? turnTo(trail) : undefined),
  };
}
