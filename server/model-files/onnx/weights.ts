// Decides which stored tensors are weights, and which of those are trained. ONNX itself does not say.
import type { GraphProto, NodeProto, TensorProto } from 'onnx-buf';
import { allFinite } from '../../../shared/math/vectors.js';
import type { WeightTensor } from '../../../shared/model/definition.js';
import { quotedList } from '../../../shared/text.js';
import { isFloat, readTensor } from './tensors.js';

/** What a reader needs of a tensor: a layer's parameter, a term that may be one, or a number known while reading. */
type Use = 'parameter' | 'term' | 'statistic' | 'setting' | 'other';

const NORMALIZATION: readonly Use[] = ['other', 'term', 'term'];
const USES: ReadonlyMap<string, readonly Use[]> = new Map<string, readonly Use[]>([
  ...['Conv', 'LSTM', 'GRU'].map((type): [string, Use[]] => [type, ['other', 'parameter', 'parameter', 'parameter']]),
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
      const all = own === 'statistic' && isTraining(node) ? ['parameter' as const] : passed;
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

/**
 * The graph's stored tensors by name. The TorchScript exporter stores equal tensors once, as in a new model's
 * normalization layers, and gets the others by Identity. Those are separate weights, unlike a tensor with two readers.
 */
export function storedTensors({ initializer, node }: GraphProto): Map<string, TensorProto> {
  const tensors = new Map(initializer.map((tensor) => [tensor.name, tensor]));
  for (const { opType, input, output } of node) {
    const source = opType === 'Identity' && output.length === 1 && tensors.get(input[0]);
    if (source && !output[0].startsWith('/')) tensors.set(output[0], source);
  }
  return tensors;
}

export interface StoredWeights {
  readonly weights: readonly WeightTensor[];
  readonly notes: readonly string[];
}

/** `nodes` are those that the output depends on. A stored tensor that is not in the result is a constant. */
export function findWeights(
  graph: GraphProto,
  nodes: readonly NodeProto[],
  tensors: ReadonlyMap<string, TensorProto>,
): StoredWeights {
  const uses = usesOf(nodes, new Set(tensors.keys()));
  const declared = declaredKinds(graph);
  const isOwnName = (name: string): boolean => (declared.size > 0 ? declared.has(name) : !MADE_UP_NAME.test(name));
  const weights: WeightTensor[] = [];
  for (const [name, tensor] of tensors) {
    const used = uses.get(name) ?? new Set();
    if (!isFloat(tensor) || used.has('setting')) continue;
    const { shape, data } = readTensor(tensor);
    const values = data instanceof Float32Array ? data : Float32Array.from(data);
    if (values.length === 0) continue;
    const looksLearnt = (): boolean => {
      if (used.has('parameter')) return true;
      if (!used.has('term') || STATISTIC_NAME.test(name) || !allFinite(values)) return false;
      // The TorchScript exporter stores only what comes from the state_dict. Others store masks and factors too.
      if (name.startsWith('onnx::')) return true;
      if (isOwnName(name)) return shape.length > 0 || name.includes('.');
      return new Set(values.subarray(0, 64)).size > 2;
    };
    const isLearnt =
      declared.has(name) && !STATISTIC_NAME.test(name) ? declared.get(name) === 'PARAMETER' : looksLearnt();
    const trainable = isLearnt && used.size > 0 && !used.has('statistic');
    if (trainable || (isOwnName(name) && shape.length > 0)) weights.push({ name, shape, trainable, values });
  }

  const renamed = weights.flatMap(({ name }) => (isOwnName(name) ? [] : name));
  const lost = [...declared].flatMap(([name, kind]) => (kind === 'PARAMETER' && !tensors.has(name) ? name : []));
  if (renamed.length + lost.length === 0) return { weights, notes: [] };
  const found = lost.length > 0 ? `lacks ${quotedList(lost, 2)}` : `has ${quotedList(renamed, 2)}`;
  const note =
    `The exporter merged or renamed weights: the file ${found}. It can be trained, but the result will not load ` +
    'back into the PyTorch module. To keep every name, export with optimize=False, or with dynamo=False and ' +
    'do_constant_folding=False.';
  return { weights, notes: [note] };
}
