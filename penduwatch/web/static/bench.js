// A bench's page without its sensor: runs, sending, and the result.

import { Api } from "./api.js";
import { Outbox } from "./outbox.js";
import { follow, show } from "./page.js";

const name = document.body.dataset.bench;
const form = document.getElementById("new-run");
const field = form.elements.metres;
const api = new Api(`bench ${name}`);
const outbox = new Outbox(api, name, hear);
const listeners = [];
const NO_TOKEN = "This page may not send to the bench. Open it from the bench's QR code or link.";
let { command, usual_length: usualLength, changed_length: changedLength } = JSON.parse(document.body.dataset.state);
let run, seq;

export const bench = {
  get length() {
    return changedLength ?? usualLength;
  },
  // The usual length is left out, so that the teacher can still correct it afterwards.
  send(fields) {
    const own = fields.run ? {} : { run, seq: seq++ };
    outbox.add("crossings", { unit: "s", length_m: changedLength ?? undefined, ...own, ...fields });
  },
  startRun() {
    const [unique] = crypto.getRandomValues(new Uint32Array(1));
    run = `${new Date().toTimeString().slice(0, 8)} #${unique.toString(16).padStart(8, "0")}`;
    seq = 0;
  },
  onNewRun(listener) {
    listeners.push(listener);
  },
};

function begin(length) {
  changedLength = length;
  field.value = bench.length;
  bench.startRun();
  listeners.forEach((listener) => listener());
}

function hear(answer) {
  command = answer.entry ?? command;
  const kept = outbox.waiting("crossings").length;
  const cause = [401, 403].includes(answer.status) ? NO_TOKEN : (answer.error ?? "The daemon is not answering.");
  tell(answer.outcome ? "" : `${cause} ${kept ? `Kept on this device until they can be sent: ${kept}.` : ""}`);
}

function tell(text) {
  const notice = document.getElementById("sending");
  if (notice.textContent !== text) notice.textContent = text;
  notice.hidden = !text;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const length = field.valueAsNumber === usualLength ? null : field.valueAsNumber;
  outbox.add("command", { command: "new_run", length_m: length });
  begin(length);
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
  if (state.command > command && !outbox.waiting("command").length) {
    command = state.command;
    begin(state.changed_length);
  }
});

begin(changedLength);
if (!api.token) tell(NO_TOKEN);
