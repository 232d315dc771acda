import { isCount, isRecord } from '../../guards.js';
import { type Shape, sameShape, sizeOf } from '../../math/shapes.js';
import { sum } from '../../math/vectors.js';
import { quoted } from '../../text.js';
import { createGraph, splitLogits } from '../graph/graph.js';
import { createNode } from '../graph/node.js';
import type { Graph, GraphNode, WeightSpec } from '../graph/operations.js';
import { LayerConfig } from './config.js';
import type { LayerCall } from './parsers.js';

const CONTAINERS: readonly string[] = ['Sequential', 'Model', 'Functional'];

/** Options that any layer may carry, and that do not change what it computes. */
const INERT_OPTIONS: readonly string[] = [
  'batch_input_shape',
  'batch_shape',
  'input_shape',
  'batch_size',
  'input_dtype',
];

export interface ParserSet {
  /** It must end with `checkRemainingOptions`. */
  parse(call: LayerCall): GraphNode;
  /** Cuts a row into a model's inputs. Without it, a model may have only one. */
  splitRow?(row: GraphNode, shapes: readonly Shape[]): GraphNode[];
}

/** Refuses every option that was not read and that may change the result. */
export function checkRemainingOptions(config: LayerConfig): void {
  for (const key of INERT_OPTIONS) config.get(key);
  config.oneOf('dtype', 'float32', 'int32');
  config.refuseUnread();
}

/** A layer or a nested model, with the weights that its uses share. */
class ParsedLayer {
  readonly config: LayerConfig;
  private readonly trainable: boolean;
  private readonly path: string;
  private readonly children: readonly ParsedLayer[];
  private readonly own: Map<string, { readonly spec: WeightSpec; readonly node: GraphNode }> = new Map();
  private uses = 0;

  constructor(
    source: unknown,
    private readonly parsers: ParserSet,
    parent?: ParsedLayer,
    index = 0,
  ) {
    this.path = parent ? `${parent.path}/${index}` : '';
    this.config = new LayerConfig(source, parent ? `layer${this.path.replaceAll('/', '_')}` : 'model');
    this.trainable = this.config.flag('trainable', true) && (parent?.trainable ?? true);
    const isWrapper = this.config.className === 'TimeDistributed';
    const sources = this.isContainer ? this.config.list('layers') : isWrapper ? [this.config.get('layer')] : [];
    this.children = sources.map((child, position) => new ParsedLayer(child, parsers, this, position));
  }

  get isContainer(): boolean {
    return CONTAINERS.includes(this.config.className);
  }

  /** The weights made so far, layer by layer. */
  weights(): WeightSpec[] {
    return [...[...this.own.values()].map(({ spec }) => spec), ...this.children.flatMap((child) => child.weights())];
  }

  inputShapes(): Shape[] {
    const { config } = this;
    if (config.className === 'Sequential') return this.children[0].inputShapes();
    if (this.isContainer)
      return this.endpoints('input_layers').flatMap(({ index }) => this.children[index].inputShapes());
    const batchShape = config.get('batch_input_shape') ?? config.get('batch_shape');
    const shape = Array.isArray(batchShape) ? batchShape.slice(1) : config.get('input_shape');
    if (!Array.isArray(shape)) return config.invalid('as the first layer it needs a batch_input_shape');
    return shape.every(isCount)
      ? [shape]
      : config.invalid('every axis of its input but the first needs a fixed length');
  }

  /** A model hands its call's arguments on to each of its layers. */
  apply(inputs: readonly GraphNode[], args: CallArguments = {}): GraphNode {
    const { config } = this;
    if (config.className === 'Sequential') return this.children.reduce((x, child) => [child.apply(x, args)], inputs)[0];
    if (this.isContainer) return this.applyFunctional(inputs, args);
    if (config.className !== 'InputLayer') return this.applyLayer(inputs, args);
    for (const key of ['sparse', 'ragged', 'optional']) config.oneOf(key, false);
    checkRemainingOptions(config);
    return inputs[0];
  }

  private applyLayer(inputs: readonly GraphNode[], args: CallArguments): GraphNode {
    const { config, trainable } = this;
    const weight: LayerCall['weight'] = (role, shape, defaultInitializer, overrides) => {
      const initializer = config.get(`${role}_initializer`) ?? defaultInitializer;
      const spec = this.own.get(role)?.spec ?? {
        layer: config.name,
        role,
        shape,
        trainable,
        initializer,
        ...overrides,
      };
      if (!sameShape(spec.shape, shape)) config.invalid('it is shared between inputs of different widths');
      const node = this.own.get(role)?.node ?? createNode(config.name, { kind: 'weight', spec });
      this.own.set(role, { spec, node });
      return node;
    };
    const [inner] = this.children;
    const applyInner = inner?.isContainer ? (input: GraphNode): GraphNode => inner.apply([input], args) : undefined;
    const site = `${this.path}#${this.uses++}`;
    return this.parsers.parse({ config, inputs, shape: inputs[0].shape, site, args, applyInner, weight });
  }

  private applyFunctional(inputs: readonly GraphNode[], inherited: CallArguments): GraphNode {
    const entries = this.endpoints('input_layers').map(({ index }) => index);
    if (entries.length !== inputs.length)
      this.config.invalid(`it takes ${entries.length} inputs, but gets ${inputs.length}`);
    const sources = this.config.list('layers');
    const outputs = new Map<string, GraphNode | 'pending'>();
    const withNodes = (value: unknown): unknown => {
      if (isRecord(value)) this.config.unsupported('it calls a layer with an object as an argument');
      if (!Array.isArray(value)) return value;
      return typeof value[0] === 'string' ? resolve(this.parseUse(value)) : value.map(withNodes);
    };
    const resolve = ({ index, use }: LayerUse): GraphNode => {
      const child = this.children[index];
      if (entries.includes(index)) return child.apply([inputs[entries.indexOf(index)]]);
      const key = `${index}#${use}`;
      const known = outputs.get(key);
      if (known === 'pending') return child.config.invalid('it takes its own output as input');
      if (known) return known;
      outputs.set(key, 'pending');
      const links = child.inboundLinks(sources[index], use).map((link) => this.parseUse(link));
      const linked = links.map(resolve);
      const args = { ...inherited };
      for (const [name, value] of Object.entries(links[0].args)) if (value !== null) args[name] = withNodes(value);
      const output = child.apply(linked, args);
      outputs.set(key, output);
      return output;
    };
    return resolve(this.endpoints('output_layers')[0]);
  }

  private inboundLinks(source: unknown, use: number): unknown[] {
    const nodes = isRecord(source) ? (source.inbound_nodes ?? source.inboundNodes) : undefined;
    // A nested model counts its own construction as use 0.
    const links: unknown = Array.isArray(nodes) ? nodes[this.isContainer ? Math.max(0, use - 1) : use] : undefined;
    return Array.isArray(links) && links.length > 0 ? links : this.config.invalid('its inbound_nodes cannot be read');
  }

  private endpoints(key: 'input_layers' | 'output_layers'): LayerUse[] {
    const links = this.config.list(key);
    if (typeof links[0] === 'string') return [this.parseUse(links)];
    if (links.length > 1 && !(key === 'input_layers' && this.parsers.splitRow)) {
      this.config.unsupported(`it is a model with several ${key.replace('_layer', '')}`);
    }
    return links.map((link) => this.parseUse(link));
  }

  private parseUse(source: unknown): LayerUse {
    const [name, use, tensor, args]: unknown[] = Array.isArray(source) ? source : [];
    const index = this.children.findIndex((child) => child.config.name === name);
    if (index < 0 || typeof use !== 'number' || !(tensor === 0 || isCount(tensor))) {
      return this.config.invalid(`it refers to an output of ${quoted(String(name))} that does not exist`);
    }
    if (tensor > 0) this.children[index].config.unsupported('it has several outputs');
    return { index, use, args: isRecord(args) ? args : {} };
  }
}

type CallArguments = LayerCall['args'];

/** One use of a container's child. */
interface LayerUse {
  readonly index: number;
  readonly use: number;
  /** The keyword arguments of the layer that takes this output. */
  readonly args: CallArguments;
}

/** The graph of a topology in the TensorFlow.js layers format, with nested models unfolded. */
export function parseLayersGraph(topology: Readonly<Record<string, unknown>>, parsers: ParserSet): Graph {
  const model = new ParsedLayer(isRecord(topology?.model_config) ? topology.model_config : topology, parsers);
  if (!model.isContainer) model.config.unsupported('it is neither a Sequential nor a functional model');
  const shapes = model.inputShapes();
  const row = createNode('input', { kind: 'input', shape: shapes.length > 1 ? [sum(shapes.map(sizeOf))] : shapes[0] });
  return createGraph(row, splitLogits(model.apply(parsers.splitRow?.(row, shapes) ?? [row])), model.weights());
}
