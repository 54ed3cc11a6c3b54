// Shares of stored matrices, kept for the next product.

export class ShareCache {
  /** The least recently used comes first. */
  #shares = new Map();

  get count() {
    return this.#shares.size;
  }

  get bytes() {
    return [...this.#shares.values()].reduce((sum, share) => sum + share.bytes, 0);
  }

  /** Removes the share that this file of a lease names, and returns its bands if it was here. */
  take({ cache_key: key, crc32, dtype, shape }) {
    const share = this.#shares.get(key);
    this.#shares.delete(key);
    return share?.description === String([crc32, dtype, shape]) ? share.bands : undefined;
  }

  put({ cache_key: key, crc32, dtype, shape, bytes }, bands) {
    if (key) this.#shares.set(key, { description: String([crc32, dtype, shape]), bytes, bands });
  }

  shrinkTo(bytes) {
    for (const key of this.#shares.keys()) {
      if (this.bytes <= bytes) return;
      this.#shares.delete(key);
    }
  }
}
