// Calls to /api/v1. The token lasts as long as the tab, and is sent only in a header.

const KEY = "bidder-token";
const TIMEOUT_MS = 15_000;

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
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Call the API and return its JSON, or throw an ApiError. A `body` that is not text is encoded. */
export async function api(path, { method = "GET", query = {}, body, version, signal } = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== "" && value !== undefined);
  const headers = { authorization: `Bearer ${session.token}` };
  if (body !== undefined) headers["content-type"] = "application/json";
  if (version !== undefined) headers["if-match"] = `"${version}"`;
  let response, text;
  try {
    response = await fetch(
      `/api/v1${path}${given.length ? "?" : ""}${new URLSearchParams(given)}`,
      {
        method,
        headers,
        body: typeof body === "string" ? body : JSON.stringify(body),
        cache: "no-store",
        signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]),
      },
    );
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new ApiError(0, "The bidder does not answer");
  }
  if (response.ok) return JSON.parse(text);
  if (response.status === 401) session.onRefused();
  const isJson = response.headers.get("content-type")?.includes("json");
  const detail = isJson && JSON.parse(text).detail;
  throw new ApiError(response.status, detail || `The bidder answered ${response.status}`);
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
