// Shares of stored matrices, kept for the next product. Leases with the same share have one copy of it.

/** Stands for the share that this file of a lease names. It is undefined if that share will not come again. */
export const nameOf = ({ cache_key: key, crc32, dtype, shape }) => key && JSON.stringify([key, crc32, dtype, shape]);

const sizeOf = (shares) => shares.reduce((sum, share) => sum + share.bytes, 0);

export class ShareCache {
  /** By name. The least recently used comes first. */
  #shares = new Map();

  get #loaded() {
    return [...this.#shares.values()].filter((share) => share.isLoaded);
  }

  get #idle() {
    return this.#loaded.filter((share) => share.users === 0);
  }

  get count() {
    return this.#loaded.length;
  }

  get bytes() {
    return sizeOf(this.#loaded);
  }

  get idleBytes() {
    return sizeOf(this.#idle);
  }

  /** Until the share is released, it is not dropped to make room. One that will not come again is never kept. */
  hold(file) {
    const name = nameOf(file);
    const share = this.#shares.get(name) ?? { name, key: file.cache_key, bytes: file.bytes, users: 0, isLoaded: false };
    this.#shares.delete(name);
    if (name) this.#shares.set(name, share);
    share.users += 1;
    return share;
  }

  /** The bands of a share that is held. `fetchBands` is called only if no other lease gets them. */
  async bandsOf(share, fetchBands) {
    share.bands = share.bands ? share.bands.catch(fetchBands) : fetchBands();
    const bands = await share.bands;
    share.isLoaded = true;
    return bands;
  }

  release(share) {
    share.users -= 1;
    if (share.users === 0 && !share.isLoaded) this.drop(share);
  }

  drop(share) {
    if (this.#shares.get(share.name) === share) this.#shares.delete(share.name);
  }

  /** Drops the shares whose keys `askForWanted` does not give. If that fails, all are kept. */
  async forgetUnwanted(askForWanted) {
    // A share that arrives after the question may be missing from the answer, so these are listed first.
    const shares = this.#loaded;
    if (shares.length === 0) return;
    const wanted = await askForWanted().catch(() => undefined);
    for (const share of shares) if (wanted && !wanted.includes(share.key)) this.drop(share);
  }

  /** Drops the least recently used of the shares that nobody holds, until those take no more than `bytes`. */
  shrinkTo(bytes) {
    for (const share of this.#idle) if (this.idleBytes > bytes) this.drop(share);
  }
}
