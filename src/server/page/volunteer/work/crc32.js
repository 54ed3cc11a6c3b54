// zlib's checksum, eight bytes at a time.

const POLYNOMIAL = 0xedb88320;

/** Entry 256 n + byte is the remainder of that byte followed by n zeros. */
const table = new Int32Array(8 * 256);
for (let at = 0; at < table.length; at++) {
  let remainder = at < 256 ? at : table[at - 256];
  for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? POLYNOMIAL : 0);
  table[at] = remainder;
}

/** `earlier` is the checksum of what came before these bytes. */
export function crc32(bytes, earlier = 0) {
  const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const length = bytes.length;
  let crc = ~earlier;
  let at = 0;
  for (; at + 8 <= length; at += 8) {
    const low = crc ^ words.getInt32(at, true), high = words.getInt32(at + 4, true);
    crc =
      table[1792 + (low & 255)] ^ table[1536 + ((low >>> 8) & 255)] ^
      table[1280 + ((low >>> 16) & 255)] ^ table[1024 + (low >>> 24)] ^
      table[768 + (high & 255)] ^ table[512 + ((high >>> 8) & 255)] ^
      table[256 + ((high >>> 16) & 255)] ^ table[high >>> 24];
  }
  for (; at < length; at++) crc = (crc >>> 8) ^ table[(crc ^ bytes[at]) & 255];
  return ~crc >>> 0;
}
