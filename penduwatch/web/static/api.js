// The token, and requests that carry it.

import { root } from "./page.js";

const PATIENCE_MS = 8000;

// What the browser keeps across reloads. Where it keeps nothing, this lasts as long as the page.
export const shelf = {
  spare: new Map(),
  get(key) {
    return this.spare.get(key) ?? attempt(() => localStorage.getItem(key));
  },
  set(key, text) {
    if (attempt(() => localStorage.setItem(key, text)) === null) this.spare.set(key, text);
  },
  remove(key) {
    this.spare.delete(key);
    attempt(() => localStorage.removeItem(key));
  },
  keys() {
    return [...this.spare.keys(), ...(attempt(() => Object.keys(localStorage)) ?? [])];
  },
};

function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

export class Api {
  // The token moves from the link to the shelf, so that a projected address bar gives nothing away.
  constructor(owner) {
    this.key = `token ${root.pathname} ${owner}`;
    const take = () => {
      if (!location.hash) return;
      this.token = location.hash.slice(1);
      history.replaceState(null, "", location.pathname);
    };
    take();
    addEventListener("hashchange", take);
  }

  get token() {
    return shelf.get(this.key);
  }

  set token(text) {
    shelf.set(this.key, text.replace(/[^ -~]/g, ""));
  }

  // Never throws. The status is 0 if the daemon did not answer.
  async ask(method, path, body) {
    try {
      const response = await fetch(new URL(path, root), {
        method,
        headers: { Authorization: `Bearer ${this.token ?? ""}`, "Content-Type": "application/json" },
        body: JSON.stringify(body),
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
      const isJson = response.headers.get("Content-Type")?.includes("json");
      const answer = isJson ? await response.json() : { text: await response.text() };
      return { ...answer, ok: response.ok, status: response.status };
    } catch {
      return { ok: false, status: 0, error: "The daemon is not answering." };
    }
  }
}
