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
  private limits: { readonly preferred: number; readonly most: number } | undefined;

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
  }

  /** The rows in each chunk of a batch. A plain graph keeps its first plan, so that its runs repeat to the bit. */
  prepare(rows: number, isWhole: boolean): number {
    if (this.isPlain || rows <= this.firstCapacity) return this.firstCapacity;
    this.limits ??= this.measureLimits();
    const { preferred, most } = this.limits;
    if (isWhole && rows > most) {
      throw new SteelyardError(
        `Batch normalization needs a whole batch at once, and the wasm engine's 4 GB hold ${most} rows of this ` +
          `model, not ${rows}. Use a smaller batch, or freeze the statistics.`,
      );
    }
    const chunkRows = isWhole ? rows : Math.ceil(rows / Math.ceil(rows / preferred));
    if (chunkRows > this.plan.capacity) this.replan(chunkRows);
    return chunkRows;
  }

  private measureLimits(): { preferred: number; most: number } {
    const { arena, firstCapacity } = this;
    const used = arena.top;
    this.replan(2 * firstCapacity);
    // The margin is for gaps between buffers, which are not quite in proportion to the rows.
    const rowBytes = (1.05 * Math.max(arena.top - used, 1)) / firstCapacity;
    const most = firstCapacity + Math.floor((MAX_BYTES - used) / rowBytes);
    return {
      most,
      preferred: clip(Math.floor(GROWN_CHUNK_BYTES / rowBytes), firstCapacity, Math.min(most, MAX_CHUNK_ROWS)),
    };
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
