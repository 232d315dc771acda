import { type Arena, FLOAT } from './arena.js';
import type { FusedNode } from './fusion.js';
import { type Lifetime, pack, type Schedule, type Storage, schedule } from './lifetimes.js';
import type { Program } from './program.js';
import type { Chunk, KernelStep, Tensor } from './steps/step.js';

export interface ExecutionPlan {
  /** The most rows in a chunk. */
  readonly capacity: number;
  readonly input: Tensor;
  readonly output: Tensor;
  /** Whether a batch with a seed must be one chunk. */
  readonly needsWholeBatch: boolean;
  forward(chunk: Chunk, withTangents: boolean): void;
  /** Starts from the output's adjoints, and overwrites what the forward pass left. */
  backward(rows: number, secondOrder: boolean): void;
}

interface PlannedStep {
  readonly step: KernelStep;
  /** The steps whose tangent pass follows this one's forward pass. */
  readonly tangents: readonly KernelStep[];
  /** The tensors whose adjoints this step is the first to use. Absent if it has no derivatives. */
  readonly clears?: readonly Tensor[];
}

/** Gives every batched node its buffers and its step. */
export class Planner {
  private readonly arena: Arena;
  private readonly program: Program;
  private readonly unbatched: ReadonlyMap<FusedNode, Tensor>;
  private readonly schedule: Schedule;
  private readonly start: number;

  constructor(arena: Arena, program: Program, unbatched: ReadonlyMap<FusedNode, Tensor>) {
    this.arena = arena;
    this.program = program;
    this.unbatched = unbatched;
    this.schedule = schedule(program, unbatched);
    this.start = arena.top;
  }

  /** The new plan takes the memory of the one before. */
  plan(capacity: number): ExecutionPlan {
    const { arena } = this;
    const { nodes, storages, gated } = this.schedule;
    arena.release(this.start);
    const tensors = this.allocateTensors(capacity);
    const tensorOf = (node: FusedNode): Tensor =>
      (tensors.get(storages.get(node)) ?? this.unbatched.get(node)) as Tensor;
    const planned: PlannedStep[] = [];
    let waiting: KernelStep[] = [];
    let needsWholeBatch = false;
    nodes.forEach((node, time) => {
      const definition = this.program.steps.get(node);
      if (!definition) return;
      const [inputs, y, isGated] = [node.inputs.map(tensorOf), tensorOf(node), gated.has(node)];
      const { operation } = node;
      const step = definition.create({ arena, capacity, node, operation, inputs, x: inputs[0], y, isGated });
      if (definition.needsWholeBatch?.(inputs)) needsWholeBatch = true;
      if (y.tangent) waiting.push(step);
      const fresh = [node, ...node.inputs].filter(
        (used) => storages.get(used)?.adjoint?.first === 2 * nodes.length - time,
      );
      planned.push({ step, tangents: isGated ? [] : waiting, clears: y.tangent ? fresh.map(tensorOf) : undefined });
      if (!isGated) waiting = [];
    });
    const reversed = planned.toReversed();
    return {
      capacity,
      input: tensorOf(nodes[0]),
      output: tensorOf(nodes[nodes.length - 1]),
      needsWholeBatch,
      forward(chunk, withTangents): void {
        for (const { step, tangents } of planned) {
          step.forward(chunk);
          if (withTangents) for (const differentiable of tangents) differentiable.tangent(chunk.rows);
        }
      },
      backward(rows, secondOrder): void {
        for (const { step, clears } of reversed) {
          if (!clears) continue;
          for (const { adjoint, adjointTangent, hvpNeedsAdjoint, size } of clears) {
            if (!secondOrder || hvpNeedsAdjoint) arena.clear(adjoint, rows * size);
            if (secondOrder) arena.clear(adjointTangent, rows * size);
          }
          if (secondOrder) step.hvp(rows);
          else step.gradient(rows);
        }
      },
    };
  }

  private allocateTensors(capacity: number): Map<Storage | undefined, Tensor> {
    const storages = [...new Set(this.schedule.storages.values())];
    const adjointTangents = new Map(storages.map(({ adjoint }) => [adjoint, adjoint && { ...adjoint }]));
    const buffersOf = ({ value, tangent, adjoint }: Storage): (Lifetime | undefined)[] => [
      ...[value, tangent],
      ...[adjoint, adjointTangents.get(adjoint)],
    ];
    const { offsets, total } = pack(
      new Set(storages.flatMap(buffersOf).filter((buffer) => buffer !== undefined)),
      capacity,
    );
    const start = this.arena.reserve(total);
    const tensorOf = (storage: Storage): Tensor => {
      const [value, tangent, adjoint, adjointTangent] = buffersOf(storage).map((buffer) =>
        buffer ? start + (offsets.get(buffer) ?? 0) * FLOAT : 0,
      );
      return {
        size: storage.value.size,
        value,
        tangent,
        adjoint,
        adjointTangent,
        hvpNeedsAdjoint: storage.hvpNeedsAdjoint,
      };
    };
    return new Map(storages.map((storage) => [storage, tensorOf(storage)]));
  }
}
