import { isCount, isRecord } from '../../guards.js';
import { type Shape, sameShape } from '../../math/shapes.js';
import { quoted } from '../../text.js';
import { createNode } from '../graph/node.js';
import type { GraphNode, WeightSpec } from '../graph/operations.js';
import { LayerConfig } from './config.js';
import { parseLayerCall } from './parsers.js';

const CONTAINERS: readonly string[] = ['Sequential', 'Model', 'Functional'];

/** Options that any layer may carry, and that do not change what it computes. */
const INERT_OPTIONS: readonly string[] = [
  'batch_input_shape',
  'batch_shape',
  'input_shape',
  'batch_size',
  'input_dtype',
];

/** A layer or a nested model, with the weights that its uses share. */
export class ParsedLayer {
  readonly config: LayerConfig;
  private readonly trainable: boolean;
  private readonly path: string;
  private readonly children: readonly ParsedLayer[];
  private readonly own: Map<string, { readonly spec: WeightSpec; readonly node: GraphNode }> = new Map();
  private uses = 0;

  constructor(source: unknown, parent?: ParsedLayer, index = 0) {
    this.path = parent ? `${parent.path}/${index}` : '';
    this.config = new LayerConfig(source, parent ? `layer${this.path.replaceAll('/', '_')}` : 'model');
    this.trainable = this.config.flag('trainable', true) && (parent?.trainable ?? true);
    const sources = this.isContainer ? this.config.list('layers') : [];
    this.children = sources.map((child, position) => new ParsedLayer(child, this, position));
  }

  get isContainer(): boolean {
    return CONTAINERS.includes(this.config.className);
  }

  /** The weights made so far, layer by layer. */
  weights(): WeightSpec[] {
    return [...[...this.own.values()].map(({ spec }) => spec), ...this.children.flatMap((child) => child.weights())];
  }

  inputShape(): Shape {
    const { config } = this;
    if (config.className === 'Sequential') return this.children[0].inputShape();
    if (this.isContainer) return this.children[this.endpoint('input_layers').index].inputShape();
    const batchShape = config.get('batch_input_shape') ?? config.get('batch_shape');
    const shape = Array.isArray(batchShape) ? batchShape.slice(1) : config.get('input_shape');
    if (!Array.isArray(shape)) return config.invalid('as the first layer it needs a batch_input_shape');
    return shape.every(isCount) ? shape : config.invalid('every axis of its input but the first needs a fixed length');
  }

  apply(inputs: readonly GraphNode[]): GraphNode {
    const { config } = this;
    if (this.isContainer) {
      if (inputs.length > 1) config.unsupported('it is a model with several inputs');
      if (config.className !== 'Sequential') return this.applyFunctional(inputs[0]);
      return this.children.reduce((input, child) => child.apply([input]), inputs[0]);
    }
    for (const key of INERT_OPTIONS) config.get(key);
    const output = config.className === 'InputLayer' ? this.passInput(inputs[0]) : this.applyLayer(inputs);
    config.oneOf('dtype', 'float32', 'int32');
    config.refuseUnread();
    return output;
  }

  private passInput(input: GraphNode): GraphNode {
    for (const key of ['sparse', 'ragged', 'optional']) this.config.oneOf(key, false);
    return input;
  }

  private applyLayer(inputs: readonly GraphNode[]): GraphNode {
    const { config, trainable } = this;
    const weight = (role: string, shape: Shape, defaultInitializer: string): GraphNode => {
      const initializer = config.get(`${role}_initializer`) ?? defaultInitializer;
      const spec = this.own.get(role)?.spec ?? { layer: config.name, role, shape, trainable, initializer };
      if (!sameShape(spec.shape, shape)) config.invalid('it is shared between inputs of different widths');
      const node = this.own.get(role)?.node ?? createNode(config.name, { kind: 'weight', spec });
      this.own.set(role, { spec, node });
      return node;
    };
    return parseLayerCall({ config, inputs, shape: inputs[0].shape, site: `${this.path}#${this.uses++}`, weight });
  }

  private applyFunctional(input: GraphNode): GraphNode {
    const entry = this.endpoint('input_layers').index;
    const sources = this.config.list('layers');
    const outputs = new Map<string, GraphNode | 'pending'>();
    const resolve = ({ index, use }: LayerUse): GraphNode => {
      const child = this.children[index];
      if (index === entry) return child.apply([input]);
      const key = `${index}#${use}`;
      const known = outputs.get(key);
      if (known === 'pending') return child.config.invalid('it takes its own output as input');
      if (known) return known;
      outputs.set(key, 'pending');
      const links = child.inboundLinks(sources[index], use);
      const output = child.apply(links.map((parseUse) => resolve(this.parseUse(parseUse))));
      outputs.set(key, output);
      return output;
    };
    return resolve(this.endpoint('output_layers'));
  }

  private inboundLinks(source: unknown, use: number): unknown[] {
    const nodes = isRecord(source) ? (source.inbound_nodes ?? source.inboundNodes) : undefined;
    // A nested model counts its own construction as use 0.
    const links: unknown = Array.isArray(nodes) ? nodes[this.isContainer ? Math.max(0, use - 1) : use] : undefined;
    return Array.isArray(links) && links.length > 0 ? links : this.config.invalid('its inbound_nodes cannot be read');
  }

  private endpoint(key: 'input_layers' | 'output_layers'): LayerUse {
    const links = this.config.list(key);
    if (typeof links[0] === 'string') return this.parseUse(links);
    if (links.length > 1) this.config.unsupported(`it is a model with several ${key.replace('_layer', '')}`);
    return this.parseUse(links[0]);
  }

  private parseUse(source: unknown): LayerUse {
    const [name, use, tensor, options]: unknown[] = Array.isArray(source) ? source : [];
    const index = this.children.findIndex((child) => child.config.name === name);
    if (index < 0 || typeof use !== 'number' || tensor !== 0) {
      return this.config.invalid(`it refers to an output of ${quoted(String(name))} that does not exist`);
    }
    if (isRecord(options) && Object.values(options).some((value) => value !== null)) {
      this.config.unsupported(`it passes the output of ${quoted(String(name))} on with call arguments`);
    }
    return { index, use };
  }
}

/** One use of a container's child. */
interface LayerUse {
  readonly index: number;
  readonly use: number;
}
