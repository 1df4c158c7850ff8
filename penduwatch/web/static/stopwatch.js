// The stopwatch page: each typed time is a trial, and a run of its own.

import { bench } from "./bench.js";
import { Mistyped, readNumber, readSeconds, showingMistakes } from "./typed.js";

const MAX_SWINGS = 1000;
const form = document.forms.stopwatch;

form.addEventListener("submit", (event) => {
  event.preventDefault();
  showingMistakes(form, async () => {
    const example = "how many swings you timed, such as 10";
    const swings = readNumber(form.elements.swings.value, [], example);
    if (!(swings > 0 && swings <= MAX_SWINGS) || swings % 0.5) throw new Mistyped(`Type ${example}.`);
    const t = readSeconds(form.elements.seconds.value);
    if (!(await bench.applyFields())) return;
    bench.startRun();
    bench.send({ t, trial_periods: swings });
    form.elements.seconds.value = "";
  });
});
