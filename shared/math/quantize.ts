import type { Random } from './random.js';
import { simdFor } from './vectors.js';

export type Bits = 8 | 16;

/** This many numbers share one scale, a power of two. Rounded values are then exact in float32. */
const BLOCK = 128;
const LEAST_EXPONENT = -126;

/** A vector as whole numbers, and for each block the exponent of their unit. */
export interface PackedVector {
  readonly integers: Int8Array | Int16Array;
  readonly exponents: Int8Array;
}

export function blocksOf(length: number): number {
  return Math.ceil(length / BLOCK);
}

/** The finest unit in which the block fits; NaN or infinite where the block is not finite. */
function exponentOf(vector: Float32Array, start: number, end: number, bits: Bits): number {
  let most = 0;
  for (let i = start; i < end; i++) most = Math.max(most, Math.abs(vector[i]));
  const integers = 2 ** (bits - 1) - 1;
  const exponent = Math.max(LEAST_EXPONENT, Math.ceil(Math.log2(most / integers)) - 1);
  return most <= integers * 2 ** exponent ? exponent : exponent + 1;
}

/**
 * Rounds each number up or down at random, so that its expected value stays. What is not finite stays so. `rounded` may
 * be the vector itself.
 */
export function quantize(
  vector: Float32Array,
  bits: Bits,
  random: Random,
  rounded: Float32Array = new Float32Array(vector.length),
): Float32Array {
  for (let start = 0; start < vector.length; start += BLOCK) {
    const end = Math.min(vector.length, start + BLOCK);
    const unit = 2 ** exponentOf(vector, start, end, bits);
    const perUnit = 1 / unit;
    for (let i = start; i < end; i++) rounded[i] = unit * Math.floor(vector[i] * perUnit + random.uniform());
  }
  return rounded;
}

/** Without loss, or not at all: only what `roundTo` has made is sure to fit. */
export function packQuantized(vector: Float32Array, bits: Bits): PackedVector | undefined {
  let integers: PackedVector['integers'] | undefined;
  const exponents = new Int8Array(blocksOf(vector.length));
  for (let start = 0; start < vector.length; start += BLOCK) {
    const end = Math.min(vector.length, start + BLOCK);
    const exponent = exponentOf(vector, start, end, bits);
    const perUnit = 2 ** -exponent;
    for (let i = start; i < end; i++) if (!Number.isInteger(vector[i] * perUnit)) return undefined;
    integers ??= new (bits === 8 ? Int8Array : Int16Array)(vector.length);
    for (let i = start; i < end; i++) integers[i] = vector[i] * perUnit;
    exponents[start / BLOCK] = exponent;
  }
  return integers && { integers: integers, exponents };
}

export function dequantize(
  { integers: steps, exponents }: PackedVector,
  vector: Float32Array = new Float32Array(steps.length),
): Float32Array {
  const simd = simdFor(vector.length);
  simd?.dequantize(steps, exponents, vector);
  for (let start = simd ? vector.length : 0; start < vector.length; start += BLOCK) {
    const unit = 2 ** exponents[start / BLOCK];
    for (let i = start, end = Math.min(vector.length, start + BLOCK); i < end; i++) vector[i] = unit * steps[i];
  }
  return vector;
}
