// Calls to /api/v1. The token lasts as long as the tab, and is sent only in a header.

import { parse } from "./values.js";

const KEY = "bidder-token";

export const session = {
  mayWrite: false,
  onRefused: () => {},
  get token() {
    return sessionStorage.getItem(KEY);
  },
  set token(token) {
    if (token) sessionStorage.setItem(KEY, token);
    else sessionStorage.removeItem(KEY);
  },
};

export class ApiError extends Error {
  constructor(status, message, faults = []) {
    super(message);
    this.status = status;
    this.faults = faults;
  }
}

/**
 * Call the API and return its JSON, or throw an ApiError. A `body` is encoded unless it is text or
 * a file. With `asText` the answer is not parsed. `seconds` is how long to wait for it.
 */
export async function api(path, options = {}) {
  const { method = "GET", query = {}, body, version, signal, asText, seconds = 15 } = options;
  const given = Object.entries(query)
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([, value]) => value !== "" && value !== undefined);
  const headers = { authorization: `Bearer ${session.token}`, prefer: "hide-secrets" };
  if (body !== undefined) headers["content-type"] = "application/json";
  if (version !== undefined) headers["if-match"] = `"${version}"`;
  let response, text;
  try {
    response = await fetch(
      `/api/v1${path}${given.length ? "?" : ""}${new URLSearchParams(given)}`,
      {
        method,
        headers,
        body: typeof body === "string" || body instanceof Blob ? body : JSON.stringify(body),
        cache: "no-store",
        signal: AbortSignal.any([AbortSignal.timeout(1000 * seconds), ...(signal ? [signal] : [])]),
      },
    );
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new ApiError(0, "The bidder does not answer");
  }
  if (response.ok) return asText ? text : parse(text || "null");
  if (response.status === 401) session.onRefused();
  const isJson = response.headers.get("content-type")?.includes("json");
  const { detail, faults } = isJson ? JSON.parse(text) : {};
  throw new ApiError(response.status, detail || `The bidder answered ${response.status}`, faults);
}

/**
 * Call `load(signal)` now, and every few seconds while the tab is visible, until `signal` aborts.
 * `report` gets each error, or null after a success. Returns a function that loads again at once.
 */
export function poll({ signal, report }, seconds, load) {
  let timer, current;
  const key = Symbol();
  async function run() {
    clearTimeout(timer);
    current?.abort(); // An older answer must not overwrite a newer one.
    current = new AbortController();
    const own = AbortSignal.any([signal, current.signal]);
    try {
      await load(own);
      if (!own.aborted) report(key, null);
    } catch (error) {
      if (!own.aborted) report(key, error);
    }
    if (!own.aborted) timer = setTimeout(() => document.hidden || run(), 1000 * seconds);
  }
  document.addEventListener("visibilitychange", () => document.hidden || run(), { signal });
  signal.addEventListener("abort", () => clearTimeout(timer));
  run();
  return run;
}
