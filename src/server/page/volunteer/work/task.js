// One lease, from download to upload, with heartbeats alongside.

import { download } from "./download.js";
import { newFile } from "./npy.js";
import * as report from "./report.js";
import { persist, sleep } from "./retry.js";

/** Says whether the result was `accepted` or `not_needed`. */
export async function workOn(lease, task, volunteer, loop) {
  const { client, cache } = volunteer;
  const wanted = new AbortController();
  const { signal } = wanted;
  keepAlive(client, lease, wanted);
  const release = await reserve(volunteer, task.bytes);
  try {
    const file = await multiply(lease, task, volunteer, loop, signal);
    loop.show({ step: "uploading", progress: undefined });
    const onTrouble = (error) => loop.show(report.troubleWith(error));
    const status = await persist(() => client.upload(lease.result.url, file, signal), signal, onTrouble);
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
    release();
  }
}

const freeBytes = ({ memory, inHand }) => [...inHand].reduce((free, { bytes }) => free - bytes, memory);

/** Waits until the other lease in hand leaves this much memory. Returns a function that gives it back. */
async function reserve(volunteer, bytes) {
  const { inHand } = volunteer;
  if (bytes > freeBytes(volunteer)) await Promise.all([...inHand].map(({ ended }) => ended));
  const reservation = { bytes };
  inHand.add(reservation);
  let end;
  reservation.ended = new Promise((resolve) => (end = resolve));
  return () => {
    inHand.delete(reservation);
    end();
  };
}

/** The result's file. */
async function multiply(lease, task, volunteer, { pool, show }, signal) {
  const { client, cache } = volunteer;
  const fetchInto = (file, arrays, signal) => {
    const onBytes = (downloaded, progress) => {
      report.add({ downloaded });
      show({ progress });
    };
    return download(client, file, arrays, { signal, onBytes, onTrouble: (error) => show(report.troubleWith(error)) });
  };
  const { rows, inner, columns } = task;
  show({ step: "downloading", shape: [rows, inner, columns], progress: 0 });

  let bands = cache.take(lease.a);
  cache.shrinkTo(freeBytes(volunteer));
  if (!bands) {
    bands = pool.allocateBands(task);
    // A stored matrix's share is worth having for the next product, even if this one is no longer wanted.
    await fetchInto(lease.a, bands.map((band) => band.entries), lease.a.cache_key ? undefined : signal);
  }
  try {
    const b = new task.type.Scalars(task.planes * inner * columns * task.type.parts);
    await fetchInto(lease.b, [b], signal);

    show({ step: "multiplying", progress: 0 });
    const { file, entries } = newFile(lease.result);
    await pool.multiply(task, { bands, b, result: entries }, signal, (progress) => show({ progress }));
    return file;
  } finally {
    // Bands are lent to one thread at a time, so until now another lease has had to fetch a copy of its own.
    cache.put(lease.a, bands);
  }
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
