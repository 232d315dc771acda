// A list holds entries of 8 bytes: the offset of a row, then a factor or the offset of its place in an array of values.
// `starts` holds the address of each list's first entry, and then the end of the last.

import { highHalves, highPairs, lowHalves, lowPairs, madd, storeLanes } from './simd';

/** Floats that one pass over a list carries in registers. */
export const PANEL: usize = 24;

@inline
function listFilter(all: bool, entry: usize, argmax: usize, active: usize, at: usize, end: usize, step: usize, base: usize): usize {
  do {
    const offset = base + load<u32>(argmax + at);
    const kept = all || load<u32>(active + at) << 1 != 0;
    store<u32>(entry, offset);
    store<u32>(entry, at, 4);
    entry += usize(kept) << 3;
    at += step;
  } while (at != end);
  return entry;
}

export function listArgmax(
  starts: usize, entries: usize, argmax: usize, active: usize,
  images: usize, imageStride: usize, windows: usize, filters: usize,
): void {
  const step = filters << 2, span = windows * step, last = (images * imageStride) << 2;
  for (let filter: usize = 0; filter < step; filter += 4) {
    store<u32>(starts + filter, entries);
    for (let at = filter, base: usize = 0; base < last; at += span, base += imageStride << 2) {
      if (active) entries = listFilter(false, entries, argmax, active, at, at + span, step, base);
      else entries = listFilter(true, entries, argmax, active, at, at + span, step, base);
    }
  }
  store<u32>(starts + step, entries);
}

/**
 * `vectors` and `indirect` are constants at each call, so the tests on them vanish. The last vector has `lanes`
 * floats.
 */
@inline
function combine(
  vectors: i32, indirect: bool, lanes: isize, c: usize, cRow: usize, values: usize, b: usize, starts: usize, lists: usize,
): void {
  let entry = load<u32>(starts);
  for (const last = starts + (lists << 2); starts < last; starts += 4, c += cRow) {
    const end = load<u32>(starts, 4);
    if (entry == end) continue;
    let s0 = v128.load(c), s1 = s0, s2 = s0, s3 = s0, s4 = s0, s5 = s0, s6 = s0;
    if (vectors > 1) s1 = v128.load(c, 16);
    if (vectors > 2) s2 = v128.load(c, 32);
    if (vectors > 3) s3 = v128.load(c, 48);
    if (vectors > 4) s4 = v128.load(c, 64);
    if (vectors > 5) s5 = v128.load(c, 80);
    if (vectors > 6) s6 = v128.load(c, 96);
    do {
      const row = b + load<u32>(entry);
      const factor = indirect ? v128.load32_splat(values + load<u32>(entry, 4)) : v128.load32_splat(entry, 4);
      s0 = madd(s0, factor, v128.load(row));
      if (vectors > 1) s1 = madd(s1, factor, v128.load(row, 16));
      if (vectors > 2) s2 = madd(s2, factor, v128.load(row, 32));
      if (vectors > 3) s3 = madd(s3, factor, v128.load(row, 48));
      if (vectors > 4) s4 = madd(s4, factor, v128.load(row, 64));
      if (vectors > 5) s5 = madd(s5, factor, v128.load(row, 80));
      if (vectors > 6) s6 = madd(s6, factor, v128.load(row, 96));
      entry += 8;
    } while (entry != end);
    let tail = s0;
    if (vectors > 1) { v128.store(c, s0); tail = s1; }
    if (vectors > 2) { v128.store(c, s1, 16); tail = s2; }
    if (vectors > 3) { v128.store(c, s2, 32); tail = s3; }
    if (vectors > 4) { v128.store(c, s3, 48); tail = s4; }
    if (vectors > 5) { v128.store(c, s4, 64); tail = s5; }
    if (vectors > 6) { v128.store(c, s5, 80); tail = s6; }
    storeLanes(c + 16 * (vectors - 1), tail, lanes);
  }
}

/** The next panel's width. A last single vector joins the panel before it, which saves a pass. */
@inline
export function panelWidth(remaining: usize): usize {
  return remaining <= PANEL + 4 ? remaining : PANEL;
}

@inline
function combinePanels(
  indirect: bool, c: usize, cRow: usize, values: usize, b: usize, starts: usize, lists: usize, width: usize,
): void {
  cRow <<= 2;
  while (width > 0) {
    const floats = panelWidth(width);
    const lanes = ((floats - 1) & 3) + 1;
    switch (<i32>((floats + 3) >> 2)) {
      case 1: combine(1, indirect, lanes, c, cRow, values, b, starts, lists); break;
      case 2: combine(2, indirect, lanes, c, cRow, values, b, starts, lists); break;
      case 3: combine(3, indirect, lanes, c, cRow, values, b, starts, lists); break;
      case 4: combine(4, indirect, lanes, c, cRow, values, b, starts, lists); break;
      case 5: combine(5, indirect, lanes, c, cRow, values, b, starts, lists); break;
      case 6: combine(6, indirect, lanes, c, cRow, values, b, starts, lists); break;
      default: combine(7, indirect, lanes, c, cRow, values, b, starts, lists);
    }
    width -= floats;
    c += floats << 2;
    b += floats << 2;
  }
}

/** For entries that hold their factors. */
export function addCombinations(c: usize, cRow: usize, b: usize, starts: usize, lists: usize, width: usize): void {
  combinePanels(false, c, cRow, 0, b, starts, lists, width);
}

export function addGathered(c: usize, values: usize, b: usize, starts: usize, lists: usize, width: usize): void {
  combinePanels(true, c, width, values, b, starts, lists, width);
}

export function addDots(y: usize, a: usize, b: usize, starts: usize, lists: usize, width: usize): void {
  width <<= 2;
  for (const last = starts + (lists << 2); starts < last; starts += 4, a += width) {
    const end = load<u32>(starts, 4);
    for (let e0 = load<u32>(starts); e0 < end; e0 += 32) {
      // A ragged end repeats the last entry; all four sums are read before any is stored.
      const e1 = min(e0 + 8, end - 8), e2 = min(e0 + 16, end - 8), e3 = min(e0 + 24, end - 8);
      let b0 = b + load<u32>(e0), b1 = b + load<u32>(e1), b2 = b + load<u32>(e2), b3 = b + load<u32>(e3);
      let s0 = f32x4.splat(0), s1 = s0, s2 = s0, s3 = s0;
      for (let p = a, left = width, w = s0; ; p += 64, left -= 64, b0 += 64, b1 += 64, b2 += 64, b3 += 64) {
        w = v128.load(p);
        s0 = madd(s0, w, v128.load(b0)); s1 = madd(s1, w, v128.load(b1));
        s2 = madd(s2, w, v128.load(b2)); s3 = madd(s3, w, v128.load(b3));
        if (left == 16) break;
        w = v128.load(p, 16);
        s0 = madd(s0, w, v128.load(b0, 16)); s1 = madd(s1, w, v128.load(b1, 16));
        s2 = madd(s2, w, v128.load(b2, 16)); s3 = madd(s3, w, v128.load(b3, 16));
        if (left == 32) break;
        w = v128.load(p, 32);
        s0 = madd(s0, w, v128.load(b0, 32)); s1 = madd(s1, w, v128.load(b1, 32));
        s2 = madd(s2, w, v128.load(b2, 32)); s3 = madd(s3, w, v128.load(b3, 32));
        if (left == 48) break;
        w = v128.load(p, 48);
        s0 = madd(s0, w, v128.load(b0, 48)); s1 = madd(s1, w, v128.load(b1, 48));
        s2 = madd(s2, w, v128.load(b2, 48)); s3 = madd(s3, w, v128.load(b3, 48));
        if (left == 64) break;
      }
      const first = f32x4.add(lowPairs(s0, s1), highPairs(s0, s1));
      const second = f32x4.add(lowPairs(s2, s3), highPairs(s2, s3));
      const sums = f32x4.add(lowHalves(first, second), highHalves(first, second));
      const y0 = y + load<u32>(e0, 4), y1 = y + load<u32>(e1, 4), y2 = y + load<u32>(e2, 4), y3 = y + load<u32>(e3, 4);
      const totals = f32x4.add(sums, f32x4(load<f32>(y0), load<f32>(y1), load<f32>(y2), load<f32>(y3)));
      v128.store32_lane(y0, totals, 0);
      v128.store32_lane(y1, totals, 1);
      v128.store32_lane(y2, totals, 2);
      v128.store32_lane(y3, totals, 3);
    }
  }
}

/** `vectors` is a constant at each call. That many of A's stay in registers. */
@inline
function scatterPanel(vectors: i32, b: usize, values: usize, a: usize, entry: usize, end: usize): void {
  const a0 = v128.load(a), a1 = v128.load(a, 16), a2 = v128.load(a, 32), a3 = v128.load(a, 48), a4 = v128.load(a, 64);
  const a5 = v128.load(a, 80), a6 = v128.load(a, 96), a7 = v128.load(a, 112), a8 = v128.load(a, 128), a9 = v128.load(a, 144);
  for (; entry < end; entry += 8) {
    const row = b + load<u32>(entry);
    const factor = v128.load32_splat(values + load<u32>(entry, 4));
    v128.store(row, madd(v128.load(row), factor, a0));
    if (vectors > 1) v128.store(row, madd(v128.load(row, 16), factor, a1), 16);
    if (vectors > 2) v128.store(row, madd(v128.load(row, 32), factor, a2), 32);
    if (vectors > 3) v128.store(row, madd(v128.load(row, 48), factor, a3), 48);
    if (vectors > 4) v128.store(row, madd(v128.load(row, 64), factor, a4), 64);
    if (vectors > 5) v128.store(row, madd(v128.load(row, 80), factor, a5), 80);
    if (vectors > 6) v128.store(row, madd(v128.load(row, 96), factor, a6), 96);
    if (vectors > 7) v128.store(row, madd(v128.load(row, 112), factor, a7), 112);
    if (vectors > 8) v128.store(row, madd(v128.load(row, 128), factor, a8), 128);
    if (vectors > 9) v128.store(row, madd(v128.load(row, 144), factor, a9), 144);
  }
}

export function scatter(b: usize, values: usize, a: usize, starts: usize, lists: usize, width: usize): void {
  width <<= 2;
  for (const last = starts + (lists << 2); starts < last; starts += 4, a += width) {
    const first = load<u32>(starts), end = load<u32>(starts, 4);
    let j: usize = 0;
    for (; j + 160 <= width; j += 160) scatterPanel(10, b + j, values, a + j, first, end);
    for (; j + 64 <= width; j += 64) scatterPanel(4, b + j, values, a + j, first, end);
    for (; j + 32 <= width; j += 32) scatterPanel(2, b + j, values, a + j, first, end);
    if (j < width) scatterPanel(1, b + j, values, a + j, first, end);
  }
}
