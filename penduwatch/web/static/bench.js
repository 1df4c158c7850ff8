// A bench's page without its sensor: the length and the angle, runs, sending, and the result.

import { Api } from "./api.js";
import { Outbox } from "./outbox.js";
import { CAME_FROM, NO_ANSWER, follow, show } from "./page.js";
import { enableRunButtons } from "./runs.js";
import { Mistyped, ask, readAngle, readLength, showingMistakes } from "./typed.js";

const NO_TOKEN = "This page may not send to the bench. Open it from the bench's QR code or link.";
const TOO_OLD = "Some times were from before this bench was started afresh, and are left out.";
const name = document.body.dataset.bench;
const form = document.getElementById("new-run");
const fields = { length: form.elements.metres, angle: form.elements.angle };
const api = new Api(`bench ${name}`);
const listeners = [];
// The daemon's latest word, and the journal entry of the latest new run that this page knows of.
let state = JSON.parse(document.body.dataset.state);
let commandEntry = state.command;
// The length and the angle of the current run, each null if it is the teacher's.
let changed = { length: state.changed_length, angle: state.changed_angle };
// The runs that this page has sent, and that the daemon's table does not show yet.
let unlisted = [];
let run;
let seq;
// Resolves to whether the fields could be used, while a question about them is open.
let applying = null;
const outbox = new Outbox(api, name, () => state.generation, onAnswer);

/** The bench as a sensor's script sees it. */
export const bench = {
  api,
  /** Its address in the API. */
  path: outbox.path,
  /** The length of the current run, in metres. */
  get length() {
    return changed.length ?? state.usual_length;
  },
  /** Its release angle in degrees, or null. */
  get angle() {
    return changed.angle ?? state.usual_angle;
  },
  get runs() {
    return [...state.runs, ...unlisted];
  },
  /** Whether the fields show what is used. If not, `applyFields` must come before `send`. */
  get isAsShown() {
    return Object.entries(fields).every(([key, field]) => field.value === String(this[key] ?? ""));
  },
  applyFields,
  /** Resolves once the daemon has the length and the angle that the fields show. */
  async settled() {
    await applyFields();
    await outbox.emptied();
  },
  /** Queues the next crossing of the current run. */
  send(values) {
    if (!seq) unlisted.push({ id: run, name: run, length: this.length, angle: changed.angle });
    // The teacher's own values are left out, so that the teacher can still correct them.
    const told = { length_m: changed.length ?? undefined, angle_deg: changed.angle ?? undefined };
    outbox.add("crossings", { unit: "s", ...told, run, seq: seq++, ...values });
  },
  command(body) {
    outbox.add("command", body);
  },
  /** Gives the crossings that follow a new run name. */
  startRun() {
    const [unique] = crypto.getRandomValues(new Uint32Array(1));
    run = `${new Date().toTimeString().slice(0, 8)} #${unique.toString(16).padStart(8, "0")}`;
    seq = 0;
    listeners.forEach((listener) => listener());
  },
  /** Calls `listener` whenever this page, another or the teacher begins a run. */
  onNewRun(listener) {
    listeners.push(listener);
  },
};

function showValues() {
  for (const [key, field] of Object.entries(fields)) field.value = bench[key] ?? "";
}

function newRun(length, angle) {
  changed = {
    length: length === state.usual_length ? null : length,
    angle: angle === state.usual_angle ? null : angle,
  };
  bench.command({ command: "new_run", length_m: changed.length, angle_deg: changed.angle });
  showValues();
  bench.startRun();
}

/** Resolves to the runs to correct: all of them, or none. It asks only if there are any. */
async function runsToCorrect(runs, question, ifAll, ifNone) {
  if (!runs.some((each) => !each.dropped)) return [];
  const chosen = await ask(question, { [ifAll]: runs, [ifNone]: [] });
  if (!chosen) throw new Mistyped("");
  return chosen;
}

function correct(runs, changes) {
  for (const id of new Set(runs.map((each) => each.id))) {
    bench.command({ command: "correct_run", run: id, ...changes });
  }
}

async function takeFields() {
  const angle = readAngle(fields.angle.value);
  const length = await readLength(fields.length.value, bench.length);
  const withOldLength = bench.runs.filter((each) => each.length === bench.length && each.length !== length);
  const mismeasured = await runsToCorrect(
    withOldLength,
    `From ${bench.length} m to ${length} m: why?`,
    "I measured it wrong",
    "I changed the string",
  );
  const isNewAngle = angle !== null && angle !== bench.angle;
  const fromThisAngle = await runsToCorrect(
    bench.runs.filter((each) => isNewAngle && each.angle === changed.angle),
    `Were your runs so far also from ${angle}°?`,
    "Yes, correct them",
    "No, only from now on",
  );
  correct(mismeasured, { length_m: length });
  correct(fromThisAngle, { angle_deg: angle });
  newRun(length, angle);
}

/** Makes the fields and what is used agree. Resolves to whether what was typed could be used. */
async function applyFields() {
  if (!applying && bench.isAsShown) return true;
  applying ??= showingMistakes(form, takeFields).finally(() => {
    applying = null;
    showValues();
  });
  return applying;
}

function onAnswer(answer) {
  commandEntry = answer.entry ?? commandEntry;
  const kept = outbox.waiting("crossings").length;
  const causes = { 401: NO_TOKEN, 403: NO_TOKEN, 404: "This bench is gone.", 410: TOO_OLD };
  const cause = causes[answer.status] ?? answer.error ?? NO_ANSWER;
  const backlog = kept ? `Kept on this device until they can be sent: ${kept}.` : "";
  showNotice(answer.outcome ? "" : `${cause} ${backlog}`);
}

function showNotice(text) {
  const notice = document.getElementById("sending");
  if (notice.textContent !== text) notice.textContent = text;
  notice.hidden = !text;
}

function onState(fresh) {
  show(fresh.html);
  if (!fresh.runs_html) return;
  show(fresh.runs_html);
  const wasAsShown = bench.isAsShown;
  const isAfresh = fresh.generation !== state.generation;
  state = fresh;
  unlisted = unlisted.filter(({ id }) => !isAfresh && !state.runs.some((each) => each.name === id));
  // The teacher, or another phone at this bench, has begun a run.
  if (isAfresh || (state.command > commandEntry && !outbox.waiting("command").length)) {
    commandEntry = state.command;
    changed = { length: state.changed_length, angle: state.changed_angle };
    bench.startRun();
  }
  if (wasAsShown && !bench.isAsShown) showValues();
}

form.addEventListener("change", applyFields);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (bench.isAsShown && !applying) newRun(bench.length, bench.angle);
  else applyFields();
});
// Else the next run would have the wrong length again.
enableRunButtons(bench, (corrected, length) => {
  const isLatest = corrected.id === bench.runs.at(-1).id;
  if (isLatest && corrected.length === bench.length) newRun(length, bench.angle);
});
follow(`bench/${encodeURIComponent(name)}/feed`, (text) => onState(JSON.parse(text)));

showValues();
bench.startRun();
if (!api.token) showNotice(NO_TOKEN);
document.querySelector(".links").addEventListener("click", () => sessionStorage.setItem(CAME_FROM, name));
