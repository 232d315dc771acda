import { messageOf } from '../../../errors.js';
import { clip } from '../../../math/scalars.js';
import { type HelperThread, type Kernel, type KernelCall, TaskQueue, type ThreadSetup } from './task-queue.js';

/** Covers the largest need, that of assembly/convolution.ts. */
export const WORKSPACE_BYTES: number = 768 * 1024;
/** Fewer multiply-adds than this do not repay handing them to another thread. */
const MIN_COST = 100_000;
/** A product packs its other operand anew for each range, which costs little from this length on. */
const LONG_RANGE = 256;

export type Range = readonly [start: number, end: number];
type CallOf<Export> = Export extends (...call: infer Call) => unknown ? Call : never;

/** The threads of one network. They share a kernel's outputs and never a sum, so their number changes no bit. */
export class Threads<Exports extends { readonly memory: WebAssembly.Memory }> {
  private readonly kernels: Exports;
  private helpers: HelperThread[] = [];
  private queue: TaskQueue | undefined;
  private gathered: { name?: keyof Exports; readonly calls: unknown[] } | undefined;

  constructor(kernels: Exports) {
    this.kernels = kernels;
  }

  get count(): number {
    return this.helpers.length + 1;
  }

  /** Starts a helper for each workspace. If any fails, the calling thread works alone. */
  async start(
    module: WebAssembly.Module,
    workspaces: readonly number[],
    startThread: (setup: ThreadSetup) => HelperThread,
    onNote?: (note: string) => void,
  ): Promise<void> {
    try {
      this.queue = new TaskQueue(this.kernels);
      const shared = { module, memory: this.kernels.memory, queue: this.queue.buffer };
      for (const workspace of workspaces) {
        const helper = startThread({ ...shared, workspace });
        helper.ready.catch(() => undefined);
        this.helpers.push(helper);
      }
      await Promise.all(this.helpers.map(({ ready }) => ready));
    } catch (error) {
      this.stop();
      onNote?.(`The wasm engine runs on one thread, because it could not start more: ${messageOf(error)}`);
    }
  }

  stop(): void {
    this.queue?.stop();
    for (const helper of this.helpers) helper.terminate();
    this.helpers = [];
    this.queue = undefined;
  }

  /**
   * Ranges that start at multiples of `unit`: one for each thread, or up to four where they stay long, so that a faster
   * core takes more. `cost` is that of the whole, in multiply-adds.
   */
  split(length: number, unit: number, cost: number): Range[] {
    const each = this.count === 1 ? 1 : clip(Math.floor(length / this.count / LONG_RANGE), 1, 4);
    const parts = clip(Math.floor(cost / MIN_COST), 1, this.count * each);
    const step = unit * Math.ceil(length / parts / unit);
    return Array.from({ length: Math.ceil(length / step) }, (_, i) => [i * step, Math.min(length, (i + 1) * step)]);
  }

  /** Holds back the calls of one kernel that `work` makes, and then makes them as `run` does. */
  together(cost: number, work: () => void): void {
    if (!this.queue || cost < 2 * MIN_COST) {
      work();
      return;
    }
    const gathered: typeof this.gathered = { calls: [] };
    this.gathered = gathered;
    try {
      work();
    } finally {
      this.gathered = undefined;
    }
    if (gathered.name) this.run(gathered.name, gathered.calls as never);
  }

  /** Makes the calls in any order, or at once. None may write what another reads or writes. */
  run<Name extends keyof Exports>(name: Name, calls: readonly CallOf<Exports[Name]>[]): void {
    if (this.gathered) {
      this.gathered.name = name;
      this.gathered.calls.push(...calls);
      return;
    }
    const kernel = this.kernels[name] as Kernel;
    if (this.queue && calls.length > 1) this.queue.run(kernel, calls as readonly KernelCall[]);
    else for (const call of calls) kernel(...(call as KernelCall));
  }
}
