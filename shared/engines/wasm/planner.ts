import { clip } from '../../math/scalars.js';
import { sizeOf } from '../../math/shapes.js';
import type { Graph } from '../../model/graph/operations.js';
import { UnsupportedLayerError } from '../../model/unsupported.js';
import { type Arena, FLOAT } from './arena.js';
import { countConsumers, type FusedNode, fuse } from './fusion.js';
import type { Parameters } from './parameters.js';
import { isPlainGraph } from './plain-graph.js';
import { loadStep } from './step-table.js';
import type { KernelStep, Parameter, StepDefinition, Tensor, Workspace } from './steps/step.js';

/** A chunk has as many rows as fit these limits. Pages that a small batch never touches take no physical memory. */
const MAX_CHUNK_BYTES = 128 * 2 ** 20;
const MAX_CHUNK_ROWS = 1024;
/** A node's four buffers, and at most three of its step's own. */
const BUFFERS_PER_NODE = 7;

export interface ExecutionPlan {
  readonly capacity: number;
  readonly input: Tensor;
  readonly output: Tensor;
  readonly steps: readonly KernelStep[];
  /** The steps whose output depends on a trainable weight; no other has derivatives. */
  readonly differentiableSteps: readonly KernelStep[];
  readonly differentiableTensors: readonly Tensor[];
}

/** The nodes in the order in which they run, each with its step if it needs one. */
export type Program = ReadonlyMap<FusedNode, StepDefinition | undefined>;

export async function loadProgram(graph: Graph): Promise<Program> {
  const nodes = fuse(graph);
  const extended = isPlainGraph(graph) ? undefined : await import('./extended/product-steps.js');
  const definitions = await Promise.all(nodes.map((node) => extended?.productStep(node) ?? loadStep(node)));
  return new Map(nodes.map((node, i) => [node, definitions[i]]));
}

/** Gives every node its buffers and its step. */
export class Planner implements Workspace {
  readonly arena: Arena;
  readonly capacity: number;
  private readonly parameters: Parameters;
  private readonly program: Program;
  private readonly nodes: readonly FusedNode[];
  private readonly consumers: ReadonlyMap<FusedNode, number>;
  private readonly steps: KernelStep[] = [];
  private readonly differentiableSteps: KernelStep[] = [];
  private readonly differentiableTensors: Tensor[] = [];

  constructor(arena: Arena, program: Program, parameters: Parameters) {
    this.arena = arena;
    this.parameters = parameters;
    this.program = program;
    this.nodes = [...program.keys()];
    this.consumers = countConsumers(this.nodes);
    const rowBytes = this.nodes
      .filter(({ batched }) => batched)
      .reduce((total, { shape }) => total + sizeOf(shape) * BUFFERS_PER_NODE * FLOAT, 0);
    this.capacity = clip(Math.floor(MAX_CHUNK_BYTES / rowBytes), 1, MAX_CHUNK_ROWS);
  }

  plan(): ExecutionPlan {
    const { nodes } = this;
    const tensors: Tensor[] = [];
    for (const node of nodes) {
      const inputs = node.inputs.map((input) => tensors[nodes.indexOf(input)]);
      tensors.push(this.planNode(node, inputs));
    }
    const { capacity, steps, differentiableSteps, differentiableTensors } = this;
    return {
      capacity,
      input: tensors[nodes.findIndex(({ operation }) => operation.kind === 'input')],
      output: tensors[tensors.length - 1],
      steps,
      differentiableSteps,
      differentiableTensors,
    };
  }

  private planNode(node: FusedNode, inputs: readonly Tensor[]): Tensor {
    const { arena, capacity } = this;
    const { operation } = node;
    const [x, w] = inputs;
    const size = sizeOf(node.shape);
    if (operation.kind === 'input') return this.tensor(size, false, false);
    if (operation.kind === 'reshape') return x;
    if (!node.batched) {
      const { value, tangent, result } = this.parameterOf(node);
      return { size, value, tangent, adjoint: result, adjointTangent: result, hvpNeedsAdjoint: false };
    }
    const definition = this.program.get(node);
    if (!definition) {
      throw new UnsupportedLayerError(node.layer, `it has no kernels for the operation "${operation.kind}"`);
    }
    const { form } = definition;
    const requiresGrad = form !== 'constant' && inputs.some(({ tangent }) => tangent);
    const isCurved = form === 'nonlinear' || (form === 'affine' && Boolean(x.tangent && w.tangent));
    const needsAdjoint = requiresGrad && (isCurved || inputs.some(({ hvpNeedsAdjoint }) => hvpNeedsAdjoint));
    const y = this.rectifiesInPlace(node) ? x : this.tensor(size, requiresGrad, needsAdjoint);
    const step = definition.create({ arena, capacity, node, operation, inputs, x, y, isGated: this.isGated(node) });
    this.steps.push(step);
    if (y.tangent) this.differentiableSteps.push(step);
    return y;
  }

  /** An affine step never reads its own output again, so its only reader may overwrite it. */
  private rectifiesInPlace({ operation, inputs: [input] }: FusedNode): boolean {
    if (operation.kind !== 'rectifier' || operation.leak < 0) return false;
    return (
      ['dense', 'convolution', 'pooledConvolution'].includes(input.operation.kind) && this.consumers.get(input) === 1
    );
  }

  /** Whether a ReLU overwrites this node's output, so that its tangent matters only where that is not zero. */
  private isGated(node: FusedNode): boolean {
    const reader = this.nodes.find(({ inputs }) => inputs.includes(node));
    return reader?.operation.kind === 'rectifier' && reader.operation.leak === 0 && this.rectifiesInPlace(reader);
  }

  private parameterOf({ operation, layer }: FusedNode): Parameter {
    if (operation.kind === 'weight') return this.parameters.of(operation.spec);
    if (operation.kind !== 'constant') throw new UnsupportedLayerError(layer, 'its weights are computed');
    const value = this.arena.allocate(operation.values.length);
    this.arena.write(value, operation.values);
    return { size: operation.values.length, value, tangent: 0, result: 0 };
  }

  private tensor(size: number, requiresGrad: boolean, hvpNeedsAdjoint: boolean): Tensor {
    const buffer = (wanted: boolean): number => (wanted ? this.arena.allocate(this.capacity * size) : 0);
    const derivatives = {
      tangent: buffer(requiresGrad),
      adjoint: buffer(requiresGrad),
      adjointTangent: buffer(requiresGrad),
    };
    const tensor = { size, value: buffer(true), ...derivatives, hvpNeedsAdjoint };
    if (requiresGrad) this.differentiableTensors.push(tensor);
    return tensor;
  }
}
