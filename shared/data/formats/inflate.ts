const CRC_TABLE: Int32Array = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

/** Deflate expands about a thousand times at most, so a slice of this size never fills the memory. */
const SLICE_BYTES = 2 ** 14;

/** The CRC-32 and length that gzip and zip store with their content. fflate checks neither. */
export class Checksum {
  crc = 0;
  length = 0;

  add(bytes: Uint8Array): void {
    let crc = ~this.crc;
    for (let i = 0; i < bytes.length; i++) crc = CRC_TABLE[(crc ^ bytes[i]) & 255] ^ (crc >>> 8);
    this.crc = ~crc >>> 0;
    this.length += bytes.length;
  }
}

/** Cuts compressed bytes into slices that are safe to inflate at once. */
export function* slices(bytes: Uint8Array): Generator<Uint8Array> {
  for (let start = 0; start < bytes.length; start += SLICE_BYTES) yield bytes.subarray(start, start + SLICE_BYTES);
}
