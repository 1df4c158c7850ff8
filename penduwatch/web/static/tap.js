// The tap page: each press of the button or the space bar is a crossing.

import { bench } from "./bench.js";

// A pause of over so many of the latest gaps, and seconds, is a New run that was forgotten.
const PAUSE_GAPS = 4.5;
const MIN_PAUSE_SECONDS = 3;
const button = document.getElementById("tap");
const counter = button.querySelector("small");
let times = [];

function showCount() {
  counter.textContent = times.length ? `${times.length} in this run` : "each time the bob passes the bottom";
}

function followsPause(t) {
  const gaps = times.slice(-4).map((time, index, latest) => time - latest[index - 1]).slice(1);
  return gaps.length === 3 && t - times.at(-1) > Math.max(MIN_PAUSE_SECONDS, PAUSE_GAPS * Math.max(...gaps));
}

function tap(event) {
  event.preventDefault();
  if (!bench.isAsShown) {
    bench.applyFields();
    return;
  }
  const t = Math.round(event.timeStamp * 10) / 1e4;
  if (followsPause(t)) bench.startRun();
  bench.send({ t });
  times.push(t);
  showCount();
  if (!matchMedia("(prefers-reduced-motion)").matches) button.animate({ opacity: [0.5, 1] }, 150);
}

// On the way down: a click comes only when the finger lifts, after a while that varies.
button.addEventListener("pointerdown", (event) => {
  if (event.button === 0 && event.isPrimary) tap(event);
});
button.addEventListener("contextmenu", (event) => event.preventDefault());
addEventListener("keydown", (event) => {
  const isOnButton = event.target === button;
  const isOnOtherControl = !isOnButton && event.target.closest("button, input, dialog");
  const isTap = (event.key === " " && !isOnOtherControl) || (event.key === "Enter" && isOnButton);
  if (!isTap) return;
  if (event.repeat) event.preventDefault();
  else tap(event);
});

// The page's clock may stand still while a phone sleeps.
document.addEventListener("visibilitychange", () => bench.startRun());
bench.onNewRun(() => {
  times = [];
  showCount();
});
// Else the next space bar would press "New run" again, or type into a field.
const focusButton = () => button.focus({ preventScroll: true });
document.getElementById("new-run").addEventListener("submit", () => bench.applyFields().then(focusButton));
showCount();
