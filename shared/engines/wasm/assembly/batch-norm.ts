// The passes of batch normalization and the activation that follows it. ../extended/batch-norm.ts derives them, and
// fills the table of coefficients. The activation's input z is computed anew in each pass, and never stored.

import { add, all, mul, sub } from './activations';
import { addTo, madd, storeLanes } from './simd';
import { hardSwish, hardSwishDerivative, hardSwishSecondDerivative } from './smooth-functions';

// The table has one vector of each column for every four channels, in the order that the step has too.
const MEAN = 0, GAIN = 16, SHIFT = 32, R_GAIN = 48, R_SHIFT = 64;
const SLOPE = 80, OFFSET = 96, R_SLOPE = 112, R_OFFSET = 128;
const SUM = 144, MOMENT = 160, R_SUM = 176, R_MOMENT = 192;
const ENTRY: usize = 208;

const enum Activation { None, Rectifier, HardSwish }

@inline
function centred(x: usize, entry: usize): v128 {
  return sub(v128.load(x), v128.load(entry, MEAN));
}

@inline
function normalized(c: v128, entry: usize): v128 {
  return madd(v128.load(entry, SHIFT), c, v128.load(entry, GAIN));
}

@inline
function normalizedTangent(c: v128, rx: v128, entry: usize): v128 {
  return madd(madd(v128.load(entry, R_SHIFT), c, v128.load(entry, R_GAIN)), rx, v128.load(entry, GAIN));
}

/** A cap of infinity must come as NaN, which nothing reaches. */
@inline
function derivative(activation: Activation, z: v128, leaks: v128, caps: v128, one: v128): v128 {
  if (activation == Activation.None) return one;
  if (activation == Activation.HardSwish) return hardSwishDerivative(z);
  return v128.andnot(v128.bitselect(leaks, one, f32x4.le(z, all(0))), f32x4.ge(z, caps));
}

@inline
function addLanes(to: usize, value: v128, bytesLeft: usize): void {
  storeLanes(to, add(v128.load(to), value), bytesLeft >> 2);
}

export function batchNormForward(
  table: usize, rows: usize, width: usize, activation: Activation, leak: f32, cap: f32, x: usize, y: usize,
): void {
  const zero = all(0), leaks = all(leak), caps = all(cap);
  for (width <<= 2; rows > 0; rows--, x += width, y += width) {
    for (let j: usize = 0, entry = table; j < width; j += 16, entry += ENTRY) {
      let z = normalized(centred(x + j, entry), entry);
      if (activation == Activation.Rectifier) {
        const above = f32x4.pmin(f32x4.pmax(z, zero), caps);
        z = leak == 0 ? above : madd(above, leaks, f32x4.pmin(z, zero));
      } else if (activation == Activation.HardSwish) {
        z = hardSwish(z);
      }
      v128.store(y + j, z);
    }
  }
}

export function batchNormTangent(
  table: usize, rows: usize, width: usize, activation: Activation, leak: f32, cap: f32, x: usize, rx: usize, ry: usize,
): void {
  const one = all(1), leaks = all(leak), caps = all(isFinite(cap) ? cap : NaN);
  width <<= 2;
  for (let row: usize = 0, end = rows * width; row < end; row += width) {
    for (let i = row, entry = table; i < row + width; i += 16, entry += ENTRY) {
      const c = centred(x + i, entry);
      const rz = normalizedTangent(c, rx ? v128.load(rx + i) : all(0), entry);
      v128.store(ry + i, mul(rz, derivative(activation, normalized(c, entry), leaks, caps, one)));
    }
  }
}

export function batchNormMoments(table: usize, rows: usize, width: usize, x: usize, rx: usize): void {
  width <<= 2;
  for (let row: usize = 0, end = rows * width; row < end; row += width) {
    for (let i = row, entry = table; i < row + width; i += 16, entry += ENTRY) {
      const c = centred(x + i, entry), u = rx ? v128.load(rx + i) : c;
      addTo(entry + SUM, u);
      addTo(entry + MOMENT, mul(u, c));
    }
  }
}

export function batchNormGradient(
  table: usize, rows: usize, width: usize, activation: Activation, leak: f32, cap: f32,
  sums: bool, x: usize, dy: usize, dx: usize,
): void {
  const one = all(1), leaks = all(leak), caps = all(isFinite(cap) ? cap : NaN);
  width <<= 2;
  for (let row: usize = 0, end = rows * width; row < end; row += width) {
    for (let i = row, entry = table, rowEnd = row + width; i < rowEnd; i += 16, entry += ENTRY) {
      const c = centred(x + i, entry);
      const dz = mul(v128.load(dy + i), derivative(activation, normalized(c, entry), leaks, caps, one));
      if (sums) {
        addTo(entry + SUM, dz);
        addTo(entry + MOMENT, mul(dz, c));
      }
      if (!dx) continue;
      const result = madd(madd(v128.load(entry, OFFSET), c, v128.load(entry, SLOPE)), dz, v128.load(entry, GAIN));
      if (dx == dy) storeLanes(dx + i, result, (rowEnd - i) >> 2);
      else addLanes(dx + i, result, rowEnd - i);
    }
  }
}

export function batchNormHvp(
  table: usize, rows: usize, width: usize, activation: Activation, leak: f32, cap: f32,
  sums: bool, x: usize, rx: usize, dy: usize, rdy: usize, dx: usize, rdx: usize,
): void {
  const one = all(1), leaks = all(leak), caps = all(isFinite(cap) ? cap : NaN);
  width <<= 2;
  for (let row: usize = 0, end = rows * width; row < end; row += width) {
    for (let i = row, entry = table, rowEnd = row + width; i < rowEnd; i += 16, entry += ENTRY) {
      const c = centred(x + i, entry), z = normalized(c, entry), u = rx ? v128.load(rx + i) : all(0);
      const first = derivative(activation, z, leaks, caps, one), adjoint = v128.load(dy + i);
      const dz = mul(adjoint, first);
      let rdz = mul(v128.load(rdy + i), first);
      if (activation == Activation.HardSwish) {
        rdz = madd(rdz, mul(adjoint, hardSwishSecondDerivative(z)), normalizedTangent(c, u, entry));
      }
      if (sums) {
        addTo(entry + SUM, dz);
        addTo(entry + MOMENT, mul(dz, c));
        addTo(entry + R_SUM, rdz);
        addTo(entry + R_MOMENT, madd(mul(rdz, c), dz, u));
      }
      if (!rdx) continue;
      const gain = v128.load(entry, GAIN), slope = v128.load(entry, SLOPE);
      const fromStatistics = madd(madd(v128.load(entry, R_OFFSET), c, v128.load(entry, R_SLOPE)), u, slope);
      const tangent = madd(madd(fromStatistics, dz, v128.load(entry, R_GAIN)), rdz, gain);
      if (rdx == rdy) storeLanes(rdx + i, tangent, (rowEnd - i) >> 2);
      else addLanes(rdx + i, tangent, rowEnd - i);
      if (!dx) continue;
      const result = madd(madd(v128.load(entry, OFFSET), c, slope), dz, gain);
      if (dx == dy) storeLanes(dx + i, result, (rowEnd - i) >> 2);
      else addLanes(dx + i, result, rowEnd - i);
    }
  }
}
