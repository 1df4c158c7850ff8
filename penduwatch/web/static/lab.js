// The teacher's page.

import { Api } from "./api.js";
import { setOnline, show } from "./page.js";

const REFRESH_MS = 1000;
const api = new Api("lab");
const forms = document.forms;
let chosen;

async function refresh() {
  const answer = await api.request("GET", "lab/benches");
  const isLocked = [401, 403].includes(answer.status);
  setOnline(answer.ok || isLocked);
  if (answer.ok) show(answer.text);
  if (answer.ok || isLocked) {
    forms.unlock.hidden = !isLocked;
    document.getElementById("unlocked").hidden = isLocked;
  }
}

/** Reads an input. An empty one is null, which restores the setting's default. */
function valueOf({ type, value }) {
  const text = value.trim();
  if (!text) return null;
  return type === "number" ? Number(text) : text;
}

function valuesOf(form) {
  const inputs = [...form.querySelectorAll("input")];
  return Object.fromEntries(inputs.map((input) => [input.name, valueOf(input)]));
}

function showError(answer, form) {
  const notice = form.querySelector(".error");
  notice.textContent = answer.ok ? "" : (answer.error ?? `The daemon answered ${answer.status}.`);
}

function onSubmit(form, request, onSuccess = () => form.closest("dialog").close()) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const answer = await request(valuesOf(form));
    showError(answer, form);
    refresh();
    if (answer.ok) onSuccess();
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
const command = (body) => api.request("POST", `${path()}/command`, body);

onSubmit(
  forms.add,
  (values) => api.request("POST", "api/pendulums", { name: nameFor(values.label ?? ""), ...values }),
  () => {
    forms.add.elements.label.value = "";
    forms.add.elements.label.focus();
  },
);
onSubmit(forms.edit, (values) => api.request("PATCH", path(), values));
onSubmit(forms.place, (values) => api.request("PATCH", "api/pendulums", values));
onSubmit(forms.run, ({ length_m }) =>
  command({ command: "new_run", length_m: length_m === chosen.values.length ? null : length_m }),
);
onSubmit(forms.reset, () => command({ command: "reset" }));
onSubmit(forms.remove, () => api.request("DELETE", path()));
onSubmit(
  forms.unlock,
  ({ token }) => {
    api.token = token ?? "";
    return api.request("GET", "lab/benches");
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

(async function poll() {
  await refresh();
  setTimeout(poll, document.hidden ? 5 * REFRESH_MS : REFRESH_MS);
})();
