// What leases ask to be multiplied, once it has been found to make sense. Nothing is allocated before this.

import { nameOf } from "./cache.js";
import { bytesFor } from "./memory.js";
import { MAX_HEADER_BYTES, TYPES, entryBytes } from "./npy.js";

const UNFIT = "the shapes or types in the lease do not fit together";

const isBetween = (least, value, most) => Number.isSafeInteger(value) && least <= value && value <= most;

/** A task for each of the leases that came in one answer. */
export function validate(leases, memory) {
  const tasks = leases.map(taskOf);
  const [{ shareName }, ...others] = tasks;
  if (!others.every((other) => shareName && other.shareName === shareName)) throw new Error(UNFIT);
  if (bytesFor(tasks) > memory) throw new Error("the share needs more memory than this tab offers");
  return tasks;
}

/** Analog work has one plane. */
function taskOf({ a, b, result, moduli }) {
  const type = TYPES.get(a.dtype);
  const stack = moduli ? [moduli.length] : [];
  const [rows, inner] = a.shape.slice(-2);
  const columns = b.shape.at(-1);
  const has = (file, shape) => file.dtype === a.dtype && String(file.shape) === String([...stack, ...shape]);
  const fits =
    type &&
    (a.dtype === "uint8") === Boolean(moduli) &&
    (moduli ?? []).every((modulus) => isBetween(2, modulus, 255)) &&
    [...a.shape, ...b.shape, ...result.shape].every((length) => isBetween(1, length, Infinity)) &&
    has(a, [rows, inner]) &&
    has(b, [inner, columns]) &&
    has(result, [rows, columns]) &&
    [a, b].every((file) => isBetween(1, file.bytes - entryBytes(file), MAX_HEADER_BYTES));
  if (!fits) throw new Error(UNFIT);

  const shareBytes = entryBytes(a);
  const bytes = shareBytes + entryBytes(b) + entryBytes(result);
  const planes = moduli?.length ?? 1;
  const operations = 2 * planes * rows * inner * columns * type.parts ** 2;
  return { type, moduli, planes, rows, inner, columns, bytes, operations, shareName: nameOf(a), shareBytes };
}
