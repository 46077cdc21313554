// Light and dark: the system's choice, until the user makes one.

import { byId } from "./dom.js";

/**
 * A setting kept in this browser. Where storage is forbidden, there is none.
 * @param {string} name
 * @param {string} [value] Sets it.
 */
export function remembered(name, value) {
  try {
    if (value !== undefined) localStorage.setItem(`grindgate.${name}`, value);
    return localStorage.getItem(`grindgate.${name}`) ?? undefined;
  } catch {
    return value;
  }
}

/**
 * A colour of the style sheet, for a canvas.
 * @param {string} name
 */
export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export function startTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const toggle = byId("theme");
  let chosen = remembered("theme");
  const current = () => chosen ?? (system.matches ? "dark" : "light");
  const other = () => (current() === "dark" ? "light" : "dark");
  const apply = (theme = current()) => {
    document.documentElement.dataset.theme = theme;
    toggle.textContent = other() === "dark" ? "Dark theme" : "Light theme";
    dispatchEvent(new Event("themechange"));
  };
  toggle.addEventListener("click", () => {
    chosen = remembered("theme", other());
    apply();
  });
  system.addEventListener("change", () => apply());
  addEventListener("beforeprint", () => apply("light"));
  addEventListener("afterprint", () => apply());
  toggle.hidden = false;
  apply();
}
