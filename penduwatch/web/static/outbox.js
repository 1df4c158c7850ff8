// Keeps each message until the daemon has it in its journal. Sending one twice does no harm:
// a crossing's run and seq mark it as a repeat, and two new runs in a row are one.

import { shelf } from "./api.js";

const RETRY_MS = 1000;
const MOST_IN_BATCH = 100;

export class Outbox {
  #sending = false;
  #made = 0;

  // `onAnswer` gets each of the daemon's answers, and what it was for.
  constructor(api, name, onAnswer) {
    Object.assign(this, { api, onAnswer, path: `api/pendulums/${encodeURIComponent(name)}` });
    this.prefix = `outbox ${api.key} `;
    this.opened = Date.now();
    queueMicrotask(() => this.#send());
  }

  // `kind` is "crossings" or "command". A key each, so that two tabs never overwrite each other.
  add(kind, message) {
    shelf.set(`${this.prefix}${this.opened} ${String(this.#made++).padStart(9, "0")} ${kind}`, JSON.stringify(message));
    this.#send();
  }

  waiting(kind = "") {
    return shelf.keys().filter((key) => key.startsWith(this.prefix) && key.endsWith(kind)).sort();
  }

  async #send() {
    if (this.#sending) return;
    this.#sending = true;
    for (let keys; (keys = this.waiting().slice(0, MOST_IN_BATCH)).length; ) {
      const command = keys.findIndex((key) => key.endsWith("command"));
      if (command >= 0) keys.length = command || 1;
      const messages = keys.map((key) => JSON.parse(shelf.get(key))).filter(Boolean);
      if (!messages.length) continue; // Another tab has just sent them.
      const [kind, body] = command === 0 ? ["command", messages[0]] : ["crossings", messages];
      const answer = await this.api.ask("POST", `${this.path}/${kind}`, body);
      const isSettled = answer.outcome || answer.status === 400;
      if (isSettled) keys.forEach((key) => shelf.remove(key));
      this.onAnswer(answer);
      if (!isSettled) await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
    this.#sending = false;
  }
}
