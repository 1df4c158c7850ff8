// The teacher's page.

import { Api } from "./api.js";
import { setOnline, show } from "./page.js";
import { Mistyped, readAngle, readLength, readLengthError, readNumber, showingMistakes } from "./typed.js";

const REFRESH_MS = 1000;
const api = new Api("lab");
const forms = document.forms;
// The bench that a dialog is about, and its runs.
let chosen;
let runs = [];

const place = () => JSON.parse(document.getElementById("benches").dataset.place);
const path = () => `api/pendulums/${encodeURIComponent(chosen.name)}`;
const presentLength = () => chosen.length_m ?? chosen.values.length;

async function refresh() {
  const answer = await api.request("GET", "lab/benches");
  const isLocked = [401, 403].includes(answer.status);
  setOnline(answer.ok || isLocked);
  if (answer.ok) {
    show(answer.text);
    const { latitude, altitude } = place();
    const text = latitude === null ? "No place is set." : `Latitude ${latitude}°, altitude ${altitude ?? 0} m`;
    document.getElementById("place-set").textContent = text;
  }
  if (answer.ok || isLocked) {
    forms.unlock.hidden = !isLocked;
    document.getElementById("unlocked").hidden = isLocked;
  }
}

/** Resolves to the daemon's answer, or else throws its refusal for the form to show. */
async function request(method, url, body) {
  const answer = await api.request(method, url, body);
  if (!answer.ok) throw new Mistyped(answer.error ?? `The daemon answered ${answer.status}.`);
  return answer;
}

const command = (body) => request("POST", `${path()}/command`, body);

function newRun(length) {
  const length_m = length === chosen.values.length ? null : length;
  return command({ command: "new_run", length_m, angle_deg: chosen.angle_deg });
}

/** Calls `action` with the text of each input, by its name. */
function onSubmit(form, action) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const typed = Object.fromEntries(new FormData(form));
    if (await showingMistakes(form, () => action(typed))) form.closest("dialog")?.close();
    refresh();
  });
}

/** Resolves to a bench's settings but its length. An empty field restores the default. */
async function settingsIn(typed, known = {}) {
  return {
    label: typed.label.trim() || null,
    angle: readAngle(typed.angle),
    length_sd: await readLengthError(typed.length_sd, known.length_sd),
  };
}

// People write "Anna & Tom"; topics and addresses need "Anna-Tom".
function nameFor(label) {
  const plain = label.normalize().replace(/[^\p{L}\p{N}_]+/gu, "-").replace(/^-|-$/g, "");
  return [...plain].slice(0, 64).join("") || `bench-${Date.now() % 1e6}`;
}

/** Gives the Edit dialog a field for each length that the bench has used, or is about to. */
async function showLengths() {
  runs = (await api.request("GET", `${path()}/runs`)).items ?? [];
  const lengths = [...new Set([...runs.map((run) => run.length_m), presentLength()])];
  const labels = lengths.map((length, index) => {
    const input = Object.assign(document.createElement("input"), { value: length, required: true });
    input.name = index ? `length_${index}` : "length";
    input.inputMode = "decimal";
    input.dataset.was = length;
    const label = document.createElement("label");
    label.append(lengths.length > 1 ? `Length ${index + 1} (m)` : "Length (m)", input);
    return label;
  });
  document.getElementById("edit-lengths").replaceChildren(...labels);
}

async function edit(typed) {
  const corrected = new Map();
  for (const input of forms.edit.querySelectorAll("[data-was]")) {
    const was = Number(input.dataset.was);
    corrected.set(was, await readLength(input.value, was));
  }
  const settings = await settingsIn(typed, chosen.values);
  const present = corrected.get(presentLength());
  const length = corrected.get(chosen.values.length) ?? chosen.values.length;
  await request("PATCH", path(), { ...settings, length });
  for (const run of runs) {
    const length_m = corrected.get(run.length_m);
    if (length_m !== run.length_m) await command({ command: "correct_run", run: run.id, length_m });
  }
  const isStale = chosen.length_m !== null && present !== chosen.length_m;
  chosen.values.length = length;
  if (isStale) await newRun(present);
}

async function open(form, values) {
  for (const input of form.querySelectorAll("input")) input.value = values[input.name] ?? "";
  if (form === forms.edit) await showLengths();
  form.querySelector(".error").textContent = "";
  form.querySelector(".which")?.replaceChildren(chosen.label);
  form.closest("dialog").showModal();
}

onSubmit(forms.add, async (typed) => {
  const length = await readLength(typed.length);
  const settings = await settingsIn(typed);
  await request("POST", "api/pendulums", { name: nameFor(typed.label), length, ...settings });
  const fields = forms.add.elements;
  fields.namedItem("length").value = length;
  fields.length_sd.value = settings.length_sd ?? "";
  fields.label.value = "";
  fields.label.focus();
});
onSubmit(forms.edit, edit);
onSubmit(forms.place, (typed) =>
  request("PATCH", "api/pendulums", {
    latitude: readNumber(typed.latitude, ["°"], "the latitude in degrees, such as 48 or -34"),
    altitude: readNumber(typed.altitude, ["m"], "the altitude in metres, such as 500"),
  }),
);
onSubmit(forms.run, async (typed) => newRun(await readLength(typed.length, presentLength())));
onSubmit(forms.reset, () => command({ command: "reset" }));
onSubmit(forms.fresh, () => request("POST", "class/new"));
onSubmit(forms.remove, () => request("DELETE", path()));
onSubmit(forms.unlock, async ({ token }) => {
  api.token = token.trim();
  await request("GET", "lab/benches");
  forms.unlock.reset();
});

document.addEventListener("click", ({ target }) => {
  if (target.matches(".cancel")) target.closest("dialog").close();
  if (target.matches("#print")) print();
  if (!target.dataset.open) return;
  const card = target.closest("[data-bench]");
  chosen = card && JSON.parse(card.dataset.bench);
  open(forms[target.dataset.open], chosen ? { ...chosen.values, length: presentLength() } : place());
});

(async function poll() {
  await refresh();
  setTimeout(poll, document.hidden ? 5 * REFRESH_MS : REFRESH_MS);
})();
