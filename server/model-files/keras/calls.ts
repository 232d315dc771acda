// Rewrites how a functional model's layers are called. In the result each call is a list of links
// [layer, use, output, keyword arguments], as in Keras 2, and an operation on tensors is a layer of the class Operation.
import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '../../../shared/guards.js';
import { snakeCase } from '../../../shared/model/layers/config.js';
import { damaged, isLayer, isModel, type LayerJson, layersOf, type Options } from './layer-json.js';

type Link = [name: string, use: number, output: number, args?: Options];

/** Keras 3 has layers of these names too, which take a list of tensors. */
const MERGES: readonly string[] = ['Add', 'Subtract', 'Multiply', 'Maximum', 'Minimum', 'Average', 'Dot'];
/** The converter leaves out a class's module, so that only its name tells an operation from a layer. */
const OPERATIONS =
  /^(TrueDivide|Divide|Matmul|(Not)?Equal|Greater|Less|Logical(And|Or|Not)|Relu6?|(Hard)?(Sigmoid|Silu)|Tanh|Gelu|Selu|Softplus|Softsign|Exp|Log|R?[sS]qrt|Erf|Negative|Square|Abs(olute)?|Sum|Mean|Any|Cast|ConvertToTensor|Transpose|ExpandDims|Squeeze|BroadcastTo|(Zeros|Ones)Like|GetItem)$/;
const FUNCTION_NAMES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    true_divide: 'divide',
    truediv: 'divide',
    abs: 'absolute',
    swish: 'silu',
    convert_to_tensor: 'cast',
  }),
);
/** A mask that is recorded for one of these comes from its input, and is handed on. */
const MASK_CARRIERS =
  /^(Dense|Activation|(Spatial)?Dropout(1D)?|(Batch|Layer)Normalization|LSTM|GRU|SimpleRNN|Bidirectional|TimeDistributed)$/;

function isLink(value: unknown): value is Link {
  return Array.isArray(value) && typeof value[0] === 'string' && typeof value[1] === 'number' && value.length >= 3;
}

/** The links in a list, a dictionary or a single link. Keras orders a dictionary by its keys. */
function linksIn(value: unknown): Link[] {
  if (isLink(value)) return [value];
  if (isRecord(value))
    return Object.keys(value)
      .sort()
      .flatMap((key) => linksIn(value[key]));
  return Array.isArray(value) ? value.flatMap(linksIn) : [];
}

function toOperation(layer: LayerJson, name: string, options: Options): void {
  const { dtype, trainable, ...rest } = options;
  const to = name === 'cast' || name === 'convert_to_tensor' ? { to: dtype ?? null } : {};
  layer.class_name = 'Operation';
  layer.config = { ...rest, ...to, name: layer.config.name, function: FUNCTION_NAMES.get(name) ?? name };
}

function withArguments(links: readonly Link[], args: Options): Link[] {
  return links.map(([name, use, output]) => [name, use, output, args]);
}

function operationCall(operands: unknown[]): Link[] {
  return withArguments(linksIn(operands).slice(0, 1), { operands });
}

/** Keras 2 writes one link, or a constant in its place, with the other operand and the options as keyword arguments. */
function rewriteTfOperation(layer: LayerJson): void {
  const calls = layer.inbound_nodes;
  const [first] = Array.isArray(calls) && calls.length === 1 ? linksIn(calls) : [];
  if (!first || linksIn(calls).length > 1) return;
  const { y, b, name, ...options } = isRecord(first[3]) ? first[3] : {};
  const x = first[0] === '_CONSTANT_VALUE' ? first[2] : first.slice(0, 3);
  layer.inbound_nodes = [operationCall([x, y ?? b].filter((operand) => operand !== undefined))];
  toOperation(layer, String(layer.config.function).replace(/^.*\.(reduce_)?/, ''), options);
}

class Keras3Calls {
  private readonly layers: ReadonlyMap<unknown, LayerJson>;
  private readonly shapes: WeakMap<Link, unknown> = new WeakMap();

  constructor(
    layers: readonly LayerJson[],
    private readonly mayHaveMasks: boolean,
  ) {
    this.layers = new Map(layers.map((layer) => [layer.config.name, layer]));
  }

  rewrite(layer: LayerJson, call: unknown): Link[] {
    if (!isRecord(call) || !Array.isArray(call.args)) throw damaged('the inbound_nodes of a layer');
    const args = call.args.map((value) => this.decode(value));
    const given = Object.entries(isRecord(call.kwargs) ? call.kwargs : {}).filter(([, value]) => value !== null);
    const named: Options = Object.fromEntries(given.map(([key, value]) => [key, this.decode(value)]));
    const className = layer.class_name;
    const isOperation = /^keras\.src\.ops\./.test(String(layer.module))
      ? className !== 'Concatenate'
      : OPERATIONS.test(className) || 'newshape' in layer.config || (MERGES.includes(className) && args.length > 1);
    if (isOperation) return this.operation(layer, [...args, ...Object.values(named)]);
    // Some versions record the default, which `fit` then overrides.
    if (named.training === false && !isModel(layer) && className !== 'BatchNormalization') delete named.training;
    if (isModel(layer)) delete named.mask;
    if (className === 'MultiHeadAttention') {
      const { query, ...rest } = {
        ...Object.fromEntries(args.map((arg, i) => [['query', 'value', 'key'][i], arg])),
        ...named,
      };
      return withArguments(linksIn(query), rest);
    }
    const { inputs, sequences, ...rest } = named;
    return withArguments(linksIn([args, inputs, sequences]), rest);
  }

  private operation(layer: LayerJson, operands: unknown[]): Link[] {
    const { name } = layer.config;
    const [a, b] = operands;
    const isAlike = isLink(a) && isLink(b) && isDeepStrictEqual(this.shapes.get(a), this.shapes.get(b));
    // TensorFlow.js has these as layers. Unlike the operations those hand masks on, so they serve only without any.
    if (isAlike && ['Add', 'Multiply', 'Maximum', 'Minimum'].includes(layer.class_name) && !this.mayHaveMasks) {
      layer.config = { name };
      return withArguments([a, b], {});
    }
    const isIndexing = layer.class_name === 'GetItem';
    toOperation(layer, snakeCase(layer.class_name), isIndexing ? { key: indexEntries(b) } : layer.config);
    return operationCall(isIndexing ? [a] : operands);
  }

  private decode(value: unknown): unknown {
    if (Array.isArray(value)) return value.map((part) => this.decode(part));
    if (!isRecord(value)) return value;
    if (!isLayer(value))
      return Object.fromEntries(Object.entries(value).map(([key, part]) => [key, this.decode(part)]));
    const history = value.config.keras_history;
    if (!isLink(history)) return value;
    const source = this.layers.get(history[0]);
    // Keras 2 and TensorFlow.js count the construction of a nested model as its first use.
    const link: Link = [history[0], history[1] + (source && isModel(source) ? 1 : 0), history[2]];
    this.shapes.set(link, value.config.shape);
    return link;
  }
}

/** The entries between an indexing's brackets, with each slice as [start, stop, step]. */
function indexEntries(key: unknown): unknown[] {
  return [key].flat().map((entry) => {
    if (!isLayer(entry)) return entry;
    const { start = null, stop = null, step = null } = entry.config;
    return entry.class_name === '__slice__' ? [start, stop, step] : entry.class_name === '__ellipsis__' ? '...' : entry;
  });
}

/**
 * Some versions of Keras 3 record an embedding's mask as an operation, and as an argument of each layer that it reaches.
 * TensorFlow.js has no such operation, and hands the mask on by itself.
 */
function dropImpliedMasks(model: LayerJson): void {
  const layers = layersOf(model);
  const byName = new Map(layers.map((layer) => [layer.config.name, layer]));
  const callOf = ([name, use]: Link): Link[] => linksIn(Object(byName.get(name)?.inbound_nodes)[use]);
  const dropped = new Set<string>();
  for (const input of layers.flatMap((layer) => linksIn(layer.inbound_nodes))) {
    const mask = input[3]?.mask;
    if (!isLink(mask) || byName.get(mask[0])?.config.function !== 'not_equal') continue;
    let source: Link | undefined = input;
    for (
      let steps = layers.length;
      source && steps > 0 && MASK_CARRIERS.test(byName.get(source[0])?.class_name ?? '');
      steps--
    ) {
      [source] = callOf(source);
    }
    if (!source || byName.get(source[0])?.config.mask_zero !== true) continue;
    if (!isDeepStrictEqual(callOf(mask)[0]?.[3]?.operands, [callOf(source)[0]?.slice(0, 3), 0])) continue;
    delete input[3]?.mask;
    dropped.add(mask[0]);
  }
  const links = linksIn([layers.map((layer) => layer.inbound_nodes), model.config.output_layers]);
  for (const [name] of [...links, ...links.flatMap((link) => linksIn(link[3]))]) dropped.delete(name);
  model.config.layers = layers.filter(({ config }) => !dropped.has(String(config.name)));
}

export function normalizeCalls(model: LayerJson, isKeras3: boolean, mayHaveMasks: boolean): void {
  if (model.class_name === 'Sequential') return;
  const layers = layersOf(model);
  const { config } = model;
  for (const key of ['input_layers', 'output_layers']) if (key in config) config[key] = linksIn(config[key]);
  if (!isKeras3) {
    for (const layer of layers) if (layer.class_name === 'TFOpLambda') rewriteTfOperation(layer);
    return;
  }
  const calls = new Keras3Calls(layers, mayHaveMasks);
  for (const layer of layers) {
    if (!Array.isArray(layer.inbound_nodes)) throw damaged('the inbound_nodes of a layer');
    layer.inbound_nodes = layer.inbound_nodes.map((call) => calls.rewrite(layer, call));
  }
  // Among the outputs, Keras 3 has already counted the construction of a functional model.
  for (const link of linksIn(config.output_layers)) {
    if (layers.some((layer) => layer.class_name === 'Sequential' && layer.config.name === link[0])) link[1]++;
  }
  dropImpliedMasks(model);
}

/** Gives a layer of a model another name, in every link too. */
export function renameLayer(model: LayerJson, layer: LayerJson, name: string): void {
  const links = linksIn([layersOf(model).map((other) => other.inbound_nodes), model.config.output_layers]);
  for (const link of [...links, ...links.flatMap((call) => linksIn(call[3]))])
    if (link[0] === layer.config.name) link[0] = name;
  layer.config.name = name;
  if ('name' in layer) layer.name = name;
}
