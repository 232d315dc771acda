import { concatBytes } from '../../shared/files.js';

export function idxFile(sizes: readonly number[], rows: readonly Uint8Array[]): Uint8Array {
  const header = sizes.flatMap((size) => [24, 16, 8, 0].map((shift) => size >>> shift));
  return concatBytes([Uint8Array.of(0, 0, 8, sizes.length, ...header), ...rows]);
}
