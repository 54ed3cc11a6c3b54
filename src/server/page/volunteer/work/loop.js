// The volunteer's loop: lease a share, multiply it, send the result, and do it again.
// While that loop is on a large lease, a second one takes small leases, on a thread of its own.
// It runs in a Web Worker, because a hidden page's own timers would be too slow for the heartbeats.

import { Client } from "../client.js";
import { Pool } from "../compute/pool.js";
import { ShareCache } from "./cache.js";
import * as report from "./report.js";
import { pauseMs, sleep } from "./retry.js";
import { workOn } from "./task.js";
import { validate } from "./validate.js";

const LONG_POLL_SECONDS = 55;
/** A poll for small work can outlast the large lease that it began beside, by up to this. */
const SMALL_WORK_POLL_SECONDS = 5;
/** The coordinator's line between small and large work. */
const SMALL_OPERATIONS = 1e9;
const APPROVAL_PAUSE_MS = 3000;

const onBroken = () => postMessage({ broken: true });
const onEnd = (error) => (error.isFinal ? postMessage({ refusal: error.code }) : onBroken());

onmessage = ({ data: { token, threads, memory } }) => {
  const volunteer = { client: new Client(token), cache: new ShareCache(), memory, inHand: new Set() };
  const main = { pool: new Pool(threads, onBroken), show: report.show, setbacks: 0 };
  // The page goes on showing the large lease.
  const side = { pool: new Pool(1, onBroken), show: () => {}, setbacks: 0, room: undefined, isRunning: false };
  takeAnyWork(volunteer, main, side).catch(onEnd);
};

/** During a large lease, `side.room` has the bytes that it leaves for small work. */
async function takeAnyWork(volunteer, main, side) {
  for (let wait = 0; ; wait = LONG_POLL_SECONDS) {
    const lease = await poll(volunteer.client, main, wait, { max_bytes: volunteer.memory });
    if (!lease) continue;
    await serve(lease, volunteer, main, (task) => {
      // A coordinator that sends no `operations` would ignore `max_operations`.
      if (!(lease.operations > SMALL_OPERATIONS)) return;
      side.room = volunteer.memory - task.bytes;
      if (!side.isRunning) takeSmallWork(volunteer, side).catch(onEnd);
    });
    side.room = undefined;
  }
}

/** A poll is not broken off when the large work ends, since a lease may be on its way in the answer. */
async function takeSmallWork(volunteer, side) {
  side.isRunning = true;
  while (side.room !== undefined) {
    const limits = { max_bytes: side.room, max_operations: SMALL_OPERATIONS };
    const lease = await poll(volunteer.client, side, SMALL_WORK_POLL_SECONDS, limits);
    if (lease) await serve(lease, volunteer, side);
  }
  side.isRunning = false;
}

/** Does the work, or hands it back and pauses. */
async function serve(lease, volunteer, loop, onStart) {
  const { client, cache } = volunteer;
  report.holding(lease.id, true);
  try {
    const task = validate(lease, volunteer.memory);
    onStart?.(task);
    report.add({ [await workOn(lease, task, volunteer, loop)]: 1 });
    report.show({ setback: undefined });
    loop.setbacks = 0;
  } catch (error) {
    if (error.isFinal) throw error;
    report.add({ [error.code === "result_rejected" ? "rejected" : "handed_back"]: 1 });
    report.show({ setback: error.message });
    await client.handBack(lease.id);
    loop.setbacks += 1;
  }
  report.holding(lease.id, false);
  report.show({ kept: { count: cache.count, bytes: cache.bytes } });
  loop.show({ step: "waiting", trouble: undefined });
  if (loop.setbacks > 0) await sleep(pauseMs(loop.setbacks, {}));
}

/** A lease, or nothing if none was granted. Waits through restarts of the coordinator, and for the owner's approval. */
async function poll(client, { show }, wait, limits) {
  // One key throughout, so that a lease whose answer was lost is found again.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  for (let failures = 0; ; ) {
    const started = performance.now();
    try {
      const lease = await client.lease(wait, limits, key);
      show({ step: "waiting", trouble: undefined });
      // A coordinator that answers at once must not set us spinning.
      if (!lease && wait > 0) await sleep(started + 1000 - performance.now());
      return lease;
    } catch (error) {
      if (error.isFinal) throw error;
      show(report.troubleWith(error));
      const pause = pauseMs(++failures, error);
      await sleep(error.code === "approval_pending" ? Math.min(pause, APPROVAL_PAUSE_MS) : pause);
      // A request that does not wait shows at once whether the trouble is over.
      wait = 0;
    }
  }
}
