// The smooth functions that the first binary lacks. Each pass computes the derivatives anew from x, which costs less
// than keeping them in memory.

import { add, all, div, horner, log1p, mul, shiftedExp, sub } from './activations';
import { addTo } from './simd';

// The order of SMOOTH_FUNCTIONS in shared/model/graph/operations.ts.
const enum Smooth { Gelu = 7, GeluTanh, HardSwish, Erf, Exp, Log, Sqrt, Rsqrt, Reciprocal }

/** pmax and pmin return their first argument when it is NaN. */
@inline
function clamp(x: v128, low: f32, high: f32): v128 {
  return f32x4.pmin(f32x4.pmax(x, all(low)), all(high));
}

@inline
export function hardSwish(x: v128): v128 {
  return mul(mul(f32x4.pmax(x, all(-3)), all(1.0 / 6)), clamp(add(x, all(3)), 0, 6));
}

@inline
export function hardSwishDerivative(x: v128): v128 {
  const inside = horner(all(1.0 / 3), x, 0.5);
  return v128.bitselect(all(1), v128.andnot(inside, f32x4.le(x, all(-3))), f32x4.ge(x, all(3)));
}

@inline
export function hardSwishSecondDerivative(x: v128): v128 {
  return v128.and(all(1.0 / 3), f32x4.lt(f32x4.abs(x), all(3)));
}

/** erfc(a) exp(a^2) for a in [0, 10]: a least-squares polynomial in 1 / (1 + 0.4 a), within 7e-8 of its value. */
@inline
function scaledErfc(a: v128): v128 {
  const t = div(all(1), horner(all(0.4), a, 1));
  let series = horner(horner(horner(all(0.04194107), t, -0.143586881), t, 0.0905574397), t, 0.0806829494);
  series = horner(horner(horner(series, t, 0.0846050534), t, 0.19141336), t, 0.20237028);
  return mul(horner(horner(series, t, 0.22637902), t, 0.225637776), t);
}

/** The Taylor series of erf, for |x| <= 0.5, where 1 - erfc(x) would cancel. */
@inline
function smallErf(x: v128): v128 {
  const square = mul(x, x);
  const series = horner(horner(horner(all(-1.0 / 1320), square, 1.0 / 216), square, -1.0 / 42), square, 0.1);
  return mul(horner(horner(series, square, -1.0 / 3), square, 1), mul(x, all(1.1283791670955126)));
}

/** Takes 2^n out in two halves, so that the result overflows and underflows where it should. */
@inline
function exp(x: v128): v128 {
  const clamped = clamp(x, -104, 89);
  const half = f32x4.nearest(mul(clamped, all(0.7213475204444817)));
  const rest = add(sub(clamped, mul(half, all(2 * 0.693359375))), mul(half, all(2 * 2.12194440e-4)));
  const power = i32x4.shl(add(half, all(8388608 + 127)), 23);
  return mul(mul(shiftedExp(rest, 0), power), power);
}

/** From x = 2^n m, with m between the square roots of 1/2 and 2. */
@inline
function log(x: v128): v128 {
  const subnormal = f32x4.lt(x, all(1.17549435e-38));
  const normal = v128.bitselect(mul(x, all(8388608)), x, subnormal);
  const exponent = i32x4.shr_s(i32x4.sub(normal, all(0.70710678)), 23);
  const m = i32x4.sub(normal, i32x4.shl(exponent, 23));
  const n = sub(f32x4.convert_i32x4_s(exponent), v128.and(all(23), subnormal));
  const value = add(sub(log1p(sub(m, all(1))), mul(n, all(2.12194440e-4))), mul(n, all(0.693359375)));
  // The square root is what the logarithm is at infinity, at NaN and below zero.
  const special = v128.bitselect(all(-Infinity), f32x4.sqrt(x), f32x4.eq(x, all(0)));
  return v128.bitselect(value, special, v128.and(f32x4.gt(x, all(0)), f32x4.lt(x, all(Infinity))));
}

@inline
function passBack(dx: usize, dy: usize, i: usize, value: v128): void {
  if (dx == dy) v128.store(dx + i, value);
  else addTo(dx + i, value);
}

export function smoothPass(
  kind: Smooth, count: usize, x: usize, y: usize, rx: usize, ry: usize, dx: usize, dy: usize, rdx: usize, rdy: usize,
): void {
  for (let i: usize = 0; i < count << 2; i += 16) {
    const z = v128.load(x + i);
    let value: v128, first: v128, second: v128;
    if (kind == Smooth.Gelu) {
      // Beyond the clamp the density is zero in float32.
      const near = clamp(z, -14, 14), square = mul(near, near);
      const decay = shiftedExp(mul(square, all(-0.5)), 0);
      const tail = mul(mul(decay, all(0.5)), scaledErfc(mul(f32x4.abs(near), all(0.7071067811865476))));
      const share = v128.bitselect(sub(all(1), tail), tail, f32x4.gt(z, all(0)));
      const density = mul(decay, all(0.3989422804014327));
      value = mul(f32x4.pmax(z, near), share);
      first = add(share, mul(near, density));
      second = mul(density, sub(all(2), square));
    } else if (kind == Smooth.GeluTanh) {
      // x sigmoid(u), where u = k (x + c x^3).
      const k: f32 = 1.5957691216057308, kc: f32 = 0.07135481627260025;
      const near = clamp(z, -14, 14), square = mul(near, near), positive = f32x4.gt(z, all(0));
      const slope = horner(all(3 * kc), square, k);
      const decay = shiftedExp(mul(f32x4.abs(near), horner(all(-kc), square, -k)), 0);
      const larger = div(all(1), add(decay, all(1))), smaller = mul(decay, larger), spread = mul(larger, smaller);
      const share = v128.bitselect(larger, smaller, positive);
      value = mul(f32x4.pmax(z, near), share);
      first = add(share, mul(mul(near, slope), spread));
      second = mul(spread, sub(horner(all(12 * kc), square, 2 * k), mul(mul(f32x4.abs(near), sub(larger, smaller)), mul(slope, slope))));
    } else if (kind == Smooth.HardSwish) {
      value = hardSwish(z); first = hardSwishDerivative(z); second = hardSwishSecondDerivative(z);
    } else if (kind == Smooth.Erf) {
      const near = clamp(z, -10, 10), size = f32x4.abs(near);
      const decay = shiftedExp(f32x4.neg(mul(near, near)), 0);
      const large = v128.xor(sub(all(1), mul(decay, scaledErfc(size))), v128.xor(near, size));
      value = v128.bitselect(smallErf(near), large, f32x4.lt(size, all(0.5)));
      first = mul(decay, all(1.1283791670955126));
      second = mul(mul(near, all(-2)), first);
    } else if (kind == Smooth.Exp) {
      value = exp(z); first = value; second = value;
    } else {
      const inverse = div(all(1), z);
      if (kind == Smooth.Log) {
        value = log(z); first = inverse; second = f32x4.neg(mul(inverse, inverse));
      } else if (kind == Smooth.Sqrt) {
        value = f32x4.sqrt(z); first = div(all(0.5), value); second = mul(mul(first, all(-0.5)), inverse);
      } else if (kind == Smooth.Rsqrt) {
        value = div(all(1), f32x4.sqrt(z)); first = mul(mul(value, all(-0.5)), inverse); second = mul(mul(first, all(-1.5)), inverse);
      } else {
        value = inverse; first = f32x4.neg(mul(inverse, inverse)); second = mul(mul(first, all(-2)), inverse);
      }
    }
    if (y) v128.store(y + i, value);
    if (ry) v128.store(ry + i, mul(first, v128.load(rx + i)));
    if (rdx) passBack(rdx, rdy, i, add(mul(first, v128.load(rdy + i)), mul(mul(second, v128.load(rx + i)), v128.load(dy + i))));
    if (dx) passBack(dx, dy, i, mul(first, v128.load(dy + i)));
  }
}
