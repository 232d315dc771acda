// When each buffer of the batched nodes is in use. Of n nodes, node i runs forward at time i and backward at 2n - i.
import { sizeOf } from '../../math/shapes.js';
import { footprint } from './arena.js';
import { countConsumers, type FusedNode } from './fusion.js';
import type { Program } from './program.js';
import { isCurved, type StepDefinition, type Tensor } from './steps/step.js';

export interface Lifetime {
  /** Floats in a row. */
  readonly size: number;
  first: number;
  last: number;
}

/** The buffers of a node. A reshape has those of its input, and so has a rectifier that works in place. */
export interface Storage {
  readonly value: Lifetime;
  readonly tangent?: Lifetime;
  /** Stands for the adjoint and its tangent. */
  adjoint?: Lifetime;
  readonly hvpNeedsAdjoint: boolean;
  /** The steps that read it, except one that works in place. */
  readers: number;
}

export interface Schedule {
  readonly nodes: readonly FusedNode[];
  readonly storages: ReadonlyMap<FusedNode, Storage>;
  /** The nodes whose output a ReLU overwrites before their tangent pass. */
  readonly gated: ReadonlySet<FusedNode>;
}

const GATED_KINDS = ['dense', 'convolution', 'pooledConvolution'];

function nodesRead(node: FusedNode, { reads }: StepDefinition, requiresGrad: readonly boolean[]): readonly FusedNode[] {
  const { inputs } = node;
  if (reads === 'factors') return inputs.filter((_, i) => i < 2 && requiresGrad[1 - i]);
  if (!reads) return [node, ...inputs];
  return { nothing: [], first: [inputs[0]], inputs, output: [node] }[reads];
}

export function schedule({ nodes: all, steps }: Program, unbatched: ReadonlyMap<FusedNode, Tensor>): Schedule {
  const nodes = all.filter(({ batched }) => batched);
  const consumers = countConsumers(nodes);
  const storages = new Map<FusedNode, Storage>();
  const gated = new Set<FusedNode>();
  const storagesOf = (some: readonly FusedNode[]): Storage[] => some.flatMap((node) => storages.get(node) ?? []);
  const keep = (lifetime: Lifetime | undefined, time: number): void => {
    if (lifetime) lifetime.last = Math.max(lifetime.last, time);
  };
  /** A rectifier may overwrite an output that nothing else reads, if its slope can be read off its own. */
  const worksInPlace = ({ operation, inputs: [input] }: FusedNode): boolean => {
    if (operation.kind !== 'rectifier' || operation.leak < 0 || input.operation.kind === 'rectifier') return false;
    if (consumers.get(input) !== 1 || (steps.get(input)?.reads ?? 'output') === 'output') return false;
    if (operation.leak === 0 && GATED_KINDS.includes(input.operation.kind)) gated.add(input);
    return true;
  };

  nodes.forEach((node, time) => {
    const step = steps.get(node);
    const inputs = storagesOf(node.inputs);
    const requiresGrad = node.inputs.map((input) => Boolean((storages.get(input) ?? unbatched.get(input))?.tangent));
    const lifetime = (): Lifetime => ({ size: sizeOf(node.shape), first: time, last: time });
    if (node.operation.kind === 'reshape' || worksInPlace(node)) storages.set(node, inputs[0]);
    else {
      const hasGrad = step !== undefined && step.form !== 'constant' && requiresGrad.includes(true);
      const hvpNeedsAdjoint = hasGrad && (isCurved(step, requiresGrad) || inputs.some((x) => x.hvpNeedsAdjoint));
      storages.set(node, { value: lifetime(), tangent: hasGrad ? lifetime() : undefined, hvpNeedsAdjoint, readers: 0 });
      for (const input of inputs) input.readers++;
    }
    for (const { value, tangent } of inputs) for (const buffer of [value, tangent]) keep(buffer, time);
    if (!step || !storages.get(node)?.tangent) return;
    for (const { value, tangent } of storagesOf(nodesRead(node, step, requiresGrad))) {
      keep(value, 2 * nodes.length - time);
      if (isCurved(step, requiresGrad)) keep(tangent, 2 * nodes.length - time);
    }
  });

  const [output] = storagesOf(nodes.slice(-1));
  for (const buffer of [output.value, output.tangent]) keep(buffer, nodes.length);
  const useAdjoint = (storage: Storage, time: number): void => {
    if (storage.tangent) storage.adjoint ??= { size: storage.value.size, first: time, last: time };
    keep(storage.adjoint, time);
  };
  useAdjoint(output, nodes.length);
  nodes.toReversed().forEach((node, i) => {
    const time = nodes.length + 1 + i;
    const [y] = storagesOf([node]);
    if (!y.tangent || !steps.has(node)) return;
    const inputs = storagesOf(node.inputs);
    useAdjoint(y, time);
    if (gated.has(node)) keep(y.value, time);
    // A term that only its sum reads has the sum's adjoint. One term at most does, since a rectifier may overwrite it.
    const term = inputs.find(({ tangent, readers }) => tangent?.size === y.value.size && readers === 1);
    if (term && (node.operation.kind === 'add' || steps.get(node)?.overwritesAdjoints)) term.adjoint = y.adjoint;
    for (const input of inputs) useAdjoint(input, time);
  });
  return { nodes, storages, gated };
}

/**
 * Lays buffers out for `capacity` rows, each in the smallest gap that fits when its life starts. The offsets and the
 * total count floats.
 */
export function pack(
  lifetimes: Iterable<Lifetime>,
  capacity: number,
): { offsets: Map<Lifetime, number>; total: number } {
  const events = [...lifetimes].flatMap((buffer) =>
    [buffer.first, buffer.last + 0.5].map((time) => ({ buffer, time })),
  );
  const offsets = new Map<Lifetime, number>();
  /** In the order of their addresses. */
  const gaps = [{ start: 0, end: Infinity }];
  let total = 0;
  for (const { buffer } of events.sort((a, b) => a.time - b.time)) {
    const length = footprint(capacity * buffer.size);
    const start = offsets.get(buffer);
    if (start === undefined) {
      let best = gaps[gaps.length - 1];
      for (const gap of gaps)
        if (gap.end - gap.start >= length && gap.end - gap.start < best.end - best.start) best = gap;
      offsets.set(buffer, best.start);
      best.start += length;
      total = Math.max(total, best.start);
      if (best.start === best.end) gaps.splice(gaps.indexOf(best), 1);
    } else {
      const at = gaps.findIndex((gap) => gap.start > start);
      if (gaps[at].start === start + length) gaps[at].start = start;
      else gaps.splice(at, 0, { start, end: start + length });
      if (at > 0 && gaps[at - 1].end === start) gaps[at - 1].end = gaps.splice(at, 1)[0].end;
    }
  }
  return { offsets, total };
}
