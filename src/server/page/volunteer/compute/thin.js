// A matrix times a vector, reading the matrix once and where it lies.

/** Summing in stretches keeps the rounding error of long rows near a BLAS's, and sums of bytes within 32 bits. */
const STRETCH = 2048;

/** Each of the rows in `a` times `vector`. If that is an Int32Array of bytes, the answer is exact. */
export function dotRows(a, rows, vector) {
  const dots = new Float64Array(rows + 3);
  const length = vector.length;
  const addDots = vector instanceof Int32Array ? addFourOfBytes : addFourOfFloats;
  // Past the end, the last row stands in.
  const start = (row) => Math.min(row, rows - 1) * length;
  for (let row = 0; row < rows; row += 4) {
    for (let from = 0; from < length; from += STRETCH) {
      const end = Math.min(length, from + STRETCH);
      addDots(a, start(row), start(row + 1), start(row + 2), start(row + 3), vector, from, end, dots, row);
    }
  }
  return dots;
}

function addFourOfFloats(a, r0, r1, r2, r3, vector, from, end, dots, row) {
  let s0 = 0, s1 = 0, s2 = 0, s3 = 0;
  for (let k = from; k < end; k++) {
    const x = vector[k];
    s0 += a[r0 + k] * x; s1 += a[r1 + k] * x; s2 += a[r2 + k] * x; s3 += a[r3 + k] * x;
  }
  dots[row] += s0; dots[row + 1] += s1; dots[row + 2] += s2; dots[row + 3] += s3;
}

/** A function of its own, which the browser compiles to integer arithmetic that is twice as fast. */
function addFourOfBytes(a, r0, r1, r2, r3, vector, from, end, dots, row) {
  let s0 = 0, s1 = 0, s2 = 0, s3 = 0;
  for (let k = from; k < end; k++) {
    const x = vector[k];
    s0 = (s0 + Math.imul(a[r0 + k], x)) | 0;
    s1 = (s1 + Math.imul(a[r1 + k], x)) | 0;
    s2 = (s2 + Math.imul(a[r2 + k], x)) | 0;
    s3 = (s3 + Math.imul(a[r3 + k], x)) | 0;
  }
  dots[row] += s0; dots[row + 1] += s1; dots[row + 2] += s2; dots[row + 3] += s3;
}
