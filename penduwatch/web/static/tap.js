// The tap page: each press of the button or the space bar is a crossing.

import { bench } from "./bench.js";

const button = document.getElementById("tap");
const counter = button.querySelector("small");
let taps = 0;

function setCount(number) {
  taps = number;
  counter.textContent = taps ? `${taps} in this run` : "each time the bob passes the bottom";
}

function tap(event) {
  event.preventDefault();
  bench.send({ t: Math.round(event.timeStamp * 10) / 1e4 });
  setCount(taps + 1);
  if (!matchMedia("(prefers-reduced-motion)").matches) button.animate({ opacity: [0.5, 1] }, 150);
}

// On the way down: a click comes only when the finger lifts, after a while that varies.
button.addEventListener("pointerdown", (event) => {
  if (event.button === 0 && event.isPrimary) tap(event);
});
button.addEventListener("contextmenu", (event) => event.preventDefault());
addEventListener("keydown", (event) => {
  const isOnButton = event.target === button;
  const isOnOtherControl = !isOnButton && event.target.closest("button, input");
  const isTap = (event.key === " " && !isOnOtherControl) || (event.key === "Enter" && isOnButton);
  if (!isTap) return;
  if (event.repeat) event.preventDefault();
  else tap(event);
});

// The page's clock may stand still while a phone sleeps.
document.addEventListener("visibilitychange", () => {
  bench.startRun();
  setCount(0);
});
bench.onNewRun(() => setCount(0));
// Else the next space bar would press "New run" again.
document.getElementById("new-run").addEventListener("submit", () => button.focus({ preventScroll: true }));
setCount(0);
