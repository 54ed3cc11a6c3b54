// The volunteer's loop: lease a share, multiply it, send the result, and do it again.
// It runs in a Web Worker, because a hidden page's own timers would be too slow for the heartbeats.

import { Client } from "../client.js";
import { Pool } from "../compute/pool.js";
import { ShareCache } from "./cache.js";
import * as report from "./report.js";
import { pauseMs, sleep } from "./retry.js";
import { workOn } from "./task.js";

const LONG_POLL_SECONDS = 55;
const APPROVAL_PAUSE_MS = 3000;

onmessage = ({ data: { token, threads, memory } }) => {
  const onBroken = () => postMessage({ broken: true });
  const onEnd = (error) => (error.isFinal ? postMessage({ refusal: error.code }) : onBroken());
  run({ client: new Client(token), pool: new Pool(threads, onBroken), cache: new ShareCache(), memory }).catch(onEnd);
};

async function run(volunteer) {
  const { client, cache } = volunteer;
  let setbacks = 0;
  for (let wait = 0; ; wait = LONG_POLL_SECONDS) {
    const lease = await nextLease(volunteer, wait);
    report.holding(lease.id);
    try {
      report.add({ [await workOn(lease, volunteer)]: 1 });
      report.show({ setback: undefined });
      setbacks = 0;
    } catch (error) {
      if (error.isFinal) throw error;
      report.add({ [error.code === "result_rejected" ? "rejected" : "handed_back"]: 1 });
      report.show({ setback: error.message });
      await client.handBack(lease.id);
      setbacks += 1;
    }
    report.holding(undefined);
    report.show({ step: "waiting", trouble: undefined, kept: { count: cache.count, bytes: cache.bytes } });
    if (setbacks > 0) await sleep(pauseMs(setbacks, {}));
  }
}

/** Waits through restarts of the coordinator, and for the owner's approval. */
async function nextLease({ client, memory }, wait) {
  // One key throughout, so that a lease whose answer was lost is found again.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  for (let failures = 0; ; ) {
    const started = performance.now();
    try {
      const lease = await client.lease(wait, memory, key);
      report.show({ step: "waiting", trouble: undefined });
      if (lease) return lease;
      // A coordinator that answers at once must not set us spinning.
      if (wait > 0) await sleep(started + 1000 - performance.now());
      failures = 0;
      wait = LONG_POLL_SECONDS;
    } catch (error) {
      if (error.isFinal) throw error;
      report.trouble(error);
      const pause = pauseMs(++failures, error);
      await sleep(error.code === "approval_pending" ? Math.min(pause, APPROVAL_PAUSE_MS) : pause);
      // A request that does not wait shows at once whether the trouble is over.
      wait = 0;
    }
  }
}
