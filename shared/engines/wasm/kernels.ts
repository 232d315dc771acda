import { SteelyardError } from '../../errors.js';

/** A byte offset into the engine's memory. Where a buffer may be absent, 0 stands for none. */
export type Address = number;

/** The exports of assembly/. Lengths and strides count floats; offsets in tables count bytes. */
export interface Kernels {
  readonly memory: WebAssembly.Memory;
  /** Where the kernels' own working space ends. */
  scratchEnd(): Address;

  clear(x: Address, count: number): void;
  /** The share of values that are not zero, from a fixed sample. */
  density(x: Address, count: number): number;
  allFinite(x: Address, count: number): number;
  /** Sets every row of y to `row`. */
  fillRows(y: Address, row: Address, rows: number, width: number): void;
  copyRows(y: Address, yStride: number, x: Address, xStride: number, rows: number, width: number): void;
  addRows(y: Address, yStride: number, x: Address, xStride: number, rows: number, width: number): void;
  addProducts(y: Address, a: Address, b: Address, count: number): void;
  addTripleProducts(y: Address, a: Address, b: Address, c: Address, count: number): void;
  /** y[i, j] += x[i, j] row[j] */
  addRowProducts(y: Address, x: Address, row: Address, rows: number, width: number): void;
  addColumnProducts(sums: Address, a: Address, b: Address, rows: number, width: number): void;
  addColumnSums(sums: Address, x: Address, rows: number, width: number): void;
  /** Sets y to, or adds to it, the transpose of x, which has `rows` rows. */
  transpose(
    y: Address,
    yStride: number,
    x: Address,
    xStride: number,
    rows: number,
    columns: number,
    add: boolean,
  ): void;

  /** C += A B. One stride of A, and one of B, must be 1. */
  addDenseProduct(...product: Product): void;
  /** The same sums in the same order, skipping the zeros of A. With `transposed`, C is stored by columns. */
  addSparseProduct(...product: [...Product, transposed: boolean]): void;
  /** Lays B out in panels of 8 columns. */
  packPanels(packed: Address, b: Address, bRow: number, bColumn: number, depth: number, columns: number): void;
  /** C = A B, with A's rows at `offsets`. `patches` is rounded up to 4, and `columns` is a multiple of 8. */
  multiplyPatches(c: Address, strips: Address, offsets: Address, packed: Address, ...size: ProductSize): void;

  /** Copies `count` runs that start at `offsets` in the image, and zeroes the four floats after the last. */
  copyRuns(runs: Address, stride: number, image: Address, offsets: Address, count: number, length: number): void;
  /** The transpose of copyRuns. */
  addRuns(runs: Address, stride: number, image: Address, offsets: Address, count: number, length: number): void;

  /** For each filter, lists the offset and the output index of each argmax patch where `active` is not zero. */
  listArgmax(
    starts: Address,
    entries: Address,
    argmax: Address,
    active: Address,
    images: number,
    imageStride: number,
    windows: number,
    filters: number,
  ): void;
  // These three walk such lists, one for each row i of A or C. `width` is a multiple of 4.
  /** values[index] += A[i] . B[offset] */
  addDots(values: Address, a: Address, b: Address, starts: Address, lists: number, width: number): void;
  /** C[i] += values[index] B[offset] */
  addGathered(c: Address, values: Address, b: Address, starts: Address, lists: number, width: number): void;
  /** B[offset] += values[index] A[i] */
  scatter(b: Address, values: Address, a: Address, starts: Address, lists: number, width: number): void;

  /** Adds the bias, if there is one, to each window's maximum, and notes the tag of the first element that has it. */
  maxPool(
    y: Address,
    argmax: Address,
    x: Address,
    bias: Address,
    table: Address,
    windows: number,
    channels: number,
  ): void;
  gatherArgmax(y: Address, argmax: Address, x: Address, windows: number, channels: number): void;
  scatterArgmax(y: Address, argmax: Address, x: Address, windows: number, channels: number): void;
  addAverages(y: Address, x: Address, table: Address, windows: number, channels: number): void;
  spreadAverages(y: Address, x: Address, table: Address, windows: number, channels: number): void;

  addLookups(y: Address, indices: Address, table: Address, count: number, width: number): void;
  spreadLookups(y: Address, indices: Address, table: Address, count: number, width: number): void;

  rectify(y: Address, x: Address, count: number, leak: number, cap: number): void;
  /** Multiplies u by the rectifier's slope at x: in place if y is u, and otherwise adding to y. */
  gate(y: Address, u: Address, x: Address, count: number, leak: number, cap: number): void;
  /** An activation with its first and second derivatives. */
  smooth(
    y: Address,
    firstDerivatives: Address,
    secondDerivatives: Address,
    x: Address,
    count: number,
    kind: number,
  ): void;

  normalize(y: Address, scales: Address, x: Address, rows: number, width: number, epsilon: number): void;
  addNormalizeJvp(to: Address, u: Address, y: Address, scales: Address, rows: number, width: number): void;
  addNormalizeCurvature(
    to: Address,
    dy: Address,
    y: Address,
    ry: Address,
    rx: Address,
    scales: Address,
    rows: number,
    width: number,
  ): void;
  softmax(y: Address, x: Address, rows: number, width: number): void;
  addSoftmaxJvp(to: Address, u: Address, y: Address, rows: number, width: number): void;
  addSoftmaxCurvature(to: Address, dy: Address, y: Address, ry: Address, rows: number, width: number): void;
}

type ProductSize = [rows: number, columns: number, depth: number];
type Product = [
  c: Address,
  a: Address,
  aRow: number,
  aColumn: number,
  b: Address,
  bRow: number,
  bColumn: number,
  ...ProductSize,
];

type LoadBinary = () => Promise<Uint8Array<ArrayBuffer>>;
type Compile = () => Promise<WebAssembly.Module>;

export function decodeBinary(binary: string): Uint8Array<ArrayBuffer> {
  return Uint8Array.from(binary, (character) => character.charCodeAt(0));
}

async function compileBinary(load: LoadBinary): Promise<WebAssembly.Module> {
  const bytes = await load();
  if (typeof WebAssembly === 'object' && WebAssembly.validate(bytes)) return WebAssembly.compile(bytes);
  throw new SteelyardError('The wasm engine needs WebAssembly with SIMD, which is missing here. Use the tfjs engine.');
}

/** Compiles a binary once, when it is first needed. */
export function kernelCompiler(load: LoadBinary): Compile {
  let compiled: Promise<WebAssembly.Module> | undefined;
  return () => {
    compiled ??= compileBinary(load).catch((error: unknown) => {
      // A page may have failed to fetch the kernels, and can try again.
      compiled = undefined;
      throw error;
    });
    return compiled;
  };
}

/** A module with one relaxed multiply-add. Validating it detects support, so a page downloads only one build. */
const RELAXED_PROBE = 'AGFzbQEAAAABBAFgAAADAgEACgkBBwAA/YUCGgs=';

/** Only browsers fuse multiply-adds, so that every version of Node gives the same bits. */
const compilePlain = kernelCompiler(async () => {
  const isBrowser = 'crossOriginIsolated' in globalThis;
  const fuses = isBrowser && globalThis.WebAssembly?.validate(decodeBinary(atob(RELAXED_PROBE)));
  const { KERNELS } = await (fuses ? import('./relaxed-simd.generated.js') : import('./simd.generated.js'));
  return decodeBinary(KERNELS);
});

/** The kernels with a memory of their own, which is released when nothing refers to them. */
export async function instantiateKernels(
  compile: Compile = compilePlain,
  importedMemory?: WebAssembly.MemoryDescriptor,
): Promise<Kernels> {
  const module = await compile();
  try {
    const imports = importedMemory && { env: { memory: new WebAssembly.Memory(importedMemory) } };
    return (await WebAssembly.instantiate(module, imports)).exports as unknown as Kernels;
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    throw new SteelyardError(
      'The wasm engine cannot reserve its memory: each model takes about 10 GB of address space, though it uses ' +
        'little of it. Dispose of unused models. Under a limit such as ulimit -v, raise the limit or set ' +
        'NODE_OPTIONS=--disable-wasm-trap-handler.',
      { cause },
    );
  }
}
