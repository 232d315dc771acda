import type { ModelDefinition } from '../../../model/definition.js';
import { matchWeights } from '../../../model/graph/match-weights.js';
import type { Graph } from '../../../model/graph/operations.js';
import { Penalty } from '../../penalty.js';
import { batchNormUpdater, type UpdateBatchNorm } from './update-batch-norm.js';

/** What a network does beside running its graph. */
export interface Extras {
  readonly penalty?: Penalty;
  readonly updateBatchNorm?: UpdateBatchNorm;
}

export function extrasOf(graph: Graph, definition: ModelDefinition): Extras {
  const tensors = [...matchWeights(graph.weights, definition.weights)];
  const regularizers = new Map(tensors.map(([{ regularizer }, tensor]) => [tensor, regularizer]));
  return { penalty: new Penalty(definition, regularizers), updateBatchNorm: batchNormUpdater(graph, definition) };
}
