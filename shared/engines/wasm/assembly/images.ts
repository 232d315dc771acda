import { addTo, laneMask, storeLanes } from './simd';

export function copyRows(y: usize, yStride: usize, x: usize, xStride: usize, rows: usize, width: usize): void {
  const whole = (width & ~3) << 2;
  for (; rows > 0; rows--, y += yStride << 2, x += xStride << 2) {
    for (let j: usize = 0; j < whole; j += 16) v128.store(y + j, v128.load(x + j));
    if (width & 3) storeLanes(y + whole, v128.load(x + whole), width & 3);
  }
}

export function copyRuns(runs: usize, stride: usize, image: usize, offsets: usize, count: usize, length: usize): void {
  const end = offsets + (count << 2);
  stride <<= 2;
  // What a run writes past its end, the next run overwrites.
  if (length <= 8) {
    for (; offsets < end; offsets += 4, runs += stride) {
      const from = image + load<u32>(offsets);
      v128.store(runs, v128.load(from));
      v128.store(runs, v128.load(from, 16), 16);
    }
  } else {
    for (; offsets < end; offsets += 4, runs += stride) {
      let from = image + load<u32>(offsets);
      let to = runs;
      do {
        v128.store(to, v128.load(from));
        v128.store(to, v128.load(from, 16), 16);
        v128.store(to, v128.load(from, 32), 32);
        v128.store(to, v128.load(from, 48), 48);
        from += 64;
        to += 64;
      } while (to < runs + (length << 2));
    }
  }
  v128.store(runs, f32x4.splat(0));
}

export function addRuns(runs: usize, stride: usize, image: usize, offsets: usize, count: usize, length: usize): void {
  const last = ((length - 1) & ~3) << 2;
  const mask = laneMask(length - (last >> 2));
  for (const end = offsets + (count << 2); offsets < end; offsets += 4, runs += stride << 2) {
    const to = image + load<u32>(offsets);
    for (let j: usize = 0; j < last; j += 16) addTo(to + j, v128.load(runs + j));
    addTo(to + last, v128.and(v128.load(runs + last), mask));
  }
}
