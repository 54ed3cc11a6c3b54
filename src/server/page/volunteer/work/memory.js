// Keeps the leases in hand within the memory that was chosen.

/** For these tasks together. A stored matrix's share counts once, however many of them have it. */
export function bytesFor(tasks) {
  const isCounted = ({ shareName }, at) => shareName && tasks.findIndex((task) => task.shareName === shareName) < at;
  return tasks.reduce((sum, task, at) => sum + task.bytes - (isCounted(task, at) ? task.shareBytes : 0), 0);
}

export class Memory {
  #reservations = new Set();
  /** Reservations are made in order, so that small ones cannot keep a large one waiting for ever. */
  #lastInLine = Promise.resolve();

  constructor(bytes) {
    this.bytes = bytes;
  }

  get #inHand() {
    return [...this.#reservations].flatMap(({ tasks }) => tasks);
  }

  /** Shares that no lease uses may fill this. */
  get free() {
    return this.bytes - bytesFor(this.#inHand);
  }

  /** Waits until the other leases in hand leave enough. Returns a function that gives it back. */
  reserve(tasks) {
    this.#lastInLine = this.#lastInLine.then(() => this.#reserveNext(tasks));
    return this.#lastInLine;
  }

  async #reserveNext(tasks) {
    while (this.#reservations.size > 0 && bytesFor([...this.#inHand, ...tasks]) > this.bytes) {
      await Promise.race([...this.#reservations].map(({ ended }) => ended));
    }
    let end;
    const reservation = { tasks, ended: new Promise((resolve) => (end = resolve)) };
    this.#reservations.add(reservation);
    return () => {
      this.#reservations.delete(reservation);
      end();
    };
  }
}
