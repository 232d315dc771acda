// Decides which stored tensors are weights, and which of those are trained. ONNX itself does not say.
import type { GraphProto, NodeProto, TensorProto } from 'onnx-buf';
import { sizeOf } from '../../../shared/math/shapes.js';
import { allFinite } from '../../../shared/math/vectors.js';
import type { WeightTensor } from '../../../shared/model/definition.js';
import { quotedList } from '../../../shared/text.js';
import { isFloat, readTensor } from './tensors.js';
import { repeats, uniformValue } from './values.js';

/** What a tensor is to an operator. A term may be a parameter or not, and a setting must be known while reading. */
type Use = 'parameter' | 'term' | 'statistic' | 'batch statistic' | 'setting' | 'other';

const NORMALIZATION: readonly Use[] = ['other', 'term', 'term'];
const RECURRENT: readonly Use[] = ['other', 'parameter', 'parameter', 'parameter', 'other', 'term', 'term'];
const USES: ReadonlyMap<string, readonly Use[]> = new Map<string, readonly Use[]>([
  ['Conv', ['other', 'parameter', 'parameter']],
  ['LSTM', RECURRENT],
  ['GRU', RECURRENT],
  ...['Add', 'Sum', 'Mul', 'Concat'].map((type): [string, Use[]] => [type, ['term', 'term', 'term']]),
  ['Gemm', ['parameter', 'parameter', 'parameter']],
  ['MatMul', ['parameter', 'parameter']],
  ['Gather', ['parameter']],
  ['PRelu', ['other', 'parameter']],
  ['LayerNormalization', NORMALIZATION],
  ['GroupNormalization', NORMALIZATION],
  ['InstanceNormalization', NORMALIZATION],
  ['BatchNormalization', [...NORMALIZATION, 'statistic', 'statistic']],
  ['Clip', ['other', 'setting', 'setting']],
  ['Pow', ['other', 'setting']],
  ['Pad', ['other', 'setting', 'setting']],
  ['Dropout', ['other', 'setting']],
  ['Range', ['setting', 'setting', 'setting']],
]);
/** They pass their first input on, rearranged. */
const REARRANGING = 'Identity Cast CastLike Reshape Flatten Squeeze Unsqueeze Transpose Slice Split Expand Tile'.split(
  ' ',
);

/** The names that the TorchScript exporter and optimizers of ONNX files make up. */
const MADE_UP_NAME = /^(onnx::|\/|\d+$|val_\d+$)/;
const STATISTIC_NAME = /[./](running|moving)_(mean|var)/;
const SIGNATURE = 'pkg.torch.export.ExportedProgram.graph_signature';
const FOLDED_FROM = 'pkg.onnxscript.optimizer.folded_from';
const MAX_MERGED_SIZE = 1024;
const COPY_SUFFIX = /#\d+$/;

function isTraining({ opType, attribute, output }: NodeProto): boolean {
  const mode = attribute.find(({ name }) => name === 'training_mode');
  return opType === 'BatchNormalization' && (mode ? mode.i !== 0n : output.length > 1);
}

function usesOf(nodes: readonly NodeProto[], aliases: ReadonlySet<string>): Map<string, Set<Use>> {
  const uses = new Map<string, Set<Use>>();
  for (const node of nodes.toReversed()) {
    if (aliases.has(node.output[0])) continue;
    const later = [...new Set(node.output.flatMap((name) => [...(uses.get(name) ?? [])]))];
    for (const [index, name] of node.input.entries()) {
      const own = USES.get(node.opType)?.[index] ?? 'other';
      const passed = index === 0 && REARRANGING.includes(node.opType) ? later : [own];
      const all = own === 'statistic' && isTraining(node) ? ['batch statistic' as const] : passed;
      uses.set(name, new Set([...(uses.get(name) ?? []), ...all]));
    }
  }
  return uses;
}

/** The dynamo exporter lists the module's parameters and buffers. */
function declaredKinds({ metadataProps }: GraphProto): Map<string, string> {
  const signature = metadataProps.find(({ key }) => key === SIGNATURE)?.value ?? '';
  const entries = signature.matchAll(/: (PARAMETER|BUFFER) target='([^'\n]{1,1000})'/g);
  return new Map([...entries].map(([, kind, name]) => [name, kind]));
}

/** Whether the dynamo exporter says that a tensor is a parameter, or was computed from one. */
function declaredParameters(graph: GraphProto): Map<string, boolean> {
  const parameters = new Map([...declaredKinds(graph)].map(([name, kind]) => [name, kind === 'PARAMETER']));
  for (const { name, metadataProps } of graph.valueInfo) {
    const sources = metadataProps.find(({ key }) => key === FOLDED_FROM)?.value.split("'");
    if (sources)
      parameters.set(
        name,
        sources.some((source) => parameters.get(source)),
      );
  }
  return parameters;
}

/** What the dynamo exporter's optimizer merged or renamed. */
function lostParameters(graph: GraphProto): string[] {
  // It leaves no Constant operator. A file that it did not touch lacks only the second names of tied weights.
  if (graph.node.some(({ opType }) => opType === 'Constant')) return [];
  const stored = new Set(graph.initializer.map(({ name }) => name));
  return [...declaredKinds(graph)].flatMap(([name, kind]) => (kind === 'PARAMETER' && !stored.has(name) ? name : []));
}

/**
 * The dynamo exporter's optimizer stores equal small tensors once, and leaves no trace of it. In a new model that ties
 * the layers' biases and scales, and the layers that `nn.TransformerEncoder` copies. Each reader gets its own again.
 */
function separateMerged(graph: GraphProto, tensors: Map<string, TensorProto>): void {
  const withoutNumbers = (name: string): string => name.replace(/\d+/g, '');
  const lost = new Set(lostParameters(graph).map(withoutNumbers));
  const isMerged = (tensor: TensorProto): boolean =>
    isFloat(tensor) &&
    tensor.dims.length > 0 &&
    sizeOf(tensor.dims.map(Number)) <= MAX_MERGED_SIZE &&
    (lost.has(withoutNumbers(tensor.name)) || uniformValue(readTensor(tensor)) !== undefined);
  const readers = new Map(lost.size > 0 ? graph.initializer.filter(isMerged).map(({ name }) => [name, 0]) : []);
  for (const { input } of graph.node) {
    for (const [index, name] of input.entries()) {
      const [earlier, tensor] = [readers.get(name), tensors.get(name)];
      if (earlier === undefined || !tensor) continue;
      readers.set(name, earlier + 1);
      if (earlier > 0) input[index] = `${name}#${earlier + 1}`;
      tensors.set(input[index], tensor);
    }
  }
}

/**
 * The graph's stored tensors by name. The TorchScript exporter stores equal tensors once too, and gets the others by
 * Identity. Those are separate weights, unlike a tied one, which has one name and several readers.
 */
export function storedTensors(graph: GraphProto): Map<string, TensorProto> {
  const tensors = new Map(graph.initializer.map((tensor) => [tensor.name, tensor]));
  for (const { opType, name, input, output } of graph.node) {
    const source = opType === 'Identity' && /^Identity_\d+$/.test(name) && output.length === 1 && tensors.get(input[0]);
    if (source) tensors.set(output[0], source);
  }
  separateMerged(graph, tensors);
  return tensors;
}

/** Judges a tensor by its name and its uses, where the file does not say whether it is a parameter. */
function looksLearnt({ name, shape, values }: Omit<WeightTensor, 'trainable'>, uses: ReadonlySet<Use>): boolean {
  if (uses.has('parameter') || /\.(weight|bias)$|\.weight[._]/.test(name)) return true;
  if (!uses.has('term') || STATISTIC_NAME.test(name) || !allFinite(values)) return false;
  // The TorchScript exporter stores only what comes from the state_dict. Other tools store masks and factors too.
  if (name.startsWith('onnx::')) return true;
  return MADE_UP_NAME.test(name) ? new Set(values.subarray(0, 64)).size > 2 : shape.length > 0 || name.includes('.');
}

/** `nodes` are those that the output depends on. A stored tensor that is not in the result is a constant. */
export function findWeights(
  graph: GraphProto,
  nodes: readonly NodeProto[],
  tensors: ReadonlyMap<string, TensorProto>,
  rows = 1,
): { weights: WeightTensor[]; notes: string[] } {
  const uses = usesOf(nodes, new Set(tensors.keys()));
  const [kinds, parameters] = [declaredKinds(graph), declaredParameters(graph)];
  const isOwnName = (name: string): boolean => (kinds.size > 0 ? kinds.has(name) : !MADE_UP_NAME.test(name));
  const weights: WeightTensor[] = [];
  for (const [name, tensor] of tensors) {
    const used = uses.get(name) ?? new Set();
    if (!isFloat(tensor) || used.has('setting')) continue;
    const { shape, data } = readTensor(tensor);
    const weight = { name, shape, values: data instanceof Float32Array ? data : Float32Array.from(data) };
    // The dynamo exporter stores a class token once for each row of a fixed batch. The copies must stay equal.
    const isPerRow = (length: number, axis: number): boolean =>
      length === rows && repeats(data, rows, sizeOf(shape.slice(axis + 1)));
    if (rows > 1 && kinds.size > 0 && !kinds.has(tensor.name) && !used.has('parameter') && shape.some(isPerRow))
      continue;
    const guess = looksLearnt(weight, used) && (kinds.size === 0 || used.has('parameter'));
    const isLearnt = used.has('batch statistic') || (parameters.get(name.replace(COPY_SUFFIX, '')) ?? guess);
    const trainable = isLearnt && used.size > 0 && !used.has('statistic');
    if (data.length > 0 && (trainable || (isOwnName(name) && shape.length > 0))) weights.push({ ...weight, trainable });
  }

  const renamed = weights.flatMap(({ name }) => (isOwnName(name) ? [] : name));
  const changed = [...lostParameters(graph), ...renamed];
  if (changed.length === 0) return { weights, notes: [] };
  const note =
    `The exporter merged or renamed weights, as in ${quotedList(changed, 2)}. They can be trained, but will not load ` +
    'back into the PyTorch module. To keep every name, export with optimize=False, or with dynamo=False and ' +
    'do_constant_folding=False.';
  return { weights, notes: [note] };
}
