// Downloads one side of a share straight into the memory that is multiplied, resuming after a break.

import { Failure } from "../client.js";
import { crc32 } from "./crc32.js";
import { describes, entryBytes } from "./npy.js";
import { persist } from "./retry.js";

/** A wrong checksum can be the wire's fault, so the file is fetched again, this many times in all. */
const WHOLE_ATTEMPTS = 3;

/** The bytes of a file that came inside its lease, or nothing. */
function inlineBytes({ base64, bytes }) {
  try {
    const text = atob(base64 ?? "");
    return text.length === bytes ? new Uint8Array(bytes).map((_, at) => text.charCodeAt(at)) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Fills `arrays`, one after another, with the entries of a lease's `file`.
 * A file that came inside its lease is downloaded only if it is damaged.
 */
export async function download(client, file, arrays, { signal, onBytes, onTrouble }) {
  const header = new Uint8Array(file.bytes - entryBytes(file));
  const targets = [header, ...arrays.map((array) => new Uint8Array(array.buffer))];
  let incoming;
  let furthest = 0;
  const fetchRest = async (onProgress) => {
    if (incoming.received === file.bytes) return;
    await client.download(file.url, incoming.received, signal, (piece, offset) => {
      if (offset === 0) incoming = new Incoming(targets);
      incoming.take(piece);
      if (incoming.received > furthest) onProgress();
      furthest = Math.max(furthest, incoming.received);
      onBytes(piece.length, incoming.received / file.bytes);
    });
    if (incoming.received < file.bytes) throw new Failure("a download was cut short");
  };

  for (let attempt = 0; attempt < WHOLE_ATTEMPTS; attempt++) {
    incoming = new Incoming(targets);
    const inline = attempt === 0 && inlineBytes(file);
    if (inline) {
      incoming.take(inline);
      onBytes(inline.length, 1);
    }
    await persist(fetchRest, signal, onTrouble);
    if (incoming.checksum !== file.crc32) continue;
    if (!describes(header, file)) throw new Error("a share is not what its lease says");
    return;
  }
  throw new Error("a share does not match its checksum");
}

class Incoming {
  received = 0;
  checksum = 0;
  #empty;

  constructor(targets) {
    this.#empty = [...targets].reverse();
  }

  take(piece) {
    this.checksum = crc32(piece, this.checksum);
    this.received += piece.length;
    while (piece.length > 0) {
      const target = this.#empty.pop();
      if (!target) throw new Error("a share is longer than its lease says");
      target.set(piece.subarray(0, target.length));
      if (piece.length < target.length) this.#empty.push(target.subarray(piece.length));
      piece = piece.subarray(target.length);
    }
  }
}
