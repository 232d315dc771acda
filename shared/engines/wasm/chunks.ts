import { SteelyardError } from '../../errors.js';
import { clip } from '../../math/scalars.js';
import { sizeOf } from '../../math/shapes.js';
import { type Arena, FLOAT, MAX_BYTES } from './arena.js';
import type { ExecutionPlan, Planner } from './planner.js';
import type { Program } from './program.js';

const MAX_CHUNK_ROWS = 1024;
/** The first plan has as many rows as would fit if every node had 7 buffers. Results depend on it in their last bits. */
const FIRST_CHUNK_BYTES = 128 * 2 ** 20;
const BUFFERS_PER_NODE = 7;
/** What a chunk may grow to, to spare a large batch its second forward pass. */
const GROWN_CHUNK_BYTES = 2 * 2 ** 30;

/** Decides how a batch is split, from the model and the batch alone, and keeps a plan that has room for it. */
export class Chunks {
  plan: ExecutionPlan;
  private readonly arena: Arena;
  private readonly planner: Planner;
  private readonly isPlain: boolean;
  private readonly firstCapacity: number;
  private readonly firstTop: number;
  private rowBytes: number | undefined;

  constructor(arena: Arena, planner: Planner, { nodes, isPlain }: Program) {
    const rowFloats = nodes.reduce((total, { shape, batched }) => total + (batched ? sizeOf(shape) : 0), 0);
    this.arena = arena;
    this.planner = planner;
    this.isPlain = isPlain;
    this.firstCapacity = clip(
      Math.floor(FIRST_CHUNK_BYTES / (rowFloats * BUFFERS_PER_NODE * FLOAT)),
      1,
      MAX_CHUNK_ROWS,
    );
    this.plan = planner.plan(this.firstCapacity);
    this.firstTop = arena.top;
  }

  /** The rows in each chunk of a batch. A plain graph keeps its first plan, so that its runs repeat to the bit. */
  prepare(rows: number, isWhole: boolean): number {
    const { firstCapacity } = this;
    if (this.isPlain || rows <= firstCapacity) return firstCapacity;
    if (isWhole) return this.prepareWhole(rows);
    try {
      const fitting = Math.min(this.rowsWithin(GROWN_CHUNK_BYTES), MAX_CHUNK_ROWS);
      // Only the first chunk is spared its second forward pass, so a far larger batch gains little from large ones.
      const limit = Math.max(firstCapacity, rows > 2 * fitting ? Math.floor(fitting / 4) : fitting);
      return this.reserve(Math.ceil(rows / Math.ceil(rows / limit)));
    } catch (error) {
      if (!(error instanceof SteelyardError)) throw error;
      // The device grants no more memory.
      return this.plan.capacity;
    }
  }

  private prepareWhole(rows: number): number {
    const most = this.rowsWithin(MAX_BYTES);
    if (rows <= most) return this.reserve(rows);
    throw new SteelyardError(
      `Batch normalization needs a whole batch at once, and the wasm engine's 4 GB hold ${most} rows of this ` +
        `model, not ${rows}. Use a smaller batch, or freeze the statistics.`,
    );
  }

  /** The most rows that add no more than `bytes` to the first plan, and fit in memory. */
  private rowsWithin(bytes: number): number {
    const { arena, firstCapacity, firstTop } = this;
    if (this.rowBytes === undefined) {
      this.replan(2 * firstCapacity);
      // The margin is for gaps between buffers, which are not quite in proportion to the rows.
      this.rowBytes = (1.05 * Math.max(arena.top - firstTop, 1)) / firstCapacity;
    }
    return firstCapacity + Math.floor(Math.min(bytes, MAX_BYTES - firstTop) / this.rowBytes);
  }

  private reserve(rows: number): number {
    if (rows > this.plan.capacity) this.replan(rows);
    return rows;
  }

  private replan(capacity: number): void {
    try {
      this.plan = this.planner.plan(capacity);
    } catch (error) {
      this.plan = this.planner.plan(this.plan.capacity);
      throw error;
    }
  }
}
