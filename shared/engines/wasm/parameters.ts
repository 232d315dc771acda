import type { ModelDefinition } from '../../model/definition.js';
import { matchWeights } from '../../model/graph/match-weights.js';
import type { Graph, WeightSpec } from '../../model/graph/operations.js';
import type { Arena } from './arena.js';
import type { FusedNode } from './fusion.js';
import type { Address } from './kernels.js';
import type { Tensor } from './steps/step.js';

/** Changes a weight's layout on its way in and out, so that the arena need not hold both. */
export interface Staging {
  /** Holds the weight in the layout of w. */
  readonly address: Address;
  load(buffer: 'value' | 'tangent'): void;
  storeResult(): void;
}

interface Trainable {
  readonly offset: number;
  readonly size: number;
  /** Absent for a weight that nothing reads. */
  tensor?: Tensor;
  staging?: Staging;
}

/** An unbatched tensor. With derivatives, its gradient and its Hessian-vector product sum into the same buffer. */
export function allocateUnbatched(arena: Arena, size: number, requiresGrad: boolean): Tensor {
  const [value, tangent, result] = [true, requiresGrad, requiresGrad].map((wanted) =>
    wanted ? arena.allocate(size) : 0,
  );
  return { size, value, tangent, adjoint: result, adjointTangent: result, hvpNeedsAdjoint: false };
}

/** The model's weights in the arena, and their offsets in the flat vectors. Frozen weights are written once. */
export class Parameters {
  private readonly arena: Arena;
  private readonly trainable: Map<WeightSpec, Trainable> = new Map();
  private readonly frozen: Map<WeightSpec, Float32Array> = new Map();
  private frozenAreFinite = true;

  constructor(arena: Arena, graph: Graph, definition: ModelDefinition) {
    this.arena = arena;
    const matches = [...matchWeights(graph.weights, definition.weights)];
    matches.sort(([, a], [, b]) => definition.weights.indexOf(a) - definition.weights.indexOf(b));
    let offset = 0;
    for (const [spec, { values, trainable }] of matches) {
      if (trainable) {
        this.trainable.set(spec, { offset, size: values.length });
        offset += values.length;
      } else this.frozen.set(spec, values);
    }
  }

  /** Where the node's weight starts in w; undefined unless it is a trainable weight. */
  offsetOf(node: FusedNode): number | undefined {
    return this.entryOf(node)?.offset;
  }

  /** Gives a weight or a constant its buffers. */
  place(node: FusedNode, staging?: Staging): Tensor {
    const { arena } = this;
    const { operation } = node;
    const entry = this.entryOf(node);
    if (entry) {
      entry.staging = staging;
      entry.tensor = allocateUnbatched(arena, entry.size, true);
      return entry.tensor;
    }
    const isWeight = operation.kind === 'weight';
    const values = isWeight ? this.frozen.get(operation.spec) : operation.kind === 'constant' && operation.values;
    if (!values) throw new Error(`${node.layer} is not a weight of this graph`);
    const tensor = allocateUnbatched(arena, values.length, false);
    arena.write(tensor.value, values);
    if (isWeight) this.checkFrozen(tensor);
    return tensor;
  }

  /** Products must not skip zeros if this tensor, which never changes, is not finite. */
  checkFrozen({ value, size }: Tensor): void {
    if (!this.arena.kernels.allFinite(value, size)) this.frozenAreFinite = false;
    this.arena.skipsZeros = this.frozenAreFinite;
  }

  /** Lets go of the definition's frozen values, once all are placed. */
  finishPlacing(): void {
    this.frozen.clear();
  }

  load(w: Float32Array, v?: Float32Array): void {
    this.arena.skipsZeros = this.frozenAreFinite;
    this.write('value', w);
    if (v) this.write('tangent', v);
  }

  clearResults(): void {
    for (const { tensor, size } of this.trainable.values()) if (tensor) this.arena.clear(tensor.adjoint, size);
  }

  readResults(into: Float32Array): void {
    for (const { tensor, staging, offset, size } of this.trainable.values()) {
      staging?.storeResult();
      if (tensor) into.set(this.arena.view(staging?.address ?? tensor.adjoint, size), offset);
      else into.fill(0, offset, offset + size);
    }
  }

  private entryOf({ operation }: FusedNode): Trainable | undefined {
    return operation.kind === 'weight' ? this.trainable.get(operation.spec) : undefined;
  }

  private write(buffer: 'value' | 'tangent', flat: Float32Array): void {
    const { arena } = this;
    for (const { tensor, staging, offset, size } of this.trainable.values()) {
      if (!tensor) continue;
      arena.write(staging?.address ?? tensor[buffer], flat.subarray(offset, offset + size));
      staging?.load(buffer);
      if (!arena.kernels.allFinite(tensor[buffer], size)) arena.skipsZeros = false;
    }
  }
}
