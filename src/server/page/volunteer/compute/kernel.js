// One tile of a product: `{ a, b, rows, inner, columns, parts, modulus }`, with `a` and `b` row by row.
//
// Every type becomes a product of doubles. Complex rows of A and of the result are read as real ones of twice the
// length, and each entry of B as [[re, im], [-im, re]]. Two columns of residues share one double.

import { dotRows } from "./thin.js";

/** A multiple of the 4 rows and 3 columns that are summed at once, and of 2 for complex entries. */
const BLOCK = 240;
/** Up to this many real columns, packing A would cost more than it saves. */
const THIN_COLUMNS = 2;
const LANE = 2 ** 26;
/** So many products of bytes, and one residue, stay below LANE. */
const LANE_TERMS = 4 * BLOCK;

const left = new Float64Array(BLOCK * BLOCK);
const right = new Float64Array(BLOCK * BLOCK);
const sums = new Float64Array(BLOCK * BLOCK);

/** The result has the type of `a`. */
export function multiplyTile(tile) {
  const result = new tile.a.constructor(tile.rows * tile.columns * tile.parts);
  if (tile.columns * tile.parts <= THIN_COLUMNS) multiplyThin(tile, result);
  else multiplyBlocked(tile, result);
  return result;
}

function multiplyThin(tile, result) {
  const { a, rows, inner, columns, parts, modulus } = tile;
  const vector = new (modulus ? Int32Array : Float64Array)(inner * parts);
  const width = columns * parts;
  for (let column = 0; column < width; column++) {
    packColumn(tile, column, 0, vector.length, vector, 0);
    const dots = dotRows(a, rows, vector);
    for (let row = 0; row < rows; row++) result[row * width + column] = modulus ? dots[row] % modulus : dots[row];
  }
}

function multiplyBlocked(tile, result) {
  const { a, rows, inner, columns, parts, modulus } = tile;
  const length = inner * parts;
  const packedColumns = modulus ? Math.ceil(columns / 2) : columns * parts;
  const pack = modulus ? packPair : packColumn;
  const store = modulus ? storePairs : storeSums;
  for (let top = 0; top < rows; top += BLOCK) {
    for (let first = 0; first < packedColumns; first += BLOCK) {
      const height = Math.min(BLOCK, rows - top);
      const width = Math.min(BLOCK, packedColumns - first);
      for (let row = 0; row < height; row++) sums.fill(0, row * BLOCK, row * BLOCK + width);
      for (let from = 0; from < length; from += BLOCK) {
        const depth = Math.min(BLOCK, length - from);
        for (let row = 0; row < height; row++) {
          const start = (top + row) * length + from;
          left.set(a.subarray(start, start + depth), row * BLOCK);
        }
        for (let column = 0; column < width; column++) pack(tile, first + column, from, depth, right, column * BLOCK);
        addProducts(height, width, depth);
        if (modulus && (from + depth === length || (from + depth) % LANE_TERMS === 0)) reduce(height, width, modulus);
      }
      for (let row = 0; row < height; row++) store(tile, result, top + row, first, row * BLOCK, width);
    }
  }
}

/** Copies `depth` entries of one real column of B. */
function packColumn({ b, columns, parts }, column, from, depth, target, at) {
  if (parts === 1) {
    for (let k = 0; k < depth; k++) target[at + k] = b[(from + k) * columns + column];
    return;
  }
  const sign = column & 1 ? 1 : -1;
  for (let k = 0; k < depth; k += 2) {
    target[at + k] = b[(from + k) * columns + column];
    target[at + k + 1] = sign * b[(from + k) * columns + (column ^ 1)];
  }
}

function packPair({ b, columns }, pair, from, depth, target, at) {
  const low = 2 * pair;
  const high = Math.min(2 * pair + 1, columns - 1);
  for (let k = 0; k < depth; k++) {
    const row = (from + k) * columns;
    target[at + k] = b[row + low] + LANE * b[row + high];
  }
}

/** Past `height` and `width` it sums leftovers that nobody reads. */
function addProducts(height, width, depth) {
  for (let column = 0; column < width; column += 3) {
    for (let row = 0; row < height; row += 4) addTwelveDots(row * BLOCK, column * BLOCK, depth, row * BLOCK + column);
  }
}

/** The sums and their operands just fill the registers. `| 0` spares the checks for overflow. */
function addTwelveDots(i, j, depth, at) {
  let s00 = 0, s01 = 0, s02 = 0, s10 = 0, s11 = 0, s12 = 0, s20 = 0, s21 = 0, s22 = 0, s30 = 0, s31 = 0, s32 = 0;
  for (const end = i + depth; i < end; i++, j = (j + 1) | 0) {
    const b0 = right[j], b1 = right[(j + BLOCK) | 0], b2 = right[(j + 2 * BLOCK) | 0];
    let a = left[i];
    s00 += a * b0; s01 += a * b1; s02 += a * b2;
    a = left[(i + BLOCK) | 0];
    s10 += a * b0; s11 += a * b1; s12 += a * b2;
    a = left[(i + 2 * BLOCK) | 0];
    s20 += a * b0; s21 += a * b1; s22 += a * b2;
    a = left[(i + 3 * BLOCK) | 0];
    s30 += a * b0; s31 += a * b1; s32 += a * b2;
  }
  sums[at] += s00; sums[at + 1] += s01; sums[at + 2] += s02;
  at += BLOCK;
  sums[at] += s10; sums[at + 1] += s11; sums[at + 2] += s12;
  at += BLOCK;
  sums[at] += s20; sums[at + 1] += s21; sums[at + 2] += s22;
  at += BLOCK;
  sums[at] += s30; sums[at + 1] += s31; sums[at + 2] += s32;
}

function reduce(height, width, modulus) {
  for (let row = 0; row < height; row++) {
    for (let at = row * BLOCK; at < row * BLOCK + width; at++) {
      const high = (sums[at] / LANE) | 0;
      sums[at] = (((sums[at] - high * LANE) | 0) % modulus) + LANE * (high % modulus);
    }
  }
}

function storeSums({ columns, parts }, result, row, first, at, width) {
  result.set(sums.subarray(at, at + width), row * columns * parts + first);
}

function storePairs({ columns }, result, row, first, at, width) {
  for (let pair = 0; pair < width; pair++) {
    const column = 2 * (first + pair), high = (sums[at + pair] / LANE) | 0;
    result[row * columns + column] = sums[at + pair] - high * LANE;
    if (column + 1 < columns) result[row * columns + column + 1] = high;
  }
}
