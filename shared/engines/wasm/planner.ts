import { clip } from '../../math/scalars.js';
import { sizeOf } from '../../math/shapes.js';
import type { Graph } from '../../model/graph/operations.js';
import { UnsupportedLayerError } from '../../model/unsupported.js';
import { type Arena, FLOAT } from './arena.js';
import { countConsumers, type FusedNode, fuse } from './fusion.js';
import type { Parameters } from './parameters.js';
import { dropoutStep, rectifierStep, smoothStep, softmaxStep } from './steps/activations.js';
import { bilinearStep } from './steps/bilinear.js';
import { convolution } from './steps/convolution.js';
import { matrixProduct } from './steps/dense.js';
import { embeddingStep } from './steps/embedding.js';
import { gatedProduct } from './steps/gated-product.js';
import { mergeStep, multiplyStep } from './steps/merge.js';
import { elementwiseProduct, normalizeStep } from './steps/normalization.js';
import { PooledConvolution, type PooledWindows } from './steps/pooled-convolution.js';
import { averagePoolStep, maxPoolStep } from './steps/pooling.js';
import type { KernelStep, Parameter, Tensor, Workspace } from './steps/step.js';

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

/** Gives every node its buffers and its step. */
export class Planner implements Workspace {
  readonly arena: Arena;
  readonly capacity: number;
  private readonly parameters: Parameters;
  private readonly nodes: readonly FusedNode[];
  private readonly consumers: ReadonlyMap<FusedNode, number>;
  private readonly steps: KernelStep[] = [];
  private readonly differentiableSteps: KernelStep[] = [];
  private readonly differentiableTensors: Tensor[] = [];

  constructor(arena: Arena, graph: Graph, parameters: Parameters) {
    this.arena = arena;
    this.parameters = parameters;
    this.nodes = fuse(graph);
    this.consumers = countConsumers(this.nodes);
    const rowBytes = this.nodes
      .filter(({ batched }) => batched)
      .reduce((total, { shape }) => total + sizeOf(shape) * BUFFERS_PER_NODE * FLOAT, 0);
    this.capacity = clip(Math.floor(MAX_CHUNK_BYTES / rowBytes), 1, MAX_CHUNK_ROWS);
  }

  plan(): ExecutionPlan {
    const nodes = this.nodes.filter(({ batched }) => batched);
    const tensors: Tensor[] = [];
    for (const node of nodes) {
      const inputs = node.inputs.map((input) => tensors[nodes.indexOf(input)]);
      tensors.push(this.planNode(node, inputs));
    }
    const { capacity, steps, differentiableSteps, differentiableTensors } = this;
    return {
      capacity,
      input: tensors[0],
      output: tensors[tensors.length - 1],
      steps,
      differentiableSteps,
      differentiableTensors,
    };
  }

  private planNode(node: FusedNode, inputs: readonly Tensor[]): Tensor {
    const { arena } = this;
    const { operation, shape } = node;
    const [x] = inputs;
    const size = sizeOf(shape);
    const width = shape[shape.length - 1];
    switch (operation.kind) {
      case 'input':
        return this.tensor(size, false, false);
      case 'reshape':
        return x;
      case 'dense':
        return this.dense(node, x);
      case 'convolution': {
        const map = convolution(arena, operation.window, width);
        return this.affine(node, x, (y, w, bias) => bilinearStep(arena, x, y, map, w, bias));
      }
      case 'pooledConvolution':
        return this.pooledConvolution(node, x, operation);
      case 'maxPool':
        return this.add(this.linearOutput(inputs, size), (y) => maxPoolStep(this, x, y, operation.window));
      case 'averagePool':
        return this.add(this.linearOutput(inputs, size), (y) => averagePoolStep(arena, x, y, operation.window));
      case 'rectifier': {
        const output = this.rectifiesInPlace(node) ? x : this.linearOutput(inputs, size);
        return this.add(output, (y) => rectifierStep(arena, x, y, operation.leak, operation.cap));
      }
      case 'smooth':
        return this.add(this.nonlinearOutput(x), (y) => smoothStep(this, x, y, operation.activation));
      case 'softmax':
        return this.add(this.nonlinearOutput(x), (y) => softmaxStep(arena, x, y, width));
      case 'dropout':
        return this.add(this.linearOutput(inputs, size), (y) => dropoutStep(this, x, y, operation));
      case 'embedding': {
        const table = this.parameterOf(node.inputs[1]);
        return this.add(this.weightedOutput(x, size, table), (y) => embeddingStep(arena, x, y, table, node.layer));
      }
      case 'normalize':
        return this.add(this.nonlinearOutput(x), (y) => normalizeStep(this, x, y, operation.width, operation.epsilon));
      case 'scaleShift':
        return this.affine(node, x, (y, scale, shift) =>
          bilinearStep(arena, x, y, elementwiseProduct(arena, size / scale.size, scale.size), scale, shift),
        );
      case 'add':
        return this.add(this.linearOutput(inputs, size), (y) => mergeStep(arena, inputs, y, 1, false));
      case 'multiply': {
        const requiresGrad = inputs.some(({ tangent }) => tangent !== 0);
        return this.add(this.tensor(size, requiresGrad, requiresGrad), (y) => multiplyStep(arena, x, inputs[1], y));
      }
      case 'concatenate': {
        const blocks = sizeOf(shape.slice(0, operation.axis));
        return this.add(this.linearOutput(inputs, size), (y) => mergeStep(arena, inputs, y, blocks, true));
      }
      default:
        throw new UnsupportedLayerError(node.layer, `it has no kernels for the operation "${operation.kind}"`);
    }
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

  private dense(node: FusedNode, x: Tensor): Tensor {
    const { arena, capacity } = this;
    const [inputs, outputs] = node.inputs[1].shape;
    const positions = x.size / inputs;
    return this.affine(node, x, (y, w, bias) => {
      const product = y.tangent && this.isGated(node) && gatedProduct(arena, capacity * positions, inputs, outputs);
      const map = matrixProduct(arena, positions, inputs, outputs, product ? { active: y.value, product } : undefined);
      return bilinearStep(arena, x, y, map, w, bias);
    });
  }

  private pooledConvolution(node: FusedNode, x: Tensor, operation: PooledWindows): Tensor {
    return this.affine(node, x, (y, w, bias) => {
      const map = new PooledConvolution(this, operation, x.adjoint !== 0, this.isGated(node) ? y.value : 0);
      const forward: KernelStep['forward'] = ({ rows }) =>
        map.forward(y.value, x.value, w.value, bias?.value ?? 0, rows);
      return { ...bilinearStep(this.arena, x, y, map, w, bias), forward };
    });
  }

  private affine(
    node: FusedNode,
    x: Tensor,
    makeStep: (y: Tensor, w: Parameter, bias?: Parameter) => KernelStep,
  ): Tensor {
    const [w, bias] = node.inputs.slice(1).map((input) => this.parameterOf(input));
    return this.add(this.weightedOutput(x, sizeOf(node.shape), w, bias), (y) => makeStep(y, w, bias));
  }

  private parameterOf({ operation, layer }: FusedNode): Parameter {
    if (operation.kind === 'weight') return this.parameters.of(operation.spec);
    if (operation.kind !== 'constant') throw new UnsupportedLayerError(layer, 'its weights are computed');
    const value = this.arena.allocate(operation.values.length);
    this.arena.write(value, operation.values);
    return { size: operation.values.length, value, tangent: 0, result: 0 };
  }

  private add(y: Tensor, makeStep: (y: Tensor) => KernelStep): Tensor {
    const step = makeStep(y);
    this.steps.push(step);
    if (y.tangent) this.differentiableSteps.push(step);
    return y;
  }

  private linearOutput(inputs: readonly Tensor[], size: number): Tensor {
    const requiresGrad = inputs.some((x) => x.tangent !== 0);
    const needsAdjoint = inputs.some((x) => x.hvpNeedsAdjoint);
    return this.tensor(size, requiresGrad, needsAdjoint);
  }

  private nonlinearOutput(x: Tensor): Tensor {
    return this.tensor(x.size, x.tangent !== 0, x.tangent !== 0);
  }

  private weightedOutput(x: Tensor, size: number, w: Parameter, bias?: Parameter): Tensor {
    const requiresGrad = Boolean(x.tangent || w.tangent || bias?.tangent);
    return this.tensor(size, requiresGrad, x.hvpNeedsAdjoint || Boolean(x.tangent && w.tangent));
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
