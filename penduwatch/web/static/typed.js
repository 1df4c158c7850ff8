// Reads what people type: decimal commas and units. It asks where a number could mean two things.

const PER_METRE = { m: 1, cm: 100, mm: 1000 };
// Few pendulums are longer than the first, in metres, and no length is known worse than the second.
const MAX_USUAL_LENGTH = 5;
const MAX_USUAL_ERROR = 0.09;
const MIN_LENGTH = 0.01;
const MAX_LENGTH = 10000;
const MAX_ANGLE = 179;

/** What was typed cannot be used. With no message, the person has cancelled. */
export class Mistyped extends Error {}

/** Shows a question, and resolves to the value of the chosen label, or to undefined. */
export function ask(question, valuesByLabel) {
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const dialog = make("dialog", { className: "card question", ariaLabel: question });
  const form = make("form", { method: "dialog" });
  const buttons = Object.keys(valuesByLabel).map((label) =>
    make("button", { className: "primary", textContent: label, value: label }),
  );
  // The Enter that ended the typing must not also answer.
  const heading = make("h2", { textContent: question, tabIndex: -1, autofocus: true });
  form.append(heading, ...buttons, make("button", { textContent: "Cancel" }));
  dialog.append(form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(valuesByLabel[dialog.returnValue]);
    };
  });
}

/** Returns the number and its unit, which is "" or one of `units`. */
function quantity(text, units, example) {
  const match = text.trim().toLowerCase().replace("−", "-").match(/^(-?(?:\d+[.,]?\d*|[.,]\d+))\s*(\D*)$/);
  if (!match || (match[2] && !units.includes(match[2]))) throw new Mistyped(`Type ${example}.`);
  return [Number(match[1].replace(",", ".")), match[2]];
}

/** Resolves to metres. A bare number over `maxUsual` is asked about, unless it is `known`. */
async function metres(text, maxUsual, known, example) {
  const [number, unit] = quantity(text, Object.keys(PER_METRE), example);
  const inMetres = (each) => Number((number / PER_METRE[each]).toPrecision(12));
  if (unit || number <= maxUsual || number === known) return inMetres(unit || "m");
  const choices = ["cm", "mm", "m"].map((each) => [`${number} ${each}`, inMetres(each)]);
  const chosen = await ask(`${number} of what?`, Object.fromEntries(choices));
  if (chosen === undefined) throw new Mistyped("");
  return chosen;
}

/** Resolves to a length in metres. `known` is the one that the field showed before. */
export async function readLength(text, known) {
  const example = "a length, such as 0.75 or 75 cm";
  const length = await metres(text, MAX_USUAL_LENGTH, known, example);
  const isPossible = length >= MIN_LENGTH && length <= MAX_LENGTH;
  if (!isPossible && length !== known) throw new Mistyped(`Type ${example}.`);
  return length;
}

/** Resolves to the error of a length in metres, or to null for an empty field. */
export async function readLengthError(text, known) {
  return text.trim() ? metres(text, MAX_USUAL_ERROR, known, "an error, such as 0.005 or 5 mm") : null;
}

/** Returns an angle in degrees, or null for an empty field. */
export function readAngle(text) {
  const example = "an angle in degrees, such as 10";
  const angle = readNumber(text, ["°", "deg", "degrees"], example);
  if (angle < 0 || angle > MAX_ANGLE) throw new Mistyped(`Type ${example}.`);
  return angle;
}

/** Returns a number that may have one of `units` after it, or null for an empty field. */
export function readNumber(text, units, example) {
  return text.trim() ? quantity(text, units, example)[0] : null;
}

/** Returns the seconds in "20.15", or in a stopwatch's "0:20.15" or "0:20:15". */
export function readSeconds(text) {
  const example = "the time in seconds, such as 20.15";
  const clock = text.trim().match(/^(\d+):([0-5]\d)(?:[.,:](\d{1,3}))?$/);
  const seconds = clock ? 60 * clock[1] + Number(`${clock[2]}.${clock[3] ?? 0}`) : readNumber(text, ["s"], example);
  if (!(seconds > 0)) throw new Mistyped(`Type ${example}.`);
  return seconds;
}

/** Runs `action`, and shows in the form what was mistyped. Resolves to whether all went well. */
export async function showingMistakes(form, action) {
  const notice = form.querySelector(".error");
  notice.textContent = "";
  try {
    await action();
    return true;
  } catch (error) {
    if (!(error instanceof Mistyped)) throw error;
    notice.textContent = error.message;
    return false;
  }
}
