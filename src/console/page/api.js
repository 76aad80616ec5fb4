// Talking to the gateway.

/**
 * @typedef {"pending" | "confirmed" | "refused" | "unconfirmed"} Outcome
 * @typedef {{kind: "call" | "alert" | "peril", state: string, outcome: Outcome, reason: ?string}} Part
 * @typedef {object} Incident
 * @property {string} group
 * @property {boolean} homed
 * @property {?string} user
 * @property {?number} unit
 * @property {?string} alias
 * @property {?{latitude: number, longitude: number}} position
 * @property {?number} since_ms
 * @property {?string} note
 * @property {Part[]} parts
 */

/**
 * @typedef {object} Group
 * @property {string} id
 * @property {string} emergency
 * @property {string} imminent_peril
 * @property {boolean} has_alert
 * @property {boolean} in_call
 * @property {?string} talker
 * @property {?string} talker_alias
 * @property {?{state: string, reason: ?string}} affiliation
 */

/**
 * @template T
 * @typedef {{total: number, matching: number, rows: T[]}} Listing
 */

/**
 * @typedef {{name: string, up: boolean, reason: ?string}} Link
 * @typedef {{name: string, talkgroup: ?number}} Bench
 * @typedef {object} Overview
 * @property {number} now_ms
 * @property {string} identity
 * @property {Listing<Incident>} incidents
 * @property {Listing<Group>} groups
 * @property {Link[]} radios
 * @property {Link[]} peers
 * @property {?string} degraded_reason
 * @property {Bench[]} benches
 */

const PATIENCE_MS = 4000;

export const token = {
  get: () => sessionStorage.getItem("token"),
  /** @param {string} value */
  set: (value) => sessionStorage.setItem("token", value.trim()),
  forget: () => sessionStorage.removeItem("token"),
};

/** The gateway answered, and said no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} reason */
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

/** @param {unknown} error */
export const explain = (error) =>
  error instanceof Refusal ? `The gateway says: ${error.message}.` : "The gateway did not answer.";

/** @param {string} route @param {RequestInit} options */
async function call(route, options) {
  const response = await fetch(route, {
    ...options,
    headers: { Authorization: `Bearer ${encodable(token.get() ?? "")}` },
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const reply = await response.json();
  if (!response.ok) throw new Refusal(response.status, reply.error);
  return reply;
}

/** A token that no header can carry is simply a wrong one. @param {string} text */
const encodable = (text) => text.replace(/[^ -~]/g, "?");

/** @param {string} route @param {Record<string, string | number | null>} [query] */
export function get(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  return call(
    `${route}?${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}`,
    {},
  );
}

/** @param {string} route @param {object} body */
export async function post(route, body) {
  try {
    return await call(route, { method: "POST", body: JSON.stringify(body) });
  } finally {
    refresh();
  }
}

let wake = () => {};

/** Has the page drawn again without waiting for the next second. */
export const refresh = () => wake();

/** Resolves after `ms`, or at the next `refresh`. @param {number} ms */
export const pause = (ms) =>
  new Promise((resolve) => {
    wake = () => resolve(null);
    setTimeout(resolve, ms);
  });
