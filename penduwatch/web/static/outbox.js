// Keeps each message until the daemon has it in its journal. Sending one twice does no harm:
// a crossing's run and seq mark it as a repeat, and two new runs in a row are one.

import { storage } from "./api.js";

const RETRY_MS = 1000;
const MAX_IN_BATCH = 100;

/** A bench's queue of crossings and commands, which outlasts a reload and is sent in order. */
export class Outbox {
  #sending = false;
  #count = 0;

  /** `onAnswer` gets each of the daemon's answers. */
  constructor(api, name, onAnswer) {
    this.api = api;
    this.onAnswer = onAnswer;
    this.path = `api/pendulums/${encodeURIComponent(name)}`;
    this.prefix = `outbox ${api.key} `;
    this.opened = Date.now();
    queueMicrotask(() => this.#send());
  }

  /** Queues a message. `kind` is "crossings" or "command". */
  add(kind, message) {
    const number = String(this.#count++).padStart(9, "0");
    // A key each, so that two tabs never overwrite each other.
    storage.set(`${this.prefix}${this.opened} ${number} ${kind}`, JSON.stringify(message));
    this.#send();
  }

  /** Returns the storage keys of the unsent messages, of one kind or of all, oldest first. */
  waiting(kind = "") {
    return storage.keys().filter((key) => key.startsWith(this.prefix) && key.endsWith(kind)).sort();
  }

  /** Returns the keys for the next request: one command, or the crossings up to the next. */
  #nextBatch() {
    const keys = this.waiting().slice(0, MAX_IN_BATCH);
    const commandAt = keys.findIndex((key) => key.endsWith("command"));
    if (commandAt < 0) return keys;
    return keys.slice(0, Math.max(commandAt, 1));
  }

  async #send() {
    if (this.#sending) return;
    this.#sending = true;
    for (let keys = this.#nextBatch(); keys.length; keys = this.#nextBatch()) {
      const messages = keys.map((key) => JSON.parse(storage.get(key))).filter(Boolean);
      if (!messages.length) continue; // Another tab has just sent them.
      const kind = keys[0].endsWith("command") ? "command" : "crossings";
      const body = kind === "command" ? messages[0] : messages;
      const answer = await this.api.request("POST", `${this.path}/${kind}`, body);
      const isSettled = answer.outcome || answer.status === 400;
      if (isSettled) keys.forEach((key) => storage.remove(key));
      this.onAnswer(answer);
      if (!isSettled) await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
    this.#sending = false;
  }
}
