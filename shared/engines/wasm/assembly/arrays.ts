import { addScalarTo, addTo, highHalves, highPairs, lowHalves, lowPairs, storeLanes, sumOfLanes } from './simd';

export function clear(x: usize, count: usize): void {
  memory.fill(x, 0, count << 2);
}

export function density(x: usize, count: usize): f32 {
  const zero = f32x4.splat(0);
  // An odd step, since an even one would more often stay in the same few columns.
  const step = ((count >> 10) | 1) << 4;
  let found = zero, seen = 0;
  for (const end = x + ((count & ~3) << 2); x < end; x += step, seen += 4) {
    found = i32x4.sub(found, f32x4.ne(v128.load(x), zero));
  }
  return seen ? <f32>sumOfLanes(found) / <f32>seen : 1;
}

export function allFinite(x: usize, count: usize): bool {
  const end = x + ((count & ~15) << 2);
  const magnitude = i32x4.splat(0x7fffffff);
  let largest = i32x4.splat(0);
  for (; x < end; x += 64) {
    const first = i32x4.max_s(v128.and(v128.load(x), magnitude), v128.and(v128.load(x, 16), magnitude));
    const second = i32x4.max_s(v128.and(v128.load(x, 32), magnitude), v128.and(v128.load(x, 48), magnitude));
    largest = i32x4.max_s(largest, i32x4.max_s(first, second));
  }
  for (let i: usize = 0; i < (count & 15); i++) if (!isFinite(load<f32>(x + (i << 2)))) return false;
  return i32x4.all_true(i32x4.lt_s(largest, i32x4.splat(0x7f800000)));
}

export function fillRows(y: usize, row: usize, rows: usize, width: usize): void {
  for (width <<= 2; rows > 0; rows--, y += width) {
    for (let j: usize = 0; j < width; j += 16) v128.store(y + j, v128.load(row + j));
  }
}

export function addRows(y: usize, yStride: usize, x: usize, xStride: usize, rows: usize, width: usize): void {
  const whole = (width & ~3) << 2;
  for (; rows > 0; rows--, y += yStride << 2, x += xStride << 2) {
    let j: usize = 0;
    for (; j < whole; j += 16) addTo(y + j, v128.load(x + j));
    for (; j < width << 2; j += 4) addScalarTo(y + j, load<f32>(x + j));
  }
}

export function addProducts(y: usize, a: usize, b: usize, count: usize): void {
  for (let i: usize = 0; i < count << 2; i += 16) addTo(y + i, f32x4.mul(v128.load(a + i), v128.load(b + i)));
}

export function addTripleProducts(y: usize, a: usize, b: usize, c: usize, count: usize): void {
  for (let i: usize = 0; i < count << 2; i += 16) {
    addTo(y + i, f32x4.mul(f32x4.mul(v128.load(a + i), v128.load(b + i)), v128.load(c + i)));
  }
}

export function addRowProducts(y: usize, x: usize, row: usize, rows: usize, width: usize): void {
  for (width <<= 2; rows > 0; rows--, y += width, x += width) {
    for (let j: usize = 0; j < width; j += 16) {
      const product = f32x4.mul(v128.load(x + j), v128.load(row + j));
      storeLanes(y + j, f32x4.add(v128.load(y + j), product), (width - j) >> 2);
    }
  }
}

export function addColumnProducts(sums: usize, a: usize, b: usize, rows: usize, width: usize): void {
  for (; rows > 0; rows--, a += width << 2, b += width << 2) addProducts(sums, a, b, width);
}

export function addColumnSums(sums: usize, x: usize, rows: usize, width: usize): void {
  width <<= 2;
  // Partial sums of 64 rows stay in a register, and round less than one long sum would.
  for (let first: usize = 0; first < rows; first += 64) {
    const end = x + min(first + 64, rows) * width;
    for (let j: usize = 0; j < width; j += 16) {
      let sum = f32x4.splat(0);
      for (let p = x + first * width + j; p < end; p += width) sum = f32x4.add(sum, v128.load(p));
      addTo(sums + j, sum);
    }
  }
}

@inline
function put(address: usize, value: v128, add: bool): void {
  if (add) addTo(address, value);
  else v128.store(address, value);
}

export function transpose(
  y: usize, yStride: usize, x: usize, xStride: usize, rows: usize, columns: usize, add: bool,
): void {
  yStride <<= 2;
  xStride <<= 2;
  const wholeRows = rows & ~3;
  const wholeColumns = columns & ~3;
  for (let j: usize = 0; j < wholeColumns; j += 4) {
    let from = x + (j << 2);
    let to = y + j * yStride;
    for (const end = to + (wholeRows << 2); to < end; to += 16, from += xStride << 2) {
      const a = v128.load(from), b = v128.load(from + xStride);
      const c = v128.load(from + 2 * xStride), d = v128.load(from + 3 * xStride);
      const abLow = lowPairs(a, b), cdLow = lowPairs(c, d), abHigh = highPairs(a, b), cdHigh = highPairs(c, d);
      put(to, lowHalves(abLow, cdLow), add);
      put(to + yStride, highHalves(abLow, cdLow), add);
      put(to + 2 * yStride, lowHalves(abHigh, cdHigh), add);
      put(to + 3 * yStride, highHalves(abHigh, cdHigh), add);
    }
  }
  for (let j: usize = wholeRows < rows ? 0 : wholeColumns; j < columns; j++) {
    for (let i: usize = j < wholeColumns ? wholeRows : 0; i < rows; i++) {
      const to = y + j * yStride + (i << 2);
      const value = load<f32>(x + i * xStride + (j << 2));
      store<f32>(to, add ? load<f32>(to) + value : value);
    }
  }
}
