import { sizeOf } from '../../../math/shapes.js';
import { topologicalOrder } from '../../../math/topological-order.js';
import type { Arena } from '../arena.js';
import { countConsumers, type FusedNode } from '../fusion.js';
import { allocateUnbatched, type Parameters } from '../parameters.js';
import { isCurved, type KernelStep, type StepDefinition, type Tensor, type UnbatchedPart } from '../steps/step.js';
import { stridedLoop, viewOf } from './strided.js';

/**
 * The unbatched nodes of a graph that computes with its weights. Their steps are those of batched nodes, for one row.
 * Only the output of a curved step has a plain adjoint apart from its result. A gradient fills it, and the
 * Hessian-vector product that follows only reads it.
 */
export class ComputedWeights implements UnbatchedPart {
  readonly tensors: Map<FusedNode, Tensor> = new Map();
  readonly isCurved: boolean;
  private readonly arena: Arena;
  private readonly parameters: Parameters;
  private readonly definitions: ReadonlyMap<FusedNode, StepDefinition>;
  private readonly steps: { readonly step: KernelStep; readonly y: Tensor }[] = [];

  constructor(
    arena: Arena,
    parameters: Parameters,
    nodes: readonly FusedNode[],
    definitions: ReadonlyMap<FusedNode, StepDefinition>,
  ) {
    this.arena = arena;
    this.parameters = parameters;
    this.definitions = definitions;
    const changing = new Set<FusedNode>();
    for (const node of nodes) {
      const isSource = node.batched || node.operation.kind === 'dropout' || parameters.offsetOf(node) !== undefined;
      if (isSource || node.inputs.some((input) => changing.has(input))) changing.add(node);
    }
    const read = new Set([...changing].flatMap(({ inputs }) => inputs));
    const staged = this.stageTransposes(nodes);
    for (const node of nodes) {
      if (node.batched || staged.has(node)) continue;
      if (changing.has(node)) this.planChanging(node);
      else if (read.has(node)) this.fold(node);
    }
    this.isCurved = this.steps.some(({ y }) => y.adjoint !== y.adjointTangent);
  }

  forward(seed: number | undefined, withTangents: boolean): void {
    const { arena } = this;
    for (const { step, y } of this.steps) {
      step.forward({ rows: 1, firstRow: 0, seed });
      if (withTangents && y.tangent) step.tangent(1);
      arena.skipsZeros &&= Boolean(arena.kernels.allFinite(y.value, y.size));
    }
  }

  clearResults(secondOrder: boolean): void {
    for (const { y } of this.steps) {
      if (y.tangent) this.arena.clear(y.adjointTangent, y.size);
      if (!secondOrder && y.adjoint !== y.adjointTangent) this.arena.clear(y.adjoint, y.size);
    }
  }

  backward(secondOrder: boolean): void {
    for (const { step, y } of this.steps.toReversed()) {
      if (!y.tangent) continue;
      if (secondOrder) step.hvp(1);
      else {
        // A step that takes y as a parameter has summed its gradient in the result.
        if (y.adjoint !== y.adjointTangent) this.arena.kernels.addRows(y.adjoint, 0, y.adjointTangent, 0, 1, y.size);
        step.gradient(1);
      }
    }
  }

  /** A trainable weight that only a transpose reads is kept transposed alone. Returns the nodes that this settles. */
  private stageTransposes(nodes: readonly FusedNode[]): Set<FusedNode> {
    const { arena, parameters } = this;
    const consumers = countConsumers(nodes);
    const transposes = nodes.flatMap((node) => {
      if (node.operation.kind !== 'transpose') return [];
      const chain = [node.inputs[0]];
      while (chain[0].operation.kind === 'reshape') chain.unshift(chain[0].inputs[0]);
      const isAlone = parameters.offsetOf(chain[0]) !== undefined && chain.every((link) => consumers.get(link) === 1);
      return isAlone ? [{ node, order: node.operation.order, chain }] : [];
    });
    const address = arena.allocate(transposes.reduce((most, { node }) => Math.max(most, sizeOf(node.shape)), 0));
    for (const { node, order, chain } of transposes) {
      const given = viewOf(node.inputs[0]);
      const flat = { ...given, strides: order.map((axis) => given.strides[axis]) };
      const load = stridedLoop(arena, 'copy', node.shape, viewOf(node), flat);
      const store = stridedLoop(arena, 'copy', node.shape, flat, viewOf(node));
      const tensor: Tensor = parameters.place(chain[0], {
        address,
        load: (buffer) => load(false, tensor[buffer], address, 0, 1),
        storeResult: () => store(false, address, tensor.adjoint, 0, 1),
      });
      this.tensors.set(node, tensor);
    }
    return new Set(transposes.flatMap(({ node, chain }) => [node, ...chain]));
  }

  private planChanging(node: FusedNode): void {
    const { arena } = this;
    const inputs = node.inputs.flatMap((input) => this.tensors.get(input) ?? []);
    const definition = this.definitions.get(node);
    if (!definition) {
      this.tensors.set(node, inputs[0] ?? this.parameters.place(node));
      return;
    }
    const requiresGrad = inputs.map(({ tangent }) => tangent !== 0);
    let y = allocateUnbatched(arena, sizeOf(node.shape), definition.form !== 'constant' && requiresGrad.includes(true));
    if (isCurved(definition, requiresGrad)) y = { ...y, adjoint: arena.allocate(y.size) };
    this.tensors.set(node, y);
    this.steps.push({ step: this.createStep(definition, node, inputs, y), y });
  }

  /** Computes a node from frozen weights and constants, and frees all that it took but its value. */
  private fold(root: FusedNode): void {
    const { arena, parameters, tensors } = this;
    if (root.inputs.length === 0) {
      tensors.set(root, parameters.place(root));
      return;
    }
    const result = allocateUnbatched(arena, sizeOf(root.shape), false);
    const { top } = arena;
    const computed = new Map<FusedNode, Tensor>();
    let last = result;
    for (const node of topologicalOrder(root, (node) => (tensors.has(node) ? [] : node.inputs))) {
      const inputs = node.inputs.flatMap((input) => computed.get(input) ?? []);
      const definition = this.definitions.get(node);
      if (tensors.has(node) || !definition) last = tensors.get(node) ?? inputs[0] ?? parameters.place(node);
      else {
        last = allocateUnbatched(arena, sizeOf(node.shape), false);
        this.createStep(definition, node, inputs, last).forward({ rows: 1, firstRow: 0, seed: undefined });
      }
      computed.set(node, last);
    }
    arena.write(result.value, arena.view(last.value, last.size));
    arena.release(top);
    parameters.checkFrozen(result);
    tensors.set(root, result);
  }

  private createStep(definition: StepDefinition, node: FusedNode, inputs: readonly Tensor[], y: Tensor): KernelStep {
    const { arena } = this;
    return definition.create({
      arena,
      capacity: 1,
      node,
      operation: node.operation,
      inputs,
      x: inputs[0],
      y,
      isGated: false,
    });
  }
}
