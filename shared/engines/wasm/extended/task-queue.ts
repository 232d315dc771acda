// Calls of kernels in shared memory. Every thread, the calling one too, takes the next until none is left.

/** What a helper thread is sent when it starts. It answers once, when it is ready. */
export interface ThreadSetup {
  readonly module: WebAssembly.Module;
  readonly memory: WebAssembly.Memory;
  readonly queue: SharedArrayBuffer;
  readonly workspace: number;
}

export interface ThreadLimits {
  readonly cores: number;
  /** The most threads that can run here, the calling one included. */
  readonly limit: number;
}

export interface HelperThread {
  /** Rejects if the thread cannot start. */
  readonly ready: Promise<void>;
  terminate(): void;
}

export type KernelCall = readonly (number | boolean)[];
export type Kernel = (...values: KernelCall) => void;

const MAX_CALLS = 256;
/** A call is its number of arguments, and then those. */
const CALL_LENGTH = 24;
const HEADER_BYTES = 64;
const [UNCLAIMED, UNFINISHED, KERNEL, FAILED] = [0, 1, 2, 3];
const STOPPED = -1;
/** The next calls mostly come sooner than a sleeping thread would wake. */
const SPINS = 20_000;

export class TaskQueue {
  readonly buffer: SharedArrayBuffer;
  private readonly state: Int32Array;
  private readonly calls: Float64Array;
  private readonly kernels: readonly Kernel[];
  private maySleep = true;

  constructor(exports: object, buffer = new SharedArrayBuffer(HEADER_BYTES + MAX_CALLS * CALL_LENGTH * 8)) {
    this.buffer = buffer;
    this.state = new Int32Array(buffer, 0, HEADER_BYTES / 4);
    this.calls = new Float64Array(buffer, HEADER_BYTES);
    this.kernels = Object.values(exports);
  }

  /** Returns when all calls have ended. */
  run(kernel: Kernel, calls: readonly KernelCall[]): void {
    const { state } = this;
    state[KERNEL] = this.kernels.indexOf(kernel);
    for (let first = 0; first < calls.length; first += MAX_CALLS) {
      const batch = calls.slice(first, first + MAX_CALLS);
      for (const [i, call] of batch.entries()) this.calls.set([call.length, ...call.map(Number)], i * CALL_LENGTH);
      Atomics.store(state, UNFINISHED, batch.length);
      Atomics.store(state, UNCLAIMED, batch.length);
      Atomics.notify(state, UNCLAIMED);
      this.work();
      for (let left = Atomics.load(state, UNFINISHED); left > 0; left = Atomics.load(state, UNFINISHED)) {
        this.waitWhile(UNFINISHED, left);
      }
    }
    if (Atomics.exchange(state, FAILED, 0)) throw new Error('A kernel of the wasm engine failed.');
  }

  serveUntilStopped(): void {
    while (this.work() !== STOPPED) this.waitWhile(UNCLAIMED, 0);
  }

  stop(): void {
    Atomics.store(this.state, UNCLAIMED, STOPPED);
    Atomics.notify(this.state, UNCLAIMED);
  }

  private work(): number {
    const { state, calls } = this;
    for (;;) {
      const left = Atomics.load(state, UNCLAIMED);
      if (left <= 0) return left;
      if (Atomics.compareExchange(state, UNCLAIMED, left, left - 1) !== left) continue;
      const at = (left - 1) * CALL_LENGTH;
      try {
        this.kernels[state[KERNEL]](...calls.subarray(at + 1, at + 1 + calls[at]));
      } catch {
        Atomics.store(state, FAILED, 1);
      }
      if (Atomics.sub(state, UNFINISHED, 1) === 1) Atomics.notify(state, UNFINISHED);
    }
  }

  private waitWhile(index: number, value: number): void {
    for (let i = 0; i < SPINS; i++) if (Atomics.load(this.state, index) !== value) return;
    try {
      if (this.maySleep) Atomics.wait(this.state, index, value);
    } catch {
      // A page's main thread may not sleep. It spins, and only for calls that others are already running.
      this.maySleep = false;
    }
  }
}

/** The whole life of a helper thread. */
export function serveKernels({ module, memory, queue, workspace }: ThreadSetup, onReady: () => void): void {
  const { exports } = new WebAssembly.Instance(module, { env: { memory } });
  (exports.setWorkspace as Kernel)(workspace);
  onReady();
  new TaskQueue(exports, queue).serveUntilStopped();
}
