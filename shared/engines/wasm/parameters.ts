import type { ModelDefinition } from '../../model/definition.js';
import { matchWeights } from '../../model/graph/match-weights.js';
import type { Graph, WeightSpec } from '../../model/graph/operations.js';
import type { Arena } from './arena.js';
import type { Parameter } from './steps/step.js';

/** The model's weights in the arena, and their offsets in the flat vectors. Frozen weights are written once. */
export class Parameters {
  private readonly arena: Arena;
  private readonly bySpec: Map<WeightSpec, Parameter> = new Map();
  private readonly trainable: Parameter[] = [];
  private readonly frozenAreFinite: boolean = true;

  constructor(arena: Arena, graph: Graph, definition: ModelDefinition) {
    this.arena = arena;
    const matches = [...matchWeights(graph.weights, definition.weights)];
    matches.sort(([, a], [, b]) => definition.weights.indexOf(a) - definition.weights.indexOf(b));
    for (const [spec, { values, trainable }] of matches) {
      const size = values.length;
      const parameter: Parameter = {
        size,
        value: arena.allocate(size),
        tangent: trainable ? arena.allocate(size) : 0,
        result: trainable ? arena.allocate(size) : 0,
      };
      this.bySpec.set(spec, parameter);
      if (trainable) {
        this.trainable.push(parameter);
      } else {
        arena.write(parameter.value, values);
        if (!arena.kernels.allFinite(parameter.value, size)) this.frozenAreFinite = false;
      }
    }
  }

  of(spec: WeightSpec): Parameter {
    const parameter = this.bySpec.get(spec);
    if (!parameter) throw new Error(`${spec.layer}/${spec.role} is not a weight of this graph`);
    return parameter;
  }

  load(w: Float32Array, v?: Float32Array): void {
    this.arena.skipsZeros = this.frozenAreFinite;
    this.write('value', w);
    if (v) this.write('tangent', v);
  }

  clearResults(): void {
    for (const { result, size } of this.trainable) this.arena.clear(result, size);
  }

  readResults(into: Float32Array): void {
    let offset = 0;
    for (const { result, size } of this.trainable) {
      into.set(this.arena.view(result, size), offset);
      offset += size;
    }
  }

  private write(buffer: 'value' | 'tangent', flat: Float32Array): void {
    const { arena } = this;
    let offset = 0;
    for (const parameter of this.trainable) {
      arena.write(parameter[buffer], flat.subarray(offset, offset + parameter.size));
      if (!arena.kernels.allFinite(parameter[buffer], parameter.size)) arena.skipsZeros = false;
      offset += parameter.size;
    }
  }
}
