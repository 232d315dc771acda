import { SteelyardError } from '../../errors.js';
import type { ThreadedKernels } from './extended/kernels.js';
import type { Address, Kernels } from './kernels.js';

/** Bytes in a float. */
export const FLOAT = 4;

const PAGE = 65536;
const CACHE_LINE = 64;
/** How far beyond a buffer's slack a kernel may read, and then ignore what it read. */
const READ_AHEAD = 256;
/** Keeps every address an unsigned 32-bit integer. */
export const MAX_BYTES: number = 2 ** 32 - PAGE;

export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

/** The floats that a buffer of `count` takes up, with its slack. */
export function footprint(count: number): number {
  return roundUp(count + CACHE_LINE / FLOAT, CACHE_LINE / FLOAT);
}

/** One network's memory. It is handed out while the network is planned, like a stack. */
export class Arena {
  readonly kernels: Kernels;
  floats = new Float32Array(0);
  /**
   * Whether products may skip zeros. They must not while a weight is infinite or NaN, because skipping would hide it.
   */
  skipsZeros = true;
  /** Where the free memory starts. */
  top: Address;
  /** Free memory below this was handed out before, and so may not be zero. */
  private dirtyEnd: Address = 0;

  constructor(kernels: Kernels) {
    this.kernels = kernels;
    this.top = kernels.scratchEnd();
  }

  /** For the steps of a graph that is not plain, which has the second binary. */
  get extended(): ThreadedKernels {
    return this.kernels as ThreadedKernels;
  }

  /** Zeroed space that starts on a cache line, with a line of slack for the vectors that run past its end. */
  allocate(count: number): Address {
    const address = this.reserve(count);
    if (address < this.dirtyEnd) this.clear(address, (Math.min(this.top, this.dirtyEnd) - address) / FLOAT);
    return address;
  }

  /** Frees all that was allocated since `top` had this value. */
  release(top: Address): void {
    this.dirtyEnd = Math.max(this.dirtyEnd, this.top);
    this.top = top;
  }

  /** Like `allocate`, but the space may hold anything. */
  reserve(count: number): Address {
    const address = roundUp(this.top, CACHE_LINE);
    const end = address + count * FLOAT + CACHE_LINE;
    if (end + READ_AHEAD > MAX_BYTES) {
      throw new SteelyardError('The model needs more than the 4 GB that the wasm engine has. Use a smaller one.');
    }
    const { memory } = this.kernels;
    const missing = Math.ceil((end + READ_AHEAD - memory.buffer.byteLength) / PAGE);
    if (missing > 0) {
      try {
        memory.grow(missing);
      } catch (cause) {
        const megabytes = Math.ceil(end / 2 ** 20);
        const advice = 'Use a smaller model, or raise the limit on memory, such as ulimit -v.';
        throw new SteelyardError(
          `The model needs at least ${megabytes} MB, more than this device can allocate. ${advice}`,
          {
            cause,
          },
        );
      }
      this.floats = new Float32Array(memory.buffer);
    }
    this.top = end;
    return address;
  }

  table(integers: readonly number[]): Address {
    const address = this.allocate(integers.length);
    new Int32Array(this.floats.buffer, address, integers.length).set(integers);
    return address;
  }

  view(address: Address, count: number): Float32Array {
    return this.floats.subarray(address / FLOAT, address / FLOAT + count);
  }

  write(address: Address, values: Float32Array): void {
    this.floats.set(values, address / FLOAT);
  }

  clear(address: Address, count: number): void {
    this.kernels.clear(address, count);
  }
}
