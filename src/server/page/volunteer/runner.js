// Runs the loop from Start to Stop, starts it again if it breaks, and hands its leases back.

import { Client } from "./client.js";

const RESTART_MS = 5000;
const BROKEN = { message: "the page's threads have failed, or could not be loaded" };

export class Runner {
  #settings;
  #listeners;
  #loop;
  #leaseIds = [];
  #restart;

  constructor(settings, listeners) {
    this.#settings = settings;
    this.#listeners = listeners;
  }

  start() {
    this.stop();
    this.#listeners.onReport({ step: "connecting" }, {});
    this.#loop = new Worker(new URL("work/loop.js", import.meta.url), { type: "module" });
    this.#loop.onerror = () => this.#onMessage({ broken: true });
    this.#loop.onmessage = ({ data }) => this.#onMessage(data);
    this.#loop.postMessage(this.#settings);
  }

  /** This also ends the loop's threads, and frees its memory. */
  stop() {
    clearTimeout(this.#restart);
    if (this.#loop) this.#loop.onmessage = this.#loop.onerror = null;
    this.#loop?.terminate();
    for (const id of this.#leaseIds) new Client(this.#settings.token).handBack(id);
    this.#loop = undefined;
    this.#leaseIds = [];
  }

  #onMessage({ view, counts, holding, refusal, broken }) {
    if (view) this.#listeners.onReport({ step: "connecting", ...view }, counts);
    if (holding) this.#leaseIds = holding;
    if (refusal) {
      this.#leaseIds = [];
      this.#listeners.onRefusal(refusal);
    }
    if (broken) {
      this.stop();
      this.#listeners.onReport({ step: "connecting", trouble: BROKEN }, {});
      this.#restart = setTimeout(() => this.start(), RESTART_MS);
    }
  }
}
