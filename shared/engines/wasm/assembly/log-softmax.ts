// p is the softmax of x, and y its logarithm.

import { addScalarTo } from './simd';

/** For a normal u > 0, as n ln 2 + 2 artanh((m - 1) / (m + 1)), where u = m 2^n. */
function logarithm(u: f32): f64 {
  const bits = reinterpret<i32>(u);
  const exponent = (bits - 0x3f3504f3) >> 23;
  const m = <f64>reinterpret<f32>(bits - (exponent << 23));
  const s = (m - 1) / (m + 1);
  let series: f64 = 0;
  for (let k = 11; k > 0; k -= 2) series = series * s * s + 2 / <f64>k;
  return <f64>exponent * 0.6931471805599453 + s * series;
}

export function logOfSoftmax(y: usize, p: usize, x: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, y += step, p += step, x += step) {
    let top: usize = 0;
    for (let j: usize = 4; j < step; j += 4) if (load<f32>(x + j) > load<f32>(x + top)) top = j;
    // The largest share is at least 1 / width, where the others may underflow.
    const share = load<f32>(p + top);
    const shift = (isNaN(share) ? NaN : logarithm(share)) - <f64>load<f32>(x + top);
    for (let j: usize = 0; j < step; j += 4) store<f32>(y + j, <f32>(<f64>load<f32>(x + j) + shift));
  }
}

export function addLogSoftmaxJvp(to: usize, u: usize, p: usize, rows: usize, width: usize): void {
  for (const step = width << 2; rows > 0; rows--, to += step, u += step, p += step) {
    let mean: f64 = 0;
    for (let j: usize = 0; j < step; j += 4) mean += <f64>load<f32>(p + j) * <f64>load<f32>(u + j);
    for (let j: usize = 0; j < step; j += 4) addScalarTo(to + j, load<f32>(u + j) - <f32>mean);
  }
}

export function addLogSoftmaxVjp(to: usize, dy: usize, p: usize, ry: usize, rows: usize, width: usize): void {
  for (let start: usize = 0; rows > 0; rows--, start += width << 2) {
    const end = start + (width << 2);
    let total: f64 = 0;
    for (let j = start; j < end; j += 4) total += <f64>load<f32>(dy + j);
    for (let j = start; j < end; j += 4) {
      const pull = load<f32>(p + j) * <f32>total;
      addScalarTo(to + j, ry ? -pull * load<f32>(ry + j) : load<f32>(dy + j) - pull);
    }
  }
}
