import { addTo } from './simd';

// The order of SMOOTH_FUNCTIONS in shared/model/graph/operations.ts.
const enum Smooth { Elu, Selu, Tanh, Sigmoid, Softplus, Softsign, Swish }

const SELU_SCALE: f32 = 1.0507009873554805;
const SELU_SCALED_ALPHA: f32 = 1.7580993408473766;

@inline export function all(value: f32): v128 { return f32x4.splat(value); }
@inline export function add(a: v128, b: v128): v128 { return f32x4.add(a, b); }
@inline export function sub(a: v128, b: v128): v128 { return f32x4.sub(a, b); }
@inline export function mul(a: v128, b: v128): v128 { return f32x4.mul(a, b); }
@inline export function div(a: v128, b: v128): v128 { return f32x4.div(a, b); }
@inline export function horner(sum: v128, x: v128, coefficient: f32): v128 { return add(mul(sum, x), all(coefficient)); }

export function rectify(y: usize, x: usize, count: usize, leak: f32, cap: f32): void {
  const zero = all(0), leaks = all(leak), caps = all(cap);
  if (leak == 0 && !isFinite(cap)) {
    for (let i: usize = 0; i < count << 2; i += 16) v128.store(y + i, f32x4.pmax(v128.load(x + i), zero));
    return;
  }
  for (let i: usize = 0; i < count << 2; i += 16) {
    const value = v128.load(x + i);
    // pmax and pmin return their first argument when it is NaN.
    const above = f32x4.pmin(f32x4.pmax(value, zero), caps);
    v128.store(y + i, leak == 0 ? above : add(above, mul(leaks, f32x4.pmin(value, zero))));
  }
}

export function gate(y: usize, u: usize, x: usize, count: usize, leak: f32, cap: f32): void {
  // Nothing reaches a cap of NaN, whereas an overflow would reach one of infinity and be silenced.
  const zero = all(0), one = all(1), leaks = all(leak), caps = all(isFinite(cap) ? cap : NaN);
  if (y == u && leak == 0 && !isFinite(cap)) {
    for (let i: usize = 0; i < count << 2; i += 16) {
      v128.store(y + i, mul(v128.load(y + i), v128.andnot(one, f32x4.le(v128.load(x + i), zero))));
    }
    return;
  }
  for (let i: usize = 0; i < count << 2; i += 16) {
    const value = v128.load(x + i);
    const derivative = v128.andnot(v128.bitselect(leaks, one, f32x4.le(value, zero)), f32x4.ge(value, caps));
    const product = mul(v128.load(u + i), derivative);
    if (y == u) v128.store(y + i, product);
    else addTo(y + i, product);
  }
}

/** exp(x) - shift for x <= 0 and a shift of 0 or 1, from x = n ln 2 + r and the Taylor series of exp(r) - 1. */
@inline
export function shiftedExp(x: v128, shift: f32): v128 {
  const clamped = f32x4.pmax(x, all(-88));
  const n = f32x4.nearest(mul(clamped, all(1.4426950408889634)));
  const r = add(sub(clamped, mul(n, all(0.693359375))), mul(n, all(2.12194440e-4)));
  let series = horner(all(1.0 / 5040), r, 1.0 / 720);
  series = horner(horner(horner(series, r, 1.0 / 120), r, 1.0 / 24), r, 1.0 / 6);
  series = mul(horner(horner(series, r, 0.5), r, 1), r);
  // Adding 2^23 leaves the biased exponent in the low bits. At the clamp it is 0, and so is the power.
  const power = i32x4.shl(add(n, all(8388608 + 127)), 23);
  return add(mul(power, series), sub(power, all(shift)));
}

/** log(1 + t) for t in [0, 1], as 2 artanh(t / (2 + t)). */
@inline
export function log1p(t: v128): v128 {
  const s = div(t, add(t, all(2)));
  const square = mul(s, s);
  let series = horner(horner(all(2.0 / 13), square, 2.0 / 11), square, 2.0 / 9);
  series = horner(horner(horner(series, square, 2.0 / 7), square, 2.0 / 5), square, 2.0 / 3);
  return mul(horner(series, square, 2), s);
}

export function smooth(y: usize, firstDerivatives: usize, secondDerivatives: usize, x: usize, count: usize, kind: Smooth): void {
  const zero = all(0), one = all(1);
  for (let i: usize = 0; i < count << 2; i += 16) {
    const z = v128.load(x + i);
    const size = f32x4.abs(z);
    const sign = v128.xor(z, size);
    const positive = f32x4.gt(z, zero);
    let value: v128, derivative: v128, secondDerivative: v128;
    if (kind <= Smooth.Selu) {
      const above = all(kind == Smooth.Elu ? 1 : SELU_SCALE), below = all(kind == Smooth.Elu ? 1 : SELU_SCALED_ALPHA);
      const negative = mul(below, shiftedExp(f32x4.neg(size), 1));
      value = v128.bitselect(mul(above, z), negative, positive);
      secondDerivative = v128.andnot(add(negative, below), positive);
      derivative = v128.bitselect(above, secondDerivative, positive);
    } else if (kind == Smooth.Tanh) {
      const decay = shiftedExp(mul(size, all(-2)), 1);
      value = v128.xor(f32x4.abs(div(decay, add(decay, all(2)))), sign);
      derivative = sub(one, mul(value, value));
      secondDerivative = mul(mul(value, all(-2)), derivative);
    } else if (kind == Smooth.Softsign) {
      const inverse = div(one, add(one, size));
      value = mul(z, inverse);
      derivative = mul(inverse, inverse);
      secondDerivative = v128.xor(mul(mul(derivative, inverse), all(-2)), sign);
    } else {
      const decay = shiftedExp(f32x4.neg(size), 0);
      const larger = div(one, add(one, decay)), smaller = mul(decay, larger);
      const sigmoid = v128.bitselect(larger, smaller, positive);
      const first = mul(larger, smaller);
      const second = mul(first, v128.xor(sub(smaller, larger), sign));
      if (kind == Smooth.Sigmoid) {
        value = sigmoid; derivative = first; secondDerivative = second;
      } else if (kind == Smooth.Softplus) {
        value = add(f32x4.pmax(z, zero), log1p(decay)); derivative = sigmoid; secondDerivative = first;
      } else {
        value = mul(z, sigmoid); derivative = add(sigmoid, mul(z, first)); secondDerivative = add(add(first, first), mul(z, second));
      }
    }
    v128.store(y + i, value);
    v128.store(firstDerivatives + i, derivative);
    v128.store(secondDerivatives + i, secondDerivative);
  }
}
