// The teacher's page.

import { Api } from "./api.js";
import { noteContact, show } from "./page.js";

const REFRESH_MS = 1000;
const api = new Api("lab");
const forms = document.forms;
let chosen;

async function refresh() {
  const answer = await api.ask("GET", "lab/benches");
  const isLocked = [401, 403].includes(answer.status);
  noteContact(answer.ok || isLocked);
  if (answer.ok) show(answer.text);
  if (answer.ok || isLocked) {
    forms.unlock.hidden = !isLocked;
    document.getElementById("unlocked").hidden = isLocked;
  }
}

// An empty field is null, which restores the setting's default.
function valuesOf(form) {
  const inputs = [...form.querySelectorAll("input")];
  return Object.fromEntries(
    inputs.map(({ name, type, value }) => [name, value.trim() ? (type === "number" ? Number(value) : value.trim()) : null]),
  );
}

function report(answer, place) {
  const notice = place.querySelector(".error");
  notice.textContent = answer.ok ? "" : (answer.error ?? `The daemon answered ${answer.status}.`);
  refresh();
  return answer.ok;
}

function onSubmit(form, request, then = () => form.closest("dialog").close()) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (report(await request(valuesOf(form)), form)) then();
  });
}

function open(form, values) {
  for (const input of form.querySelectorAll("input")) input.value = values[input.name] ?? "";
  form.querySelector(".error").textContent = "";
  form.querySelector(".which")?.replaceChildren(chosen.label);
  form.closest("dialog").showModal();
}

// People write "Anna & Tom"; topics and addresses need "Anna-Tom".
function nameFor(label) {
  const plain = label.normalize().replace(/[^\p{L}\p{N}_]+/gu, "-").replace(/^-|-$/g, "");
  return [...plain].slice(0, 64).join("") || `bench-${Date.now() % 1e6}`;
}

const path = () => `api/pendulums/${encodeURIComponent(chosen.name)}`;
const command = (body) => api.ask("POST", `${path()}/command`, body);

onSubmit(
  forms.add,
  (values) => api.ask("POST", "api/pendulums", { name: nameFor(values.label ?? ""), ...values }),
  () => {
    forms.add.elements.label.value = "";
    forms.add.elements.label.focus();
  },
);
onSubmit(forms.edit, (values) => api.ask("PATCH", path(), values));
onSubmit(forms.place, (values) => api.ask("PATCH", "api/pendulums", values));
onSubmit(forms.run, ({ length_m }) =>
  command({ command: "new_run", length_m: length_m === chosen.values.length ? null : length_m }),
);
onSubmit(forms.reset, () => command({ command: "reset" }));
onSubmit(forms.remove, () => api.ask("DELETE", path()));
onSubmit(
  forms.unlock,
  ({ token }) => {
    api.token = token ?? "";
    return api.ask("GET", "lab/benches");
  },
  () => forms.unlock.reset(),
);

document.addEventListener("click", ({ target }) => {
  if (target.matches(".cancel")) target.closest("dialog").close();
  if (target.matches("#print")) print();
  if (!target.dataset.open) return;
  const card = target.closest("[data-bench]") ?? document.querySelector("[data-bench]");
  chosen = card ? JSON.parse(card.dataset.bench) : { values: {} };
  open(forms[target.dataset.open], { ...chosen.values, length_m: chosen.length_m ?? chosen.values.length });
});

(async function keepFresh() {
  await refresh();
  setTimeout(keepFresh, document.hidden ? 5 * REFRESH_MS : REFRESH_MS);
})();
