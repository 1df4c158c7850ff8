import { noteContact, patch } from "./page.js";

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(5000) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    patch(document.querySelector("main"), page.querySelector("body.live > main"));
    noteContact(true);
  } catch {
    noteContact(false);
  }
  setTimeout(refresh, document.hidden ? 5000 : 500);
}

setTimeout(refresh, 500);
