import { transpose } from './arrays';
import { addScalarTo, highHalves, laneMask, storeLanes } from './simd';

// The order of ELEMENT_OPERATIONS in ../extended/primitive-kernels.ts.
const enum Operation { Copy, Multiply, Where, Unless, Greater, Equal }

@inline
function apply(operation: Operation, a: v128, b: v128): v128 {
  if (operation == Operation.Copy) return a;
  if (operation == Operation.Multiply) return f32x4.mul(a, b);
  if (operation == Operation.Where) return v128.and(a, f32x4.ne(b, f32x4.splat(0)));
  if (operation == Operation.Unless) return v128.and(a, f32x4.eq(b, f32x4.splat(0)));
  return v128.and(f32x4.splat(1), operation == Operation.Greater ? f32x4.gt(a, b) : f32x4.eq(a, b));
}

@inline
function fourAt(x: usize, step: usize, offset: usize): v128 {
  if (step) return v128.load(x + offset);
  return v128.load32_splat(x);
}

/** Steps and `width` are in bytes. */
@inline
function combineRow(
  operation: Operation, add: bool, y: usize, yStep: usize, a: usize, aStep: usize, b: usize, bStep: usize, width: usize,
): void {
  const whole = width & ~15, rest = <isize>(width & 15) >> 2;
  if ((yStep | aStep | bStep) > 4 || (!yStep && !add)) {
    for (let j: usize = 0; j < width; j += 4, y += yStep, a += aStep, b += bStep) {
      const value = f32x4.extract_lane(apply(operation, v128.load32_splat(a), v128.load32_splat(b)), 0);
      store<f32>(y, add ? load<f32>(y) + value : value);
    }
    return;
  }
  const last = apply(operation, fourAt(a, aStep, whole), fourAt(b, bStep, whole));
  if (!yStep) {
    let sums = v128.and(last, laneMask(rest));
    for (let j: usize = 0; j < whole; j += 16) {
      sums = f32x4.add(sums, apply(operation, fourAt(a, aStep, j), fourAt(b, bStep, j)));
    }
    sums = f32x4.add(sums, highHalves(sums, sums));
    addScalarTo(y, f32x4.extract_lane(sums, 0) + f32x4.extract_lane(sums, 1));
    return;
  }
  for (let j: usize = 0; j < whole; j += 16) {
    const values = apply(operation, fourAt(a, aStep, j), fourAt(b, bStep, j));
    v128.store(y + j, add ? f32x4.add(v128.load(y + j), values) : values);
  }
  if (rest) storeLanes(y + whole, add ? f32x4.add(v128.load(y + whole), last) : last, rest);
}

export function combine(
  operation: Operation, add: bool, y: usize, yRow: usize, yColumn: usize, a: usize, aRow: usize, aColumn: usize,
  b: usize, bRow: usize, bColumn: usize, rows: usize, columns: usize,
): void {
  if (operation == Operation.Copy && yColumn == 1 && aRow == 1 && aColumn > 1) {
    // Strips of a, whose cache lines last until all their floats are moved.
    for (let j: usize = 0; j < columns; j += 16) {
      transpose(y + (j << 2), yRow, a + ((j * aColumn) << 2), aColumn, min<usize>(16, columns - j), rows, add);
    }
    return;
  }
  const yStep = yColumn << 2, aStep = aColumn << 2, bStep = bColumn << 2, width = columns << 2;
  for (; rows > 0; rows--, y += yRow << 2, a += aRow << 2, b += bRow << 2) {
    // A constant operation gives the common ones loops of their own.
    if (operation == Operation.Copy) combineRow(Operation.Copy, add, y, yStep, a, aStep, a, 0, width);
    else if (operation == Operation.Multiply) combineRow(Operation.Multiply, add, y, yStep, a, aStep, b, bStep, width);
    else combineRow(operation, add, y, yStep, a, aStep, b, bStep, width);
  }
}
