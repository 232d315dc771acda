// Depthwise convolutions, with vectors along the channels. ../extended/depthwise.ts builds the tables.

import { addTo, madd, storeLanes } from './simd';

export function addDepthwise(y: usize, x: usize, w: usize, table: usize, pixels: usize, channels: usize): void {
  const zero = f32x4.splat(0), bytes = channels << 2;
  for (; pixels > 0; pixels--, table += 12, y += bytes) {
    const from = x + load<i32>(table), taps = load<usize>(table, 4), end = load<usize>(table, 8);
    let j: usize = 0;
    for (; j + 64 <= bytes; j += 64) {
      let s0 = zero, s1 = zero, s2 = zero, s3 = zero;
      for (let tap = taps, image = from + j, kernel = w + j; tap < end; tap += 8) {
        const a = image + load<i32>(tap), b = kernel + load<i32>(tap, 4);
        s0 = madd(s0, v128.load(a), v128.load(b));
        s1 = madd(s1, v128.load(a, 16), v128.load(b, 16));
        s2 = madd(s2, v128.load(a, 32), v128.load(b, 32));
        s3 = madd(s3, v128.load(a, 48), v128.load(b, 48));
      }
      addTo(y + j, s0); addTo(y + j + 16, s1); addTo(y + j + 32, s2); addTo(y + j + 48, s3);
    }
    for (; j < bytes; j += 16) {
      let sum = zero;
      for (let tap = taps; tap < end; tap += 8) {
        sum = madd(sum, v128.load(from + j + load<i32>(tap)), v128.load(w + j + load<i32>(tap, 4)));
      }
      storeLanes(y + j, f32x4.add(v128.load(y + j), sum), (bytes - j) >> 2);
    }
  }
}

export function addDepthwiseWeightGradient(
  dw: usize, x: usize, dy: usize, table: usize, runs: usize, xStep: usize, dyStep: usize, channels: usize,
): void {
  const zero = f32x4.splat(0), bytes = channels << 2;
  xStep <<= 2;
  dyStep <<= 2;
  for (; runs > 0; runs--, table += 16) {
    const to = dw + load<u32>(table), image = x + load<u32>(table, 4), first = dy + load<u32>(table, 8);
    const end = first + load<u32>(table, 12) * dyStep;
    let j: usize = 0;
    for (; j + 64 <= bytes; j += 64) {
      let s0 = zero, s1 = zero, s2 = zero, s3 = zero;
      for (let a = image + j, b = first + j; b < end; a += xStep, b += dyStep) {
        s0 = madd(s0, v128.load(a), v128.load(b));
        s1 = madd(s1, v128.load(a, 16), v128.load(b, 16));
        s2 = madd(s2, v128.load(a, 32), v128.load(b, 32));
        s3 = madd(s3, v128.load(a, 48), v128.load(b, 48));
      }
      addTo(to + j, s0); addTo(to + j + 16, s1); addTo(to + j + 32, s2); addTo(to + j + 48, s3);
    }
    for (; j < bytes; j += 16) {
      let sum = zero;
      for (let a = image + j, b = first + j; b < end; a += xStep, b += dyStep) sum = madd(sum, v128.load(a), v128.load(b));
      storeLanes(to + j, f32x4.add(v128.load(to + j), sum), (bytes - j) >> 2);
    }
  }
}

export function repeatElements(y: usize, x: usize, count: usize, times: usize): void {
  for (; count > 0; count--, x += 4) {
    for (let i: usize = 0; i < times; i++, y += 4) store<f32>(y, load<f32>(x));
  }
}

export function addRepeatedElements(y: usize, x: usize, count: usize, times: usize): void {
  for (; count > 0; count--, x += 4) {
    let sum = load<f32>(x);
    for (let i: usize = 0; i < times; i++, y += 4) sum += load<f32>(y);
    store<f32>(x, sum);
  }
}
