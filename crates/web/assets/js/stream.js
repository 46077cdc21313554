// Follows the gateway's server-sent events, for ever. EventSource would do, but it cannot send a
// token, say why it failed, or notice a link that has gone silent.

import { request } from "./api.js";

/** The gateway speaks at least every two seconds. */
const SILENCE_MS = 6000;
const RETRY_MS = 1500;

/**
 * @typedef {object} Listener
 * @property {(name: string, data: any) => void} message
 * @property {(cause: Error) => boolean} lost Returns whether to try again.
 */

/**
 * @param {Query} query
 * @param {Listener} listener
 * @param {AbortSignal} signal
 */
async function readStream(query, listener, signal) {
  const link = new AbortController();
  const hangUp = () => link.abort();
  signal.addEventListener("abort", hangUp);
  let watchdog = setTimeout(hangUp, SILENCE_MS);
  try {
    const { body } = await request("stream", query, link.signal);
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (;;) {
      const chunk = await reader?.read().catch(() => undefined);
      if (chunk?.value === undefined || signal.aborted) return;
      clearTimeout(watchdog);
      watchdog = setTimeout(hangUp, SILENCE_MS);
      const messages = (rest + chunk.value).split("\n\n");
      rest = messages.pop() ?? "";
      for (const message of messages) {
        const [, name, data] = /^event: ?(\w+)\ndata: ?(.*)$/s.exec(message) ?? [];
        try {
          if (name) listener.message(name, JSON.parse(data));
        } catch (error) {
          // A fault in drawing is not a lost link, and should not pass for one.
          reportError(error);
        }
      }
    }
  } finally {
    clearTimeout(watchdog);
    signal.removeEventListener("abort", hangUp);
    hangUp();
  }
}

/**
 * @param {Query} query
 * @param {Listener} listener
 * @param {AbortSignal} signal Stops following.
 */
export async function follow(query, listener, signal) {
  while (!signal.aborted) {
    const cause = await readStream(query, listener, signal).then(
      () => new Error("The gateway does not answer."),
      (error) => error,
    );
    if (signal.aborted || !listener.lost(cause)) return;
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
