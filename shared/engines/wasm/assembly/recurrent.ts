// The gates of an LSTM and a GRU for one time step. ../extended/recurrent.ts does the products between the steps.
//
// Each row has a record of RECORD_SLOTS vectors, each `width` floats long: the units, padded with zeros. Its tangent
// lies `twin` bytes further on. The backward passes replace the gates by the adjoints of the state's product.

import { add, all, div, mul, shiftedExp, sub } from './activations';
import { laneMask, madd, storeLanes } from './simd';

const RECORD_SLOTS: usize = 7;
// An LSTM's first slots are its four gates. A GRU's are update, reset, the candidate's part of the product, and candidate.
const HIDDEN: usize = 4, CELL: usize = 5, SQUASHED: usize = 6;

@inline
function sigmoid(z: v128): v128 {
  const decay = shiftedExp(f32x4.neg(f32x4.abs(z)), 0), one = all(1);
  return div(v128.bitselect(one, decay, f32x4.gt(z, all(0))), add(one, decay));
}

@inline
function tanh(z: v128): v128 {
  const size = f32x4.abs(z), decay = shiftedExp(mul(size, all(-2)), 1);
  return v128.xor(f32x4.abs(div(decay, add(decay, all(2)))), v128.xor(z, size));
}

// The derivatives of the two functions, and the tangents of those, from their values.
@inline function sigmoidSlope(s: v128): v128 { return sub(s, mul(s, s)); }
@inline function tanhSlope(t: v128): v128 { return sub(all(1), mul(t, t)); }
@inline function sigmoidSlopeTangent(s: v128, rs: v128): v128 { return sub(rs, mul(add(s, s), rs)); }
@inline function tanhSlopeTangent(t: v128, rt: v128): v128 { return f32x4.neg(mul(add(t, t), rt)); }
/** R{a b} */
@inline function productTangent(a: v128, ra: v128, b: v128, rb: v128): v128 { return madd(mul(ra, b), a, rb); }

@inline function at(base: usize, slot: usize, width: usize): v128 { return v128.load(base + slot * width); }
@inline function put(base: usize, slot: usize, width: usize, value: v128): void { v128.store(base + slot * width, value); }

/** From a tensor, which has no padding and may be absent. `units` and `j` are in bytes. */
@inline
function input(row: usize, gate: usize, units: usize, j: usize): v128 {
  if (!row) return all(0);
  const value = v128.load(row + gate * units + j);
  return j + 16 <= units ? value : v128.and(value, laneMask(<isize>(units - j) >> 2));
}

@inline
function output(row: usize, units: usize, j: usize, value: v128): void {
  storeLanes(row + j, value, <isize>(units - j) >> 2);
}

@inline
function addOutput(row: usize, gate: usize, units: usize, j: usize, value: v128): void {
  if (row) output(row + gate * units, units, j, add(v128.load(row + gate * units + j), value));
}

/** The row of a tensor with `slots` vectors at each of `steps` steps, or 0 if it is absent. */
@inline
function rowOf(tensor: usize, row: usize, steps: usize, slots: usize, units: usize): usize {
  return tensor ? tensor + row * steps * slots * units : 0;
}

export function recurrentForward(
  lstm: bool, rows: usize, steps: usize, units: usize, width: usize, records: usize,
  x: usize, y: usize, product: usize, bias: usize,
): void {
  units <<= 2; width <<= 2;
  const gates: usize = lstm ? 4 : 3, back = rows * RECORD_SLOTS * width;
  for (let row: usize = 0; row < rows; row++, records += RECORD_SLOTS * width, product += gates * width) {
    const xRow = rowOf(x, row, steps, gates, units), yRow = rowOf(y, row, steps, 1, units);
    // A loop for each gate keeps the chains of dependent operations short, so that the processor overlaps them.
    for (let gate: usize = 0; gate < gates; gate++) {
      for (let j: usize = 0; j < width; j += 16) {
        const fromState = add(at(product + j, gate, width), at(bias + j, gate, width)), fromInput = input(xRow, gate, units, j);
        if (gate != 2) {
          put(records + j, gate, width, sigmoid(add(fromInput, fromState)));
          continue;
        }
        if (!lstm) put(records + j, 2, width, fromState);
        put(records + j, lstm ? 2 : 3, width, tanh(add(fromInput, lstm ? fromState : mul(at(records + j, 1, width), fromState))));
      }
    }
    for (let j: usize = 0; j < width; j += 16) {
      const now = records + j;
      let hidden: v128;
      if (lstm) {
        const cell = madd(mul(at(now, 1, width), at(now - back, CELL, width)), at(now, 0, width), at(now, 2, width));
        const squashed = tanh(cell);
        put(now, CELL, width, cell);
        put(now, SQUASHED, width, squashed);
        hidden = mul(at(now, 3, width), squashed);
      } else {
        const candidate = at(now, 3, width);
        hidden = madd(candidate, at(now, 0, width), sub(at(now - back, HIDDEN, width), candidate));
      }
      put(now, HIDDEN, width, hidden);
      output(yRow, units, j, hidden);
    }
  }
}

@inline
function sumOfThree(a: usize, b: usize, c: usize, offset: usize): v128 {
  return add(add(v128.load(a + offset), v128.load(b + offset)), v128.load(c + offset));
}

export function recurrentTangent(
  lstm: bool, rows: usize, steps: usize, units: usize, width: usize, records: usize, twin: usize,
  rx: usize, ry: usize, product: usize, cross: usize, rBias: usize,
): void {
  units <<= 2; width <<= 2;
  const gates: usize = lstm ? 4 : 3, back = rows * RECORD_SLOTS * width;
  for (let row: usize = 0; row < rows; row++, records += RECORD_SLOTS * width, product += gates * width, cross += gates * width) {
    const xRow = rowOf(rx, row, steps, gates, units), yRow = rowOf(ry, row, steps, 1, units);
    for (let j: usize = 0; j < width; j += 16) {
      const now = records + j, rNow = now + twin;
      const first = at(now, 0, width), second = at(now, 1, width), third = at(now, 2, width), fourth = at(now, 3, width);
      const rFirst = mul(sigmoidSlope(first), add(input(xRow, 0, units, j), sumOfThree(product, cross, rBias, j)));
      const rSecond = mul(sigmoidSlope(second), add(input(xRow, 1, units, j), sumOfThree(product, cross, rBias, width + j)));
      let rThird = sumOfThree(product, cross, rBias, 2 * width + j), rFourth: v128, rHidden: v128;
      if (lstm) {
        rThird = mul(tanhSlope(third), add(input(xRow, 2, units, j), rThird));
        rFourth = mul(sigmoidSlope(fourth), add(input(xRow, 3, units, j), sumOfThree(product, cross, rBias, 3 * width + j)));
        const kept = productTangent(second, rSecond, at(now - back, CELL, width), at(rNow - back, CELL, width));
        const rCell = add(kept, productTangent(first, rFirst, third, rThird));
        const squashed = at(now, SQUASHED, width), rSquashed = mul(tanhSlope(squashed), rCell);
        put(rNow, CELL, width, rCell);
        put(rNow, SQUASHED, width, rSquashed);
        rHidden = productTangent(fourth, rFourth, squashed, rSquashed);
      } else {
        rFourth = mul(tanhSlope(fourth), add(input(xRow, 2, units, j), productTangent(second, rSecond, third, rThird)));
        const gap = sub(at(now - back, HIDDEN, width), fourth), rGap = sub(at(rNow - back, HIDDEN, width), rFourth);
        rHidden = add(rFourth, productTangent(first, rFirst, gap, rGap));
      }
      put(rNow, 0, width, rFirst); put(rNow, 1, width, rSecond); put(rNow, 2, width, rThird); put(rNow, 3, width, rFourth);
      put(rNow, HIDDEN, width, rHidden);
      output(yRow, units, j, rHidden);
    }
  }
}

/**
 * Each row of `carried` holds what the later step passes back directly (an LSTM's cell adjoint, or a GRU's share of
 * the hidden one) and its tangent. `product` is what comes back through the kernel, and `rProduct` + `cross` its
 * tangent. Without `rdy` only the gradient is computed.
 */
export function recurrentBackward(
  lstm: bool, rows: usize, steps: usize, units: usize, width: usize, records: usize, twin: usize,
  dy: usize, dx: usize, rdy: usize, rdx: usize, carried: usize, product: usize, rProduct: usize, cross: usize,
): void {
  units <<= 2; width <<= 2;
  const gates: usize = lstm ? 4 : 3, back = rows * RECORD_SLOTS * width;
  for (let row: usize = 0; row < rows; row++, records += RECORD_SLOTS * width, carried += 2 * width) {
    const dyRow = rowOf(dy, row, steps, 1, units), dxRow = rowOf(dx, row, steps, gates, units);
    const rdyRow = rowOf(rdy, row, steps, 1, units), rdxRow = rowOf(rdx, row, steps, gates, units);
    for (let j: usize = 0; j < width; j += 16) {
      const now = records + j, rNow = now + twin, carry = carried + j, offset = row * width + j;
      let dh = add(input(dyRow, 0, units, j), v128.load(product + offset));
      let rdh = add(input(rdyRow, 0, units, j), add(v128.load(rProduct + offset), v128.load(cross + offset)));
      if (lstm) {
        const i = at(now, 0, width), f = at(now, 1, width), g = at(now, 2, width), o = at(now, 3, width);
        const squashed = at(now, SQUASHED, width), before = at(now - back, CELL, width), dSquashed = mul(dh, o);
        const dc = madd(v128.load(carry), dSquashed, tanhSlope(squashed));
        const di = mul(dc, g), df = mul(dc, before), dg = mul(dc, i), dO = mul(dh, squashed);
        if (rdy) {
          const ri = at(rNow, 0, width), rf = at(rNow, 1, width), rg = at(rNow, 2, width), ro = at(rNow, 3, width);
          const rSquashed = at(rNow, SQUASHED, width);
          const rdc = add(at(carry, 1, width), productTangent(dSquashed, productTangent(dh, rdh, o, ro), tanhSlope(squashed), tanhSlopeTangent(squashed, rSquashed)));
          put(carry, 1, width, productTangent(dc, rdc, f, rf));
          put(rNow, 0, width, throughSigmoid(di, productTangent(dc, rdc, g, rg), i, ri));
          put(rNow, 1, width, throughSigmoid(df, productTangent(dc, rdc, before, at(rNow - back, CELL, width)), f, rf));
          put(rNow, 2, width, productTangent(dg, productTangent(dc, rdc, i, ri), tanhSlope(g), tanhSlopeTangent(g, rg)));
          put(rNow, 3, width, throughSigmoid(dO, productTangent(dh, rdh, squashed, rSquashed), o, ro));
        }
        v128.store(carry, mul(dc, f));
        put(now, 0, width, mul(di, sigmoidSlope(i)));
        put(now, 1, width, mul(df, sigmoidSlope(f)));
        put(now, 2, width, mul(dg, tanhSlope(g)));
        put(now, 3, width, mul(dO, sigmoidSlope(o)));
      } else {
        const u = at(now, 0, width), r = at(now, 1, width), recalled = at(now, 2, width), n = at(now, 3, width);
        dh = add(dh, v128.load(carry));
        const gap = sub(at(now - back, HIDDEN, width), n), kept = mul(dh, u), dn = sub(dh, kept);
        const dCandidate = mul(dn, tanhSlope(n)), du = mul(dh, gap), dr = mul(dCandidate, recalled);
        if (rdy) {
          const ru = at(rNow, 0, width), rr = at(rNow, 1, width), rRecalled = at(rNow, 2, width), rn = at(rNow, 3, width);
          rdh = add(rdh, at(carry, 1, width));
          const rKept = productTangent(dh, rdh, u, ru);
          const rdCandidate = productTangent(dn, sub(rdh, rKept), tanhSlope(n), tanhSlopeTangent(n, rn));
          put(carry, 1, width, rKept);
          put(rNow, 0, width, throughSigmoid(du, productTangent(dh, rdh, gap, sub(at(rNow - back, HIDDEN, width), rn)), u, ru));
          put(rNow, 1, width, throughSigmoid(dr, productTangent(dCandidate, rdCandidate, recalled, rRecalled), r, rr));
          put(rNow, 2, width, productTangent(dCandidate, rdCandidate, r, rr));
          put(rNow, 3, width, rdCandidate);
        }
        v128.store(carry, kept);
        put(now, 0, width, mul(du, sigmoidSlope(u)));
        put(now, 1, width, mul(dr, sigmoidSlope(r)));
        put(now, 2, width, mul(dCandidate, r));
        put(now, 3, width, dCandidate);
      }
    }
    for (let gate: usize = 0; gate < gates; gate++) {
      const slot = !lstm && gate == 2 ? 3 : gate;
      for (let j: usize = 0; j < units; j += 16) {
        addOutput(dxRow, gate, units, j, at(records + j, slot, width));
        addOutput(rdxRow, gate, units, j, at(records + twin + j, slot, width));
      }
    }
  }
}

/** R{ds sigmoid'}, from the sigmoid's value s. */
@inline
function throughSigmoid(ds: v128, rds: v128, s: v128, rs: v128): v128 {
  return productTangent(ds, rds, sigmoidSlope(s), sigmoidSlopeTangent(s, rs));
}
