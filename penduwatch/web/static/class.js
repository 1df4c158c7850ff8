// The class view: shows each board that the daemon sends.

import { CAME_FROM, follow, root, show } from "./page.js";

follow("class/feed", show);

const bench = sessionStorage.getItem(CAME_FROM);
if (bench) {
  const link = document.getElementById("back");
  link.href = new URL(`bench/${encodeURIComponent(bench)}`, root);
  link.hidden = false;
}
