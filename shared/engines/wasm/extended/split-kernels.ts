// Lets threads share the kernels that treat each element or row alone, without their steps knowing of it.
import { FLOAT } from '../arena.js';
import type { ExtendedKernels } from './kernels.js';
import type { Threads } from './threads.js';

/** How a call divides into parts. Arguments are given by their position. */
interface Splitting {
  /** The argument that counts elements or rows. */
  readonly count: number;
  /** For each address that moves, the floats from one element or row to the next. */
  readonly strides: Readonly<Record<number, number>>;
  /** The floats in one element or row. */
  readonly width: number;
}
/** Undefined where the call must run whole. */
type Splitter = (call: readonly number[]) => Splitting | undefined;

/** About what it costs to move a float through memory, in multiply-adds. */
const FLOAT_COST = 8;

const alike = (addresses: readonly number[], stride: number): Record<number, number> =>
  Object.fromEntries(addresses.map((address) => [address, stride]));

function elements(count: number, addresses: readonly number[]): Splitter {
  const splitting = { count, strides: alike(addresses, 1), width: 1 };
  return () => splitting;
}

/** The width follows the count. Unless it is whole vectors, the kernel may write into the next part. */
function rows(count: number, addresses: readonly number[], perRow: readonly number[] = []): Splitter {
  return ({ [count + 1]: width }) =>
    width % 4 === 0 ? { count, strides: { ...alike(addresses, width), ...alike(perRow, 1) }, width } : undefined;
}

const stridedRows: Splitter = ([, yStride, , xStride, , width]) =>
  yStride >= width ? { count: 4, strides: { 0: yStride, 2: xStride }, width } : undefined;

/** A stride of zero in y makes a sum. */
const combined: Splitter = ([, , , yRow, yColumn, , aRow, aColumn, , bRow, bColumn, height, width]) => {
  if (height > 1) return yRow ? { count: 11, strides: { 2: yRow, 5: aRow, 8: bRow }, width } : undefined;
  return yColumn ? { count: 12, strides: { 2: yColumn, 5: aColumn, 8: bColumn }, width: 1 } : undefined;
};

/** A pass of batch normalization that sums nothing. */
function unlessSumming(splitter: Splitter): Splitter {
  return (call) => (call[6] ? undefined : splitter(call));
}

const whole: Splitter = () => undefined;

/** These use no fixed working space, so `Threads.together` can gather their calls too. */
const SPLITTERS: { readonly [Name in keyof ExtendedKernels]?: Splitter } = {
  clear: elements(1, [0]),
  rectify: elements(2, [0, 1]),
  gate: elements(3, [0, 1, 2]),
  addProducts: elements(3, [0, 1, 2]),
  smoothPass: elements(1, [2, 3, 4, 5, 6, 7, 8, 9]),
  fillRows: rows(2, [0]),
  addRowProducts: rows(3, [0, 1]),
  copyRows: stridedRows,
  addRows: stridedRows,
  combine: combined,
  softmax: rows(2, [0, 1]),
  addSoftmaxJvp: rows(3, [0, 1, 2]),
  addSoftmaxCurvature: rows(4, [0, 1, 2, 3]),
  normalize: rows(3, [0, 2], [1]),
  addNormalizeJvp: rows(4, [0, 1, 2], [3]),
  addNormalizeCurvature: rows(6, [0, 1, 2, 3, 4], [5]),
  batchNormForward: rows(1, [6, 7]),
  batchNormTangent: rows(1, [6, 7, 8]),
  batchNormGradient: unlessSumming(rows(1, [7, 8, 9])),
  batchNormHvp: unlessSumming(rows(1, [7, 8, 9, 10, 11, 12])),
  batchNormMoments: whole,
  maxPool: whole,
  gatherArgmax: whole,
  scatterArgmax: whole,
};

function splitCall(
  threads: Threads<ExtendedKernels>,
  call: number[],
  { count, strides, width }: Splitting,
): number[][] {
  return threads.split(call[count], width === 1 ? 16 : 1, call[count] * width * FLOAT_COST).map(([start, end]) =>
    // An address of 0 stands for an absent buffer, and stays so.
    call.map((value, i) => (i === count ? end - start : value && value + start * (strides[i] ?? 0) * FLOAT)),
  );
}

/** Stand-ins for the kernels above, with the same results. */
export function splitKernels(threads: Threads<ExtendedKernels>): Partial<ExtendedKernels> {
  return Object.fromEntries(
    Object.entries(SPLITTERS).map(([name, splitter]) => [
      name,
      (...call: number[]): void => {
        const splitting = splitter(call);
        threads.run(name as keyof ExtendedKernels, (splitting ? splitCall(threads, call, splitting) : [call]) as never);
      },
    ]),
  );
}
