// The live page: fetches itself again and again, and patches in what has changed.

import { patch, setOnline } from "./page.js";

const REFRESH_MS = 500;
const HIDDEN_REFRESH_MS = 5000;
const TIMEOUT_MS = 5000;

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    patch(document.querySelector("main"), page.querySelector("body.live > main"));
    setOnline(true);
  } catch {
    setOnline(false);
  }
  setTimeout(refresh, document.hidden ? HIDDEN_REFRESH_MS : REFRESH_MS);
}

setTimeout(refresh, REFRESH_MS);
