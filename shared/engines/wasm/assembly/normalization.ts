// Both Jacobians here are symmetric, so one kernel pushes a tangent forward and pulls an adjoint back.

import { shiftedExp } from './activations';
import { highHalves, laneMask, lowHalves } from './simd';

/** Two floats as float64, in which differences are taken, since they may cancel. */
@inline
function pair(address: usize): v128 {
  return f64x2.promote_low_f32x4(v128.load64_zero(address));
}

@inline
function narrow(low: v128, high: v128): v128 {
  return lowHalves(f32x4.demote_f64x2_zero(low), f32x4.demote_f64x2_zero(high));
}

/** Adds at byte j of a row of `step` bytes, and leaves the next row alone. */
@inline
function addToRow(row: usize, j: usize, step: usize, value: v128): void {
  const sums = f32x4.add(v128.load(row + j), value);
  v128.store(row + j, j + 16 <= step ? sums : v128.bitselect(sums, v128.load(row + j), laneMask((step - j) >> 2)));
}

function scaleRow(y: usize, step: usize, factor: f32): void {
  for (let j: usize = 0; j < step; j += 16) v128.store(y + j, f32x4.mul(v128.load(y + j), f32x4.splat(factor)));
}

@inline
function totalOf(lanes: v128): f64 {
  const pairs = f64x2.add(f64x2.promote_low_f32x4(lanes), f64x2.promote_low_f32x4(v128.shuffle<f64>(lanes, lanes, 1, 1)));
  return f64x2.extract_lane(pairs, 0) + f64x2.extract_lane(pairs, 1);
}

/** In order, since another order would change the bits of stored runs. */
function sum(a: usize, width: usize): f64 {
  let total: f64 = 0;
  for (const end = a + ((width & ~1) << 2); a < end; a += 8) {
    const terms = pair(a);
    total = total + f64x2.extract_lane(terms, 0) + f64x2.extract_lane(terms, 1);
  }
  if (width & 1) total += <f64>load<f32>(a);
  return total;
}

function dot(a: usize, b: usize, width: usize): f64 {
  const whole = (width & ~3) << 2;
  let lanes = v128.and(f32x4.mul(v128.load(a + whole), v128.load(b + whole)), laneMask(width & 3));
  for (let j: usize = 0; j < whole; j += 16) lanes = f32x4.add(lanes, f32x4.mul(v128.load(a + j), v128.load(b + j)));
  return totalOf(lanes);
}

export function normalize(y: usize, scales: usize, x: usize, rows: usize, width: usize, epsilon: f64): void {
  for (const step = width << 2; rows > 0; rows--, y += step, x += step, scales += 4) {
    const mean = f64x2.splat(sum(x, width) / <f64>width);
    for (let j: usize = 0; j < step; j += 16) {
      v128.store(y + j, narrow(f64x2.sub(pair(x + j), mean), f64x2.sub(pair(x + j + 8), mean)));
    }
    const scale = <f32>(1 / sqrt(dot(y, y, width) / <f64>width + epsilon));
    scaleRow(y, step, scale);
    store<f32>(scales, scale);
  }
}

/** scale (u - mean - y overlap) */
@inline
function projected(u: usize, y: usize, scale: v128, mean: v128, overlap: v128): v128 {
  return f64x2.mul(scale, f64x2.sub(f64x2.sub(pair(u), mean), f64x2.mul(pair(y), overlap)));
}

/** to += J u, where J u = scale (u - mean(u) - y mean(y u)). */
export function addNormalizeJvp(to: usize, u: usize, y: usize, scales: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, to += step, u += step, y += step, scales += 4) {
    const mean = f64x2.splat(sum(u, width) / <f64>width), overlap = f64x2.splat(dot(y, u, width) / <f64>width);
    const scale = f64x2.splat(load<f32>(scales));
    for (let j: usize = 0; j < step; j += 16) {
      addToRow(to, j, step, narrow(projected(u + j, y + j, scale, mean, overlap), projected(u + j + 8, y + j + 8, scale, mean, overlap)));
    }
  }
}

/** R{y overlap} */
@inline
function overlapTangent(y: usize, ry: usize, overlap: v128, rOverlap: v128): v128 {
  return f64x2.add(f64x2.mul(pair(ry), overlap), f64x2.mul(pair(y), rOverlap));
}

/** to += R{J} dy, where R{scale} = -scale^2 mean(y rx). */
export function addNormalizeCurvature(
  to: usize, dy: usize, y: usize, ry: usize, rx: usize, scales: usize, rows: usize, width: usize,
): void {
  const n = <f64>width;
  for (const step = width << 2; rows > 0; rows--, to += step, dy += step, y += step, ry += step, rx += step, scales += 4) {
    const factor = <f64>load<f32>(scales), scale = f64x2.splat(factor);
    const rScale = f64x2.splat((-factor * factor * dot(y, rx, width)) / n), mean = f64x2.splat(sum(dy, width) / n);
    const overlap = f64x2.splat(dot(y, dy, width) / n), rOverlap = f64x2.splat(dot(ry, dy, width) / n);
    for (let j: usize = 0; j < step; j += 16) {
      const k = j + 8;
      addToRow(to, j, step, narrow(
        f64x2.sub(projected(dy + j, y + j, rScale, mean, overlap), f64x2.mul(scale, overlapTangent(y + j, ry + j, overlap, rOverlap))),
        f64x2.sub(projected(dy + k, y + k, rScale, mean, overlap), f64x2.mul(scale, overlapTangent(y + k, ry + k, overlap, rOverlap))),
      ));
    }
  }
}

/** It may pass over a NaN, which still reaches the whole row through its sum. */
function maximum(x: usize, width: usize): f32 {
  const whole = (width & ~3) << 2;
  let lanes = v128.bitselect(v128.load(x + whole), v128.load32_splat(x), laneMask(width & 3));
  for (let j: usize = 0; j < whole; j += 16) lanes = f32x4.pmax(lanes, v128.load(x + j));
  lanes = f32x4.pmax(lanes, highHalves(lanes, lanes));
  return max(f32x4.extract_lane(lanes, 0), f32x4.extract_lane(lanes, 1));
}

/** An input of -Infinity gets a share of exactly 0. */
export function softmax(y: usize, x: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, y += step, x += step) {
    const largest = f32x4.splat(maximum(x, width));
    for (let j: usize = 0; j < step; j += 16) v128.store(y + j, shiftedExp(f32x4.sub(v128.load(x + j), largest), 0));
    scaleRow(y, step, <f32>(1 / sum(y, width)));
  }
}

/** y (u - overlap) */
@inline
function weighted(u: usize, y: usize, overlap: v128): v128 {
  return f64x2.mul(pair(y), f64x2.sub(pair(u), overlap));
}

/** to += J u, where J u = y (u - y . u). */
export function addSoftmaxJvp(to: usize, u: usize, y: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, to += step, u += step, y += step) {
    const overlap = f64x2.splat(dot(y, u, width));
    for (let j: usize = 0; j < step; j += 16) {
      addToRow(to, j, step, narrow(weighted(u + j, y + j, overlap), weighted(u + j + 8, y + j + 8, overlap)));
    }
  }
}

/** to += R{J} dy. */
export function addSoftmaxCurvature(to: usize, dy: usize, y: usize, ry: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, to += step, dy += step, y += step, ry += step) {
    const overlap = f64x2.splat(dot(y, dy, width)), rOverlap = f64x2.splat(dot(ry, dy, width));
    for (let j: usize = 0; j < step; j += 16) {
      addToRow(to, j, step, narrow(
        f64x2.sub(weighted(dy + j, ry + j, overlap), f64x2.mul(pair(y + j), rOverlap)),
        f64x2.sub(weighted(dy + j + 8, ry + j + 8, overlap), f64x2.mul(pair(y + j + 8), rOverlap)),
      ));
    }
  }
}
