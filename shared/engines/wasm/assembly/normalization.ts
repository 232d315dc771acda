// Both Jacobians here are symmetric, so one kernel pushes a tangent forward and pulls an adjoint back.

import { shiftedExp } from './activations';
import { addScalarTo, laneMask } from './simd';

@inline
function at(array: usize, offset: usize): f64 {
  return <f64>load<f32>(array + offset);
}

@inline
function totalOf(lanes: v128): f64 {
  const pairs = f64x2.add(f64x2.promote_low_f32x4(lanes), f64x2.promote_low_f32x4(v128.shuffle<f64>(lanes, lanes, 1, 1)));
  return f64x2.extract_lane(pairs, 0) + f64x2.extract_lane(pairs, 1);
}

function sum(a: usize, width: usize): f64 {
  let total: f64 = 0;
  for (let j: usize = 0; j < width << 2; j += 4) total += at(a, j);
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
    const mean = sum(x, width) / <f64>width;
    for (let j: usize = 0; j < step; j += 4) store<f32>(y + j, <f32>(at(x, j) - mean));
    const scale = <f32>(1 / sqrt(dot(y, y, width) / <f64>width + epsilon));
    for (let j: usize = 0; j < step; j += 4) store<f32>(y + j, load<f32>(y + j) * scale);
    store<f32>(scales, scale);
  }
}

/** to += J u, where J u = scale (u - mean(u) - y mean(y u)). */
export function addNormalizeJvp(to: usize, u: usize, y: usize, scales: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, to += step, u += step, y += step, scales += 4) {
    const scale = at(scales, 0), mean = sum(u, width) / <f64>width, overlap = dot(y, u, width) / <f64>width;
    for (let j: usize = 0; j < step; j += 4) addScalarTo(to + j, <f32>(scale * (at(u, j) - mean - at(y, j) * overlap)));
  }
}

/** to += R{J} dy, where R{scale} = -scale^2 mean(y rx). */
export function addNormalizeCurvature(
  to: usize, dy: usize, y: usize, ry: usize, rx: usize, scales: usize, rows: usize, width: usize,
): void {
  const n = <f64>width;
  for (const step = width << 2; rows > 0; rows--, to += step, dy += step, y += step, ry += step, rx += step, scales += 4) {
    const scale = at(scales, 0), scaleTangent = (-scale * scale * dot(y, rx, width)) / n;
    const mean = sum(dy, width) / n, overlap = dot(y, dy, width) / n, tangentOverlap = dot(ry, dy, width) / n;
    for (let j: usize = 0; j < step; j += 4) {
      const fromScale = scaleTangent * (at(dy, j) - mean - at(y, j) * overlap);
      addScalarTo(to + j, <f32>(fromScale - scale * (at(ry, j) * overlap + at(y, j) * tangentOverlap)));
    }
  }
}

export function softmax(y: usize, x: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, y += step, x += step) {
    let largest = load<f32>(x);
    for (let j: usize = 4; j < step; j += 4) largest = max(largest, load<f32>(x + j));
    for (let j: usize = 0; j < step; j += 16) {
      v128.store(y + j, shiftedExp(f32x4.sub(v128.load(x + j), f32x4.splat(largest)), 0));
    }
    const share = <f32>(1 / sum(y, width));
    for (let j: usize = 0; j < step; j += 4) store<f32>(y + j, load<f32>(y + j) * share);
  }
}

/** to += J u, where J u = y (u - y . u). */
export function addSoftmaxJvp(to: usize, u: usize, y: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, to += step, u += step, y += step) {
    const overlap = dot(y, u, width);
    for (let j: usize = 0; j < step; j += 4) addScalarTo(to + j, <f32>(at(y, j) * (at(u, j) - overlap)));
  }
}

/** to += R{J} dy. */
export function addSoftmaxCurvature(to: usize, dy: usize, y: usize, ry: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, to += step, dy += step, y += step, ry += step) {
    const overlap = dot(y, dy, width), tangentOverlap = dot(ry, dy, width);
    for (let j: usize = 0; j < step; j += 4) {
      addScalarTo(to + j, <f32>(at(ry, j) * (at(dy, j) - overlap) - at(y, j) * tangentOverlap));
    }
  }
}
