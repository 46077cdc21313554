// The live page: chooses the view, feeds it from the gateway, and says when that fails.

import { Refusal, gatewayArchive, hasToken, useToken } from "./api.js";
import { cycleView } from "./cycle-view.js";
import { badge, byId, el, field, fill, notice, refill } from "./dom.js";
import { clock, sentence } from "./format.js";
import { machineView } from "./machine-view.js";
import { overview } from "./overview.js";
import { cycleIn, startRouter } from "./router.js";
import { follow } from "./stream.js";
import { startTheme } from "./theme.js";

/** @type {{version: string, atMs: number} | undefined} */
let lastHeard;

/** @param {Status} status */
function showLive({ gateway, version, broker, store }) {
  // An upgraded gateway has a page of its own.
  if (lastHeard && lastHeard.version !== version) location.reload();
  lastHeard = { version, atMs: Date.now() };
  refill(byId("gateway"), gateway);
  refill(byId("version"), `grindgate ${version}`);
  refill(byId("link"), badge("ok", "Gateway online"));
  refill(
    byId("alerts"),
    store.alarm !== undefined && notice("alarm", "Storage.", sentence(store.alarm)),
    broker.configured &&
      !broker.connected &&
      notice("warning", "The broker is not connected.", sentence(broker.cause)),
  );
}

/** @param {Error} cause */
function showLost(cause) {
  const since = lastHeard ? ` since ${clock(lastHeard.atMs)}` : "";
  refill(byId("link"), badge("alarm", "Not connected"));
  refill(
    byId("alerts"),
    notice("alarm", `No live data${since}.`, `${cause.message} Trying again.`),
  );
}

function askForToken() {
  const input = el("input", { type: "password", required: "", autocomplete: "current-password" });
  const form = el(
    "form",
    "panel token",
    el("h1", {}, "This gateway needs its token"),
    hasToken() && notice("warning", "The gateway refused that token."),
    el("p", {}, "It is http.token in the gateway's configuration. This browser will remember it."),
    field("Token", input),
    el("button", { type: "submit" }, "Open"),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    useToken(input.value.trim());
    reopen();
  });
  fill(byId("alerts"));
  fill(byId("link"));
  fill(byId("view"), form);
  input.focus();
}

/**
 * Feeds a view while it can be seen. A browser allows few connections to one host, so a hidden
 * tab gives up its own.
 * @param {View} view
 * @param {string | undefined} machine
 * @param {AbortSignal} signal
 */
function keepLive(view, machine, signal) {
  let visible = new AbortController();
  let missed = document.hidden;
  /** @type {Record<string, ((data: any) => void) | undefined>} */
  const handlers = {
    status(status) {
      showLive(status);
      view.onStatus?.(status);
      if (missed) view.onGap?.();
      missed = false;
    },
    curve: view.onCurve,
    cycle: view.onCycle,
    event: view.onEvent,
    missed: view.onGap,
  };
  /** @param {Error} cause */
  const lost = (cause) => {
    if (cause instanceof Refusal && cause.status === 401) {
      askForToken();
      return false;
    }
    missed = true;
    showLost(cause);
    view.onStatus?.();
    return true;
  };
  const connect = () => {
    visible.abort();
    visible = new AbortController();
    missed ||= document.hidden;
    if (document.hidden) return;
    follow({ machine }, { message: (name, data) => handlers[name]?.(data), lost }, visible.signal);
  };
  document.addEventListener("visibilitychange", connect, { signal });
  signal.addEventListener("abort", () => visible.abort());
  connect();
}

/**
 * @param {string[]} path
 * @param {AbortSignal} signal
 */
function openLiveView(path, signal) {
  // A wall display has no keyboard: it is given `#/token/<token>`, which no request carries.
  if (path[0] === "token") {
    useToken(path.slice(1).join("/"));
    history.replaceState(null, "", "#/");
  }
  const machine = (path[0] === "machines" && path[1]) || undefined;
  const cycle = cycleIn(path);
  let view;
  if (machine === undefined) view = overview(signal);
  else if (cycle === undefined) view = machineView(machine, signal);
  else
    view = cycleView(gatewayArchive(machine), cycle, signal, el("a", { href: "#/" }, "Machines"));
  keepLive(view, machine, signal);
  return view;
}

startTheme();
const reopen = startRouter(openLiveView);
