// Tells the page what the loop is doing, a few times a second however much happens.

const PERIOD_MS = 100;

let view = {};
let counts = {};
let timer;

function flush() {
  postMessage({ view, counts });
  counts = {};
  timer = undefined;
}

/** Changes what is on show. */
export function show(changes) {
  Object.assign(view, changes);
  timer ??= setTimeout(flush, PERIOD_MS);
}

/** Adds to the totals. */
export function add(more) {
  for (const [name, count] of Object.entries(more)) counts[name] = (counts[name] ?? 0) + count;
  show({});
}

/** A failure that is being retried, or nothing once it has passed. */
export const trouble = (error) => show({ trouble: error && { message: error.message, code: error.code } });

/** The page hands this lease back if the tab closes, so it hears at once. */
export const holding = (leaseId) => postMessage({ holding: { leaseId } });
