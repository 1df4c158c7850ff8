// The buttons in a bench's table of runs: Drop, Keep and Correct.

import { readAngle, readLength, showingMistakes } from "./typed.js";

/** Makes the buttons work. `bench` has the `runs`, and `onCorrected` gets a run and its length. */
export function enableRunButtons(bench, onCorrected) {
  const form = document.forms.correct;
  const dialog = form.closest("dialog");
  let chosen;

  document.addEventListener("click", ({ target }) => {
    if (target.matches(".cancel")) dialog.close();
    const command = target.dataset.do;
    const row = command && target.closest("[data-run]");
    const run = row && bench.runs.find(({ id }) => id === row.dataset.run);
    if (!run) return;
    target.blur(); // Else the next space bar would press it again.
    if (command !== "correct_run") {
      const sharesName = bench.runs.some((other) => other !== run && other.name === run.id);
      bench.command({ command, run: sharesName ? run.position : run.id });
      return;
    }
    chosen = run;
    form.querySelector(".which").textContent = row.dataset.number;
    form.querySelector(".error").textContent = "";
    form.elements.metres.value = run.length;
    form.elements.angle.value = run.angle ?? "";
    dialog.showModal();
  });

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    showingMistakes(form, async () => {
      const angle = readAngle(form.elements.angle.value);
      const length = await readLength(form.elements.metres.value, chosen.length);
      const changes = {};
      if (length !== chosen.length) changes.length_m = length;
      if (angle !== null && angle !== chosen.angle) changes.angle_deg = angle;
      if (Object.keys(changes).length) bench.command({ command: "correct_run", run: chosen.id, ...changes });
      if (changes.length_m) onCorrected(chosen, length);
      dialog.close();
    });
  });
}
