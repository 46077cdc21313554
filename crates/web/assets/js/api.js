// Requests to the gateway. Paths are relative, so that the page also works below a proxy's prefix.

import { el } from "./dom.js";
import { sentence } from "./format.js";
import { remembered } from "./theme.js";

let token = remembered("token");

/** @param {string} given */
export function useToken(given) {
  token = remembered("token", given);
}

export const hasToken = () => Boolean(token);

/** The gateway answered, and said no. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * @param {string} path
 * @param {Query} query
 */
function address(path, query) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const search = new URLSearchParams(
    given.map(([name, value]) => [name, String(value)]),
  ).toString();
  return `api/v1/${path}${search && "?"}${search}`;
}

/**
 * @param {string} path
 * @param {Query} query
 * @param {AbortSignal} [signal]
 */
export async function request(path, query, signal) {
  const headers = new Headers(token ? { Authorization: `Bearer ${encodable(token)}` } : {});
  const response = await fetch(address(path, query), { headers, signal }).catch(() => {
    throw new Error("The gateway does not answer.");
  });
  if (response.ok) return response;
  const { error } = await response
    .json()
    .catch(() => ({ error: `HTTP status ${response.status}` }));
  throw new Refusal(response.status, sentence(error));
}

/**
 * A mistyped token should be refused by the gateway like any other, not by the browser.
 * @param {string} text
 */
const encodable = (text) => text.replace(/[^!-~]/g, "?");

/**
 * @param {string} id
 * @returns {Archive}
 */
export function gatewayArchive(id) {
  const machine = `machines/${encodeURIComponent(id)}`;
  const json = async (/** @type {string} */ path, /** @type {Query} */ query) =>
    (await request(path, query, AbortSignal.timeout(30000))).json();
  return {
    name: id,
    link: (cycle) => `#/${machine}${cycle === undefined ? "" : `/cycles/${cycle}`}`,
    cycles: (query) => json(`${machine}/cycles`, query),
    cycle: (cycle) => json(`${machine}/cycles/${cycle}`, {}),
    events: (query) => json("events", { ...query, machine: id }),
    async download(path, query, fileName) {
      // A plain link streams to disk, but cannot carry the token.
      const blob = token && (await (await request(`${machine}/${path}`, query)).blob());
      const href = blob ? URL.createObjectURL(blob) : address(`${machine}/${path}`, query);
      el("a", { href, download: `${id}-${fileName}` }).click();
      if (blob) setTimeout(() => URL.revokeObjectURL(href), 60000);
    },
  };
}
