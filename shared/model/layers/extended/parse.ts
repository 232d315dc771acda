// The layers beyond the plain ones. `loadGraph` imports this folder only for a model that needs it.
import { SteelyardError } from '../../../errors.js';
import { type Shape, sizeOf } from '../../../math/shapes.js';
import { quoted } from '../../../text.js';
import { checkNodeSize } from '../../graph/graph.js';
import type { Graph, GraphNode, WeightSpec } from '../../graph/operations.js';
import { UnsupportedLayerError } from '../../unsupported.js';
import { LayerConfig } from '../config.js';
import { checkRemainingOptions, type ParserSet, parseLayersGraph } from '../containers.js';
import { type LayerCall, parseLayerCall } from '../parsers.js';
import { ACTIVATION_LAYERS } from './activations.js';
import { AFFINE_LAYERS } from './affine.js';
import { multiHeadAttention } from './attention.js';
import { type Dialect, type ExtendedCall, type ExtendedParser, isNode, NodeBuilder, nodeArgument } from './call.js';
import { MERGING_LAYERS } from './merging.js';
import { NORMALIZATION_LAYERS } from './normalization.js';
import { RESHAPING_LAYERS } from './reshaping.js';
import { SEQUENCE_LAYERS } from './sequences.js';
import { tensorOperation } from './tensor-operations.js';

const PARSERS: ReadonlyMap<string, ExtendedParser> = new Map(
  Object.entries({
    ...ACTIVATION_LAYERS,
    ...AFFINE_LAYERS,
    ...MERGING_LAYERS,
    ...NORMALIZATION_LAYERS,
    ...RESHAPING_LAYERS,
    ...SEQUENCE_LAYERS,
    MultiHeadAttention: multiHeadAttention,
    Operation: tensorOperation,
  }),
);

const PASS_MASKS = /^(Dense|Activation|P?ReLU|(Spatial)?Dropout(\dD)?|(Batch|Layer)Normalization|Identity)$/;
const PASS_MASKS_IN_KERAS = /^(LeakyReLU|ELU|Rescaling|Normalization)$/;
/** In a model that TensorFlow.js saved, a layer of such a name is the user's own. */
const KERAS_ONLY =
  /^(MultiHeadAttention|(Group)?Normalization|Subtract|Identity|Operation|SpatialDropout2D|(ZeroPadding|Cropping|\w+eConv)1D)$/;
const MAX_NAMED_REASONS = 12;

function regularizerOf(config: LayerConfig, key: string): WeightSpec['regularizer'] {
  const source = config.get(key);
  if (source === undefined) return undefined;
  const options = new LayerConfig(typeof source === 'string' ? { class_name: source } : source, config.name);
  if (options.className.toUpperCase() !== 'L1L2') config.refuse(key);
  // These are the defaults of TensorFlow.js. The Keras reader writes both numbers.
  return { l1: options.number('l1', 0.01), l2: options.number('l2', 0.01) };
}

/** Gives each weight the initializer and the regularizer that `config` has for it. */
function weightMaker({ weight }: LayerCall, config: LayerConfig, prefix: string): LayerCall['weight'] {
  return (role, shape, defaultInitializer, overrides) => {
    const option = role.replace(/^.*\/|_kernel$/g, '');
    const initializer = config.get(`${option}_initializer`) ?? defaultInitializer;
    const regularizer = regularizerOf(config, `${option}_regularizer`);
    return weight(prefix + role, shape, defaultInitializer, { initializer, regularizer, ...overrides });
  };
}

/** Parses one model, following its masks. It goes on after a layer that it refuses, to name them all at once. */
class ExtendedParsers implements ParserSet {
  readonly refusals: UnsupportedLayerError[] = [];
  private readonly masks: Map<GraphNode, GraphNode> = new Map();
  private innerUses = 0;

  private readonly dialect: Dialect;
  /** What Keras 3 does with masks has changed from version to version. NaN for any other writer. */
  private readonly keras3Minor: number;

  /** `version` is the topology's `keras_version`. */
  constructor(private readonly version: string) {
    this.dialect = /^[12]\./.test(version) ? 'keras2' : /^\d/.test(version) ? 'keras3' : 'tfjs';
    this.keras3Minor = Number(/^3\.(\d+)/.exec(version)?.[1]);
  }

  splitRow(row: GraphNode, shapes: readonly Shape[]): GraphNode[] {
    checkNodeSize(row);
    if (shapes.length === 1) return [row];
    const ops = new NodeBuilder(row.layer);
    let start = 0;
    return shapes.map((shape) => {
      start += sizeOf(shape);
      return ops.reshape(ops.slice(row, 0, start - sizeOf(shape), sizeOf(shape)), shape);
    });
  }

  parse(call: LayerCall): GraphNode {
    try {
      return this.parseLayer({ ...call, weight: weightMaker(call, call.config, '') });
    } catch (error) {
      if (error instanceof UnsupportedLayerError) this.refusals.push(error);
      // A refused layer's input stands in for its output, so a later layer may find shapes that do not fit.
      else if (!(error instanceof SteelyardError) || this.refusals.length === 0) throw error;
      return call.inputs[0];
    }
  }

  private parseLayer(source: LayerCall, innerMask?: GraphNode): GraphNode {
    const { config, inputs, args } = source;
    const { className } = config;
    const unread = new Set(Object.keys(args));
    const masks = inputs.map((input) => innerMask ?? this.masks.get(input));
    const call: ExtendedCall = {
      ...source,
      dialect: this.dialect,
      ops: new NodeBuilder(config.name),
      masks,
      mayTrain: args.training !== false,
      argument: (key) => {
        unread.delete(key);
        return args[key];
      },
      maskOf: (node) => this.masks.get(node),
      parseInner: (inner, input, prefix, mask) => {
        if (!inner.flag('trainable', true) && config.flag('trainable', true))
          config.unsupported('only the layer in it is frozen');
        const site = `${source.site}/${this.innerUses++}`;
        const weight = weightMaker(source, inner, prefix);
        const training = call.mayTrain ? {} : { training: false };
        return this.parseLayer(
          { config: inner, inputs: [input], shape: input.shape, site, args: training, weight },
          mask,
        );
      },
    };
    if (!call.mayTrain) unread.delete('training');
    if (className !== 'Softmax') masks[0] = nodeArgument(call, 'mask') ?? masks[0];
    else if (masks[0] && this.dialect !== 'tfjs') config.unsupported('its input has a mask');
    const parser = this.version.startsWith('tfjs') && KERAS_ONLY.test(className) ? undefined : PARSERS.get(className);
    if (parser && inputs.length > 1 && !(className in MERGING_LAYERS || className in SEQUENCE_LAYERS)) {
      config.invalid('it takes one input, but gets several');
    }
    const result = parser ? parser(call) : parseLayerCall({ ...source, args: {} });
    for (const key of unread) config.unsupported(`it is called with ${quoted(key)}`);
    // A layer may have a regularizer for a weight that it lacks.
    for (const role of ['kernel', 'bias', 'gamma', 'beta']) regularizerOf(config, `${role}_regularizer`);
    checkRemainingOptions(config);

    const passes = PASS_MASKS.test(className) || (this.dialect !== 'tfjs' && PASS_MASKS_IN_KERAS.test(className));
    const { output, mask: made } =
      'output' in result ? result : { output: result, mask: passes ? masks[0] : undefined };
    // Keras 3.16 applies a mask in these layers, but no longer hands it on.
    const mask = className in SEQUENCE_LAYERS && this.keras3Minor >= 16 ? undefined : made;
    // A layer that returns its input as it is must not change that input's mask.
    const isTaken = inputs.includes(output) && this.masks.get(output) !== mask;
    const node = isTaken ? call.ops.node({ kind: 'reshape', shape: output.shape }, output) : checkNodeSize(output);
    if (mask) this.masks.set(node, mask);
    // From Keras 3.8 on, attention takes the masks off its inputs, so that a residual connection around it has none.
    if (className === 'MultiHeadAttention' && this.keras3Minor >= 8) {
      for (const input of [inputs[0], args.key, args.value].filter(isNode)) this.masks.delete(input);
    }
    return node;
  }
}

/** One error that gives each reason once, with the first layer that it holds for. */
function joined([first, ...others]: readonly UnsupportedLayerError[]): UnsupportedLayerError {
  const layers = new Map<string, Set<string>>();
  for (const { layer, reason } of [first, ...others]) layers.set(reason, (layers.get(reason) ?? new Set()).add(layer));
  const reasons = [...layers].slice(0, MAX_NAMED_REASONS).map(([reason, names], i) => {
    const [name] = names;
    return `${i > 0 ? `Nor layer ${quoted(name)}: ` : ''}${reason}${names.size > 1 ? ` (and ${names.size - 1} more like it)` : ''}`;
  });
  if (layers.size > reasons.length) reasons.push(`There are ${layers.size - reasons.length} more reasons`);
  return new UnsupportedLayerError(first.layer, reasons.join('. '));
}

export function parseExtendedGraph(topology: Readonly<Record<string, unknown>>): Graph {
  const parsers = new ExtendedParsers(String(topology.keras_version));
  try {
    const graph = parseLayersGraph(topology, parsers);
    if (parsers.refusals.length === 0) return graph;
  } catch (error) {
    if (error instanceof UnsupportedLayerError) parsers.refusals.push(error);
    else if (parsers.refusals.length === 0) throw error;
  }
  throw joined(parsers.refusals);
}
