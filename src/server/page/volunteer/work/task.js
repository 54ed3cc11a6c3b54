// One lease, from download to upload, with heartbeats alongside.

import { download } from "./download.js";
import { newFile } from "./npy.js";
import * as report from "./report.js";
import { persist, sleep } from "./retry.js";
import { validate } from "./validate.js";

/** Says whether the result was `accepted` or `not_needed`. */
export async function workOn(lease, volunteer) {
  const { client, cache } = volunteer;
  const task = validate(lease, volunteer.memory);
  const wanted = new AbortController();
  const { signal } = wanted;
  keepAlive(client, lease, wanted);
  try {
    const file = await multiply(lease, task, volunteer, signal);
    report.show({ step: "uploading", progress: undefined });
    const status = await persist(() => client.upload(lease.result.url, file, signal), signal, report.trouble);
    report.add({ uploaded: file.length, operations: task.operations });
    return status;
  } catch (error) {
    if (error.isUnwanted) return "not_needed";
    // The copy in memory may be what was wrong.
    if (error.code === "result_rejected") cache.take(lease.a);
    // The browser grants less than was chosen, so such shares are not asked for again.
    if (error instanceof RangeError) volunteer.memory = task.bytes - 1;
    throw error;
  } finally {
    wanted.abort();
  }
}

/** The result's file. */
async function multiply(lease, task, { client, pool, cache, memory }, signal) {
  const fetchInto = (file, arrays, signal) => {
    const onBytes = (downloaded, progress) => {
      report.add({ downloaded });
      report.show({ progress });
    };
    return download(client, file, arrays, { signal, onBytes, onTrouble: report.trouble });
  };
  const { rows, inner, columns } = task;
  report.show({ step: "downloading", shape: [rows, inner, columns], progress: 0 });

  let bands = cache.take(lease.a);
  cache.shrinkTo(memory - task.bytes);
  if (!bands) {
    bands = pool.allocateBands(task);
    // A stored matrix's share is worth having for the next product, even if this one is no longer wanted.
    await fetchInto(lease.a, bands.map((band) => band.entries), lease.a.cache_key ? undefined : signal);
  }
  cache.put(lease.a, bands);
  const b = new task.type.Scalars(task.planes * inner * columns * task.type.parts);
  await fetchInto(lease.b, [b], signal);

  report.show({ step: "multiplying", progress: 0 });
  const { file, entries } = newFile(lease.result);
  await pool.multiply(task, { bands, b, result: entries }, signal, (progress) => report.show({ progress }));
  return file;
}

/** Aborts `wanted` when there is no point in going on, and ends when that is aborted. */
async function keepAlive(client, lease, wanted) {
  const periodMs = (1000 * Math.min(Math.max(lease.expires_in_seconds, 1), 90)) / 3;
  for (;;) {
    await sleep(periodMs, wanted.signal);
    if (wanted.signal.aborted) return;
    // A lease that has run out is still worth finishing, and other trouble may pass.
    await client.heartbeat(lease.id, wanted.signal).catch((error) => {
      if (error.isUnwanted || error.isFinal) wanted.abort(error);
    });
  }
}
