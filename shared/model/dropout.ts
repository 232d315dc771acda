import { hashKeys } from '../math/random.js';

export interface DropoutSite {
  readonly site: string;
  readonly rate: number;
}

/**
 * Writes the factors of inverted dropout, 0 or 1 / (1 - rate), for the batch's elements from `first` on.
 * Each is a function of (seed, site, element) alone, so every engine and every split of a batch draws the same mask.
 */
export function fillDropoutMask(mask: Float32Array, seed: number, { site, rate }: DropoutSite, first: number): void {
  const key = hashKeys([seed, 'dropout', site]) | 0;
  const threshold = Math.floor(rate * 2 ** 30);
  const scale = 1 / (1 - rate);
  for (let i = 0; i < mask.length; i++) {
    let bits = Math.imul(first + i, 0x9e3779b9) ^ key;
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    // The sign bit of the difference, since a branch here would be mispredicted half of the time.
    mask[i] = ((threshold - 1 - (bits >>> 2)) >>> 31) * scale;
  }
}
