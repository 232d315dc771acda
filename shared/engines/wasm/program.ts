import type { Graph } from '../../model/graph/operations.js';
import type { Arena } from './arena.js';
import { type FusedNode, fuse } from './fusion.js';
import type { Parameters } from './parameters.js';
import { isPlainGraph } from './plain-graph.js';
import { loadStep } from './step-table.js';
import type { StepDefinition, UnbatchedPart } from './steps/step.js';

/** A graph with the code that runs it. */
export interface Program {
  readonly nodes: readonly FusedNode[];
  /** For all nodes but the input, weights, constants and reshapes. */
  readonly steps: ReadonlyMap<FusedNode, StepDefinition>;
  readonly isPlain: boolean;
  planUnbatched(arena: Arena, parameters: Parameters): UnbatchedPart;
}

function planWeights(nodes: readonly FusedNode[], parameters: Parameters): UnbatchedPart {
  const tensors = new Map(nodes.filter(({ batched }) => !batched).map((node) => [node, parameters.place(node)]));
  const nothing = (): void => undefined;
  return { tensors, isCurved: false, forward: nothing, clearResults: nothing, backward: nothing };
}

export async function loadProgram(graph: Graph): Promise<Program> {
  const isPlain = isPlainGraph(graph);
  const nodes = fuse(graph, isPlain);
  const extended = isPlain ? undefined : await import('./extended/product-steps.js');
  const steps = new Map<FusedNode, StepDefinition>();
  for (const node of nodes) {
    const step = await (extended?.productStep(node) ?? loadStep(node));
    if (step) steps.set(node, step);
  }
  if (isPlain) {
    return { nodes, steps, isPlain, planUnbatched: (_, parameters) => planWeights(nodes, parameters) };
  }
  const { ComputedWeights } = await import('./extended/computed-weights.js');
  return {
    nodes,
    steps,
    isPlain,
    planUnbatched: (arena, parameters) => new ComputedWeights(arena, parameters, nodes, steps),
  };
}
