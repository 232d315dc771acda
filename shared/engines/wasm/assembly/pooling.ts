// A pooling table holds, for each window, its number of elements and then a pair for each: its offset and its tag.

import { addScalarTo, storeLanes } from './simd';

/** The commonest window, as two rounds of pairs. */
@inline
function poolFour(y: usize, argmax: usize, x: usize, bias: usize, table: usize): void {
  const a = v128.load(x + load<u32>(table, 4)), b = v128.load(x + load<u32>(table, 12));
  const c = v128.load(x + load<u32>(table, 20)), d = v128.load(x + load<u32>(table, 28));
  const first = f32x4.pmax(a, b), second = f32x4.pmax(c, d);
  const firstTag = v128.bitselect(v128.load32_splat(table, 16), v128.load32_splat(table, 8), f32x4.gt(b, a));
  const secondTag = v128.bitselect(v128.load32_splat(table, 32), v128.load32_splat(table, 24), f32x4.gt(d, c));
  v128.store(argmax, v128.bitselect(secondTag, firstTag, f32x4.gt(second, first)));
  const best = v128.or(f32x4.pmax(first, second), v128.or(f32x4.ne(b, b), v128.or(f32x4.ne(c, c), f32x4.ne(d, d))));
  v128.store(y, bias ? f32x4.add(best, v128.load(bias)) : best);
}

export function maxPool(
  y: usize, argmax: usize, x: usize, bias: usize, table: usize, windows: usize, channels: usize,
): void {
  channels <<= 2;
  for (; windows > 0; windows--, y += channels, argmax += channels) {
    const end = table + 4 + (load<u32>(table) << 3);
    let j: usize = 0;
    if (load<u32>(table) == 4) {
      for (; j < channels; j += 16) poolFour(y + j, argmax + j, x + j, bias ? bias + j : 0, table);
    }
    for (; j < channels; j += 16) {
      let best = v128.load(x + j + load<u32>(table, 4));
      let tag = v128.load32_splat(table, 8);
      let unordered = f32x4.splat(0);
      for (let element = table + 12; element < end; element += 8) {
        const value = v128.load(x + j + load<u32>(element));
        tag = v128.bitselect(v128.load32_splat(element, 4), tag, f32x4.gt(value, best));
        best = f32x4.pmax(best, value);
        unordered = v128.or(unordered, f32x4.ne(value, value));
      }
      if (bias) best = f32x4.add(best, v128.load(bias + j));
      // All ones is a NaN, which pmax alone would drop.
      v128.store(y + j, v128.or(best, unordered));
      v128.store(argmax + j, tag);
    }
    table = end;
  }
}

export function gatherArgmax(y: usize, argmax: usize, x: usize, windows: usize, channels: usize): void {
  for (; windows > 0; windows--) {
    for (let j: usize = 0; j < channels << 2; j += 4, y += 4, argmax += 4) {
      addScalarTo(y, load<f32>(x + j + load<u32>(argmax)));
    }
  }
}

export function scatterArgmax(y: usize, argmax: usize, x: usize, windows: usize, channels: usize): void {
  for (; windows > 0; windows--) {
    for (let j: usize = 0; j < channels << 2; j += 4, y += 4, argmax += 4) {
      addScalarTo(x + j + load<u32>(argmax), load<f32>(y));
    }
  }
}

export function addAverages(y: usize, x: usize, table: usize, windows: usize, channels: usize): void {
  for (; windows > 0; windows--, y += channels << 2) {
    const end = table + 4 + (load<u32>(table) << 3);
    const share = f32x4.splat(1 / <f32>load<u32>(table));
    for (let j: usize = 0; j < channels << 2; j += 16) {
      let sum = f32x4.splat(0);
      for (let element = table + 4; element < end; element += 8) {
        sum = f32x4.add(sum, v128.load(x + j + load<u32>(element)));
      }
      storeLanes(y + j, f32x4.add(v128.load(y + j), f32x4.mul(sum, share)), channels - (j >> 2));
    }
    table = end;
  }
}

export function spreadAverages(y: usize, x: usize, table: usize, windows: usize, channels: usize): void {
  for (; windows > 0; windows--, y += channels << 2) {
    const end = table + 4 + (load<u32>(table) << 3);
    const share = f32x4.splat(1 / <f32>load<u32>(table));
    for (let j: usize = 0; j < channels << 2; j += 16) {
      const part = f32x4.mul(v128.load(y + j), share);
      for (let element = table + 4; element < end; element += 8) {
        const to = x + j + load<u32>(element);
        storeLanes(to, f32x4.add(v128.load(to), part), channels - (j >> 2));
      }
    }
    table = end;
  }
}
