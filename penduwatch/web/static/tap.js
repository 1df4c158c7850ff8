import { bench } from "./bench.js";

const button = document.getElementById("tap");
const counter = button.querySelector("small");
let taps = 0;

function count(number) {
  taps = number;
  counter.textContent = taps ? `${taps} in this run` : "each time the bob passes the bottom";
}

function tap(event) {
  event.preventDefault();
  bench.send({ t: Math.round(event.timeStamp * 10) / 1e4 });
  count(taps + 1);
  if (!matchMedia("(prefers-reduced-motion)").matches) button.animate({ opacity: [0.5, 1] }, 150);
}

// On the way down: a click comes only when the finger lifts, after a while that varies.
button.addEventListener("pointerdown", (event) => event.button === 0 && event.isPrimary && tap(event));
button.addEventListener("contextmenu", (event) => event.preventDefault());
addEventListener("keydown", (event) => {
  const isOurs = event.target === button || !event.target.closest("button, input");
  if (!(event.key === " " ? isOurs : event.key === "Enter" && event.target === button)) return;
  if (event.repeat) event.preventDefault();
  else tap(event);
});

// The page's clock may stand still while a phone sleeps.
document.addEventListener("visibilitychange", () => {
  bench.startRun();
  count(0);
});
bench.onNewRun(() => count(0));
// Else the next space bar would press "New run" again.
document.getElementById("new-run").addEventListener("submit", () => button.focus({ preventScroll: true }));
count(0);
