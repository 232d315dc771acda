import { randomBytes } from 'node:crypto';
import { encode, flatten } from '../shared/protocol/codec.js';

/** From this length on, a vector's bytes are a segment of their own, and MessagePack states their length in four bytes. */
export const SHARED_BYTES: number = 2 ** 16;
const BIN_32 = 0xc6;
/** Stands for a long vector while the rest of a value is encoded. It never leaves the process. */
const PLACEHOLDER: Uint8Array = randomBytes(16);
const ENCODED_PLACEHOLDER: Uint8Array = encode(PLACEHOLDER);

export interface FlatVector {
  readonly bytes: Uint8Array;
}

/**
 * The bytes of `encode(value, quantized)` in segments, of which a long vector's is not copied. Lists are left alone, so a
 * briefing's many tensors are one segment.
 */
export function encodeInSegments(
  value: unknown,
  quantized = false,
  flattenVector = (vector: Float32Array): FlatVector => flatten(vector, quantized) as FlatVector,
): Uint8Array[] {
  const long: Uint8Array[] = [];
  const withPlaceholders = (entry: unknown): unknown => {
    if (entry instanceof Float32Array && entry.byteLength >= SHARED_BYTES) {
      const flat = flattenVector(entry);
      if (flat.bytes.length < SHARED_BYTES) return flat;
      long.push(flat.bytes);
      return { ...flat, bytes: PLACEHOLDER };
    }
    if (typeof entry !== 'object' || entry === null || Array.isArray(entry) || ArrayBuffer.isView(entry)) return entry;
    return Object.fromEntries(Object.entries(entry).map(([key, inner]) => [key, withPlaceholders(inner)]));
  };
  const encoded = encode(withPlaceholders(value), quantized);
  let rest = Buffer.from(encoded.buffer, encoded.byteOffset, encoded.length);
  const segments = long.flatMap((bytes) => {
    const at = rest.indexOf(ENCODED_PLACEHOLDER);
    const header = Buffer.concat([rest.subarray(0, at), Uint8Array.of(BIN_32)], at + 5);
    header.writeUInt32BE(bytes.length, at + 1);
    rest = rest.subarray(at + ENCODED_PLACEHOLDER.length);
    return [header, bytes];
  });
  return rest.length > 0 ? [...segments, rest] : segments;
}
