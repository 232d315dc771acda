// Finds each layer's weights in a Keras file, and names them as TensorFlow.js does.
import { SteelyardError } from '../../../shared/errors.js';
import type { WeightTensor } from '../../../shared/model/definition.js';
import { quoted } from '../../../shared/text.js';
import { renameLayer } from './calls.js';
import { isLayer, isModel, type LayerJson, layersOf } from './layer-json.js';

export type StoredWeight = Omit<WeightTensor, 'trainable'>;

/** One weight of a layer. */
interface Slot {
  /** What follows the layer's name in TensorFlow.js, such as `kernel`. */
  readonly role: string;
  /** What follows the layer's path in a .keras file, such as `vars/0`. */
  readonly path: string;
}

/** The roles of a layer's own weights, in the order in which Keras makes them. */
function rolesOf({ class_name: className, config }: LayerJson): string[] {
  const unless = (key: string, role: string): string[] => (config[key] === false ? [] : [role]);
  const bias = unless('use_bias', 'bias');
  const affine = [...unless('scale', 'gamma'), ...unless('center', 'beta')];
  if (/^(Dense|Conv\dD(Transpose)?)$/.test(className)) return ['kernel', ...bias];
  if (/^DepthwiseConv\dD$/.test(className)) return ['depthwise_kernel', ...bias];
  if (/^SeparableConv\dD$/.test(className)) return ['depthwise_kernel', 'pointwise_kernel', ...bias];
  if (/^(SimpleRNN|GRU|LSTM|ConvLSTM2D)$/.test(className)) return ['kernel', 'recurrent_kernel', ...bias];
  if (/^(Layer|Group)Normalization$/.test(className)) return affine;
  if (className === 'BatchNormalization') return [...affine, 'moving_mean', 'moving_variance'];
  if (className === 'Normalization') return (config.mean ?? null) === null ? ['mean', 'variance', 'count'] : [];
  return className === 'Embedding' ? ['embeddings'] : className === 'PReLU' ? ['alpha'] : [];
}

function slotsOf(layer: LayerJson): Slot[] {
  const { class_name: className, config } = layer;
  const inner = isLayer(config.layer) ? config.layer : undefined;
  const within = (part: LayerJson, rolePrefix: string, folder: string): Slot[] =>
    slotsOf(part).map(({ role, path }) => ({ role: rolePrefix + role, path: `${folder}/${path}` }));
  if (inner && className === 'TimeDistributed') return within(inner, '', 'layer');
  if (inner && className === 'Bidirectional') {
    return ['forward', 'backward'].flatMap((way) => within(inner, `${way}_${inner.config.name}/`, `${way}_layer`));
  }
  if (className === 'MultiHeadAttention') {
    return ['query', 'key', 'value', 'output'].flatMap((part) =>
      within({ class_name: 'Dense', config }, part === 'output' ? 'attention_output/' : `${part}/`, `${part}_dense`),
    );
  }
  const roles = rolesOf(layer);
  const folder = roles.includes('recurrent_kernel') ? 'cell/vars' : 'vars';
  return roles.map((role, index) => ({ role, path: `${folder}/${index}` }));
}

/** A layer that is not a model, and the model that lists it. */
interface Place {
  readonly layer: LayerJson;
  readonly model: LayerJson;
  /** In a .keras file, where a layer is known by its class and the number of earlier ones of that class. */
  readonly path: string;
  /** The layer of the outermost model that it lies in. */
  readonly outermost: string;
}

function placesIn(model: LayerJson, folder = '', outermost?: string): Place[] {
  const counts = new Map<string, number>();
  return layersOf(model).flatMap((layer) => {
    const kind = layer.class_name
      .replace(/(.)([A-Z][a-z]+)/g, '$1_$2')
      .replace(/([a-z])([A-Z])/g, '$1_$2')
      .toLowerCase();
    const count = counts.get(kind) ?? 0;
    counts.set(kind, count + 1);
    const path = `${folder}layers/${kind}${count > 0 ? `_${count}` : ''}/`;
    const top = outermost ?? String(layer.config.name);
    const { layer: inner } = layer.config;
    if (isModel(layer)) return placesIn(layer, path, top);
    return isLayer(inner) && isModel(inner)
      ? placesIn(inner, `${path}layer/`, top)
      : [{ layer, model, path, outermost: top }];
  });
}

/** Versions of Keras differ in these details of a path, and some wrote backslashes on Windows. */
function plainPath(path: string): string {
  return path
    .replaceAll('\\', '/')
    .replaceAll('_layer_checkpoint_dependencies', 'layers')
    .replace(/(^|\/)_/g, '$1');
}

/** Tells whether the name that Keras gave a weight is that of this role. A scope may lie between the two parts. */
function isNamed(name: string, { layer }: Place, role: string): boolean {
  const parts = name.replace(/:\d+$/, '').split('/');
  const start = parts.lastIndexOf(String(layer.config.name), -2);
  const wanted = role.split('/');
  const last = parts[parts.length - 1];
  // Keras 2 gives the statistics of a Normalization layer no scope.
  if (layer.class_name === 'Normalization' && parts.length === 1) return last.replace(/_\d+$/, '') === role;
  const isLast = last === wanted.at(-1) || (last === 'kernel' && wanted.at(-1) === 'depthwise_kernel');
  return start >= 0 && isLast && wanted.slice(0, -1).every((scope) => parts.includes(scope, start + 1));
}

/**
 * The weights in their order, under the names of TensorFlow.js. It changes the model too: the statistics of a
 * Normalization layer become its options, and layers of nested models that share a name get their own.
 * Keras 2's names, which TensorFlow.js reads, stay.
 */
export function nameWeights(root: LayerJson, stored: readonly StoredWeight[], isKeras3: boolean): StoredWeight[] {
  const isPositional = stored.some(({ name }) => /(^|[/\\])vars\/\d+$/.test(name));
  const byPath = new Map(stored.map((weight) => [plainPath(weight.name), weight]));
  const names = new Map<StoredWeight, string | undefined>();
  const taken = new Set<unknown>();
  // The converter sorts the outermost layers by name. Layers that share a name take their weights in that order.
  const places = placesIn(root).sort((a, b) => Number(a.outermost > b.outermost) - Number(a.outermost < b.outermost));
  for (const place of places) {
    const { layer, model, path } = place;
    const isStatistics = layer.class_name === 'Normalization';
    if (!isPositional && !isKeras3 && !isStatistics) continue;
    const found = slotsOf(layer).map((slot): [string, StoredWeight] => {
      const weight = isPositional
        ? byPath.get(path + slot.path)
        : stored.find((candidate) => !names.has(candidate) && isNamed(candidate.name, place, slot.role));
      if (!weight)
        throw new SteelyardError(`The model lacks the weight ${quoted(`${layer.config.name}/${slot.role}`)}.`);
      names.set(weight, undefined);
      return [slot.role, weight];
    });
    if (isStatistics) {
      for (const [role, { values }] of found.slice(0, 2)) layer.config[role] = [...values];
    } else if (found.length > 0) {
      while (taken.has(layer.config.name)) renameLayer(model, layer, `${model.config.name}_${layer.config.name}`);
      taken.add(layer.config.name);
      for (const [role, weight] of found) names.set(weight, `${layer.config.name}/${role}`);
    }
  }
  return stored.flatMap((weight) => {
    // What is left in a .keras file is an optimizer's state, or belongs to a layer that will be refused by its name.
    const name = names.has(weight) || isPositional ? names.get(weight) : weight.name;
    return name === undefined ? [] : [{ ...weight, name }];
  });
}
