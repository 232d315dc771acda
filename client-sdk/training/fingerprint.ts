import type { Dataset } from '../../shared/data/dataset.js';
import { hashKeys } from '../../shared/math/random.js';

/** 64 bits that tell changed rows from the same ones. It never leaves the device, so it need not resist forgery. */
export function fingerprintOf({ rows, inputs, labels, groups, groupNames = [], rowIds = [] }: Dataset): string {
  let [a, b] = [1, 2].map((salt) => hashKeys([rows, ...groupNames, ...rowIds], salt));
  for (const array of [inputs, labels, groups ?? new Int32Array(0)]) {
    const words = new Int32Array(array.buffer, array.byteOffset, array.length);
    for (let i = 0; i < words.length; i++) {
      a = Math.imul(a ^ words[i], 0x85ebca6b);
      a ^= a >>> 15;
      b = Math.imul(b + words[i], 0xc2b2ae35);
      b ^= b >>> 13;
    }
  }
  return `${a >>> 0}-${b >>> 0}`;
}
