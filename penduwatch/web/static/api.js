// The token, and requests that carry it.

import { NO_ANSWER, root } from "./page.js";

const TIMEOUT_MS = 8000;

/** Keeps text in localStorage; where the browser refuses that, for as long as the page lasts. */
export const storage = {
  fallback: new Map(),
  get(key) {
    return this.fallback.get(key) ?? orNull(() => localStorage.getItem(key));
  },
  set(key, text) {
    try {
      localStorage.setItem(key, text);
    } catch {
      this.fallback.set(key, text);
    }
  },
  remove(key) {
    this.fallback.delete(key);
    orNull(() => localStorage.removeItem(key));
  },
  keys() {
    return [...this.fallback.keys(), ...(orNull(() => Object.keys(localStorage)) ?? [])];
  },
};

function orNull(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

/** Sends requests to the daemon with the token of `owner`, which is the lab or one bench. */
export class Api {
  // The token moves from the link to storage, so that a projected address bar gives nothing away.
  constructor(owner) {
    this.key = `token ${root.pathname} ${owner}`;
    const takeTokenFromLink = () => {
      if (!location.hash) return;
      this.token = location.hash.slice(1);
      history.replaceState(null, "", location.pathname);
    };
    takeTokenFromLink();
    addEventListener("hashchange", takeTokenFromLink);
  }

  /** The stored token, or null. Setting it drops whatever a header cannot hold. */
  get token() {
    return storage.get(this.key);
  }

  set token(text) {
    storage.set(this.key, text.replace(/[^ -~]/g, ""));
  }

  /**
   * Sends `body` as JSON. Resolves to the answer's fields, `items` or `text`, with `ok` and `status`.
   * Never throws: the status is 0 if the daemon did not answer.
   */
  async request(method, path, body) {
    try {
      const response = await fetch(new URL(path, root), {
        method,
        headers: { Authorization: `Bearer ${this.token ?? ""}`, "Content-Type": "application/json" },
        body: JSON.stringify(body),
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      const isJson = response.headers.get("Content-Type")?.includes("json");
      const answer = isJson ? await response.json() : { text: await response.text() };
      return { ...(Array.isArray(answer) ? { items: answer } : answer), ok: response.ok, status: response.status };
    } catch {
      return { ok: false, status: 0, error: NO_ANSWER };
    }
  }
}
