import { SteelyardError } from '../../errors.js';
import type { ThreadedKernels } from './extended/kernels.js';
import type { Address, Kernels } from './kernels.js';

/** Bytes in a float. */
export const FLOAT = 4;

const PAGE = 65536;
const CACHE_LINE = 64;
/** How far beyond a buffer's slack a kernel may read, and then ignore what it read. */
const READ_AHEAD = 256;
/** Keeps every address a positive 32-bit integer. */
const MAX_BYTES: number = 2 ** 31 - PAGE;

export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

/** One network's memory. It is handed out while the network is planned, and does not change size afterwards. */
export class Arena {
  readonly kernels: Kernels;
  floats = new Float32Array(0);
  /**
   * Whether products may skip zeros. They must not while a weight is infinite or NaN, because skipping would hide it.
   */
  skipsZeros = true;
  private top: Address;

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
    const address = roundUp(this.top, CACHE_LINE);
    this.top = address + count * FLOAT + CACHE_LINE;
    if (this.top > MAX_BYTES) {
      throw new SteelyardError('The model needs more than the 2 GB that the wasm engine has. Use a smaller one.');
    }
    const { memory } = this.kernels;
    const missing = Math.ceil((this.top + READ_AHEAD - memory.buffer.byteLength) / PAGE);
    if (missing > 0) {
      try {
        memory.grow(missing);
      } catch (cause) {
        const megabytes = Math.ceil(this.top / 2 ** 20);
        const advice = 'Use a smaller model, or raise the limit on memory, such as ulimit -v.';
        throw new SteelyardError(`The model needs at least ${megabytes} MB, more than this device grants. ${advice}`, {
          cause,
        });
      }
      this.floats = new Float32Array(memory.buffer);
    }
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
