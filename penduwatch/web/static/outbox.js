// Keeps each message until the daemon has it in its journal. Sending one twice does no harm:
// a crossing's run and seq mark it as a repeat, and a command that comes twice in a row is one.
// Each has the bench's generation, so that none reaches a bench that was started afresh.

import { storage } from "./api.js";

const RETRY_MS = 1000;
const MAX_IN_BATCH = 100;
const POLL_MS = 50;

const generationOf = (key) => key.split(" ").at(-2);
const sleep = (ms) => new Promise((resume) => setTimeout(resume, ms));

/** A bench's queue of crossings and commands, which outlasts a reload and is sent in order. */
export class Outbox {
  #sending = false;
  #count = 0;

  /** `generation` gives the bench's present one, and `onAnswer` gets each of the daemon's answers. */
  constructor(api, name, generation, onAnswer) {
    this.generation = generation;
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
    storage.set(`${this.prefix}${this.opened} ${number} ${this.generation()} ${kind}`, JSON.stringify(message));
    this.#send();
  }

  /** Returns the storage keys of the unsent messages, of one kind or of all, oldest first. */
  waiting(kind = "") {
    return storage.keys().filter((key) => key.startsWith(this.prefix) && key.endsWith(kind)).sort();
  }

  /** Resolves once all has been sent. */
  async emptied() {
    while (this.waiting().length) await sleep(POLL_MS);
  }

  /** Returns the keys for the next request: one command, or crossings of one generation. */
  #nextBatch() {
    const keys = this.waiting().slice(0, MAX_IN_BATCH);
    const end = keys.findIndex((key) => key.endsWith("command") || generationOf(key) !== generationOf(keys[0]));
    return end < 0 ? keys : keys.slice(0, Math.max(end, 1));
  }

  async #send() {
    if (this.#sending) return;
    this.#sending = true;
    for (let keys = this.#nextBatch(); keys.length; keys = this.#nextBatch()) {
      const messages = keys.map((key) => JSON.parse(storage.get(key))).filter(Boolean);
      if (!messages.length) continue; // Another tab has just sent them.
      const kind = keys[0].endsWith("command") ? "command" : "crossings";
      const body = kind === "command" ? messages[0] : messages;
      const path = `${this.path}/${kind}?generation=${generationOf(keys[0])}`;
      const answer = await this.api.request("POST", path, body);
      const isSettled = answer.outcome || [400, 410].includes(answer.status);
      if (isSettled) keys.forEach((key) => storage.remove(key));
      this.onAnswer(answer);
      if (!isSettled) await sleep(RETRY_MS);
    }
    this.#sending = false;
  }
}
