// A bench's page without its sensor: runs, sending, and the result.

import { Api } from "./api.js";
import { Outbox } from "./outbox.js";
import { follow, show } from "./page.js";

const name = document.body.dataset.bench;
const form = document.getElementById("new-run");
const field = form.elements.metres;
const api = new Api(`bench ${name}`);
const outbox = new Outbox(api, name, onAnswer);
const listeners = [];
const NO_TOKEN = "This page may not send to the bench. Open it from the bench's QR code or link.";
const initial = JSON.parse(document.body.dataset.state);
// The journal entry of the latest command that this page knows of.
let commandEntry = initial.command;
let usualLength = initial.usual_length;
let changedLength = initial.changed_length;
let run;
let seq;

/** The bench as a sensor's script sees it. */
export const bench = {
  api,
  /** Its address in the API. */
  path: outbox.path,
  /** The length of the current run, in metres. */
  get length() {
    return changedLength ?? usualLength;
  },
  /** Queues the next crossing of the current run. */
  send(fields) {
    // The usual length is left out, so that the teacher can still correct it afterwards.
    outbox.add("crossings", { unit: "s", length_m: changedLength ?? undefined, run, seq: seq++, ...fields });
  },
  /** Gives the crossings that follow a new run name. */
  startRun() {
    const [unique] = crypto.getRandomValues(new Uint32Array(1));
    run = `${new Date().toTimeString().slice(0, 8)} #${unique.toString(16).padStart(8, "0")}`;
    seq = 0;
  },
  /** Calls `listener` whenever this page, another or the teacher begins a run. */
  onNewRun(listener) {
    listeners.push(listener);
  },
};

function beginRun(length) {
  changedLength = length;
  field.value = bench.length;
  bench.startRun();
  listeners.forEach((listener) => listener());
}

function onAnswer(answer) {
  commandEntry = answer.entry ?? commandEntry;
  const kept = outbox.waiting("crossings").length;
  const isUnauthorized = [401, 403].includes(answer.status);
  const cause = isUnauthorized ? NO_TOKEN : (answer.error ?? "The daemon is not answering.");
  const backlog = kept ? `Kept on this device until they can be sent: ${kept}.` : "";
  showNotice(answer.outcome ? "" : `${cause} ${backlog}`);
}

function showNotice(text) {
  const notice = document.getElementById("sending");
  if (notice.textContent !== text) notice.textContent = text;
  notice.hidden = !text;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const length = field.valueAsNumber === usualLength ? null : field.valueAsNumber;
  outbox.add("command", { command: "new_run", length_m: length });
  beginRun(length);
});

follow(`bench/${encodeURIComponent(name)}/feed`, (text) => {
  const state = JSON.parse(text);
  show(state.html);
  if (state.command === undefined) return;
  if (state.usual_length !== usualLength) {
    usualLength = state.usual_length;
    field.value = bench.length;
  }
  // The teacher, or another phone at this bench, has begun a run.
  if (state.command > commandEntry && !outbox.waiting("command").length) {
    commandEntry = state.command;
    beginRun(state.changed_length);
  }
});

beginRun(changedLength);
if (!api.token) showNotice(NO_TOKEN);
