import * as tf from '@tensorflow/tfjs';
import { messageOf, SteelyardError } from '../../../errors.js';
import { sameShape } from '../../../math/shapes.js';
import type { ModelDefinition, WeightTensor } from '../../../model/definition.js';
import { matchWeights } from '../../../model/graph/match-weights.js';
import type { WeightSpec } from '../../../model/graph/operations.js';
import { printable, quoted } from '../../../text.js';
import { cpuBackend, onBackend } from '../backend.js';
import { type TfLayer, type TfVariable, withSeededRandom } from './pass.js';

type Topology = ModelDefinition['topology'];
type AddWeight = (this: TfLayer, ...parameters: unknown[]) => TfVariable;

/** TensorFlow.js lacks one of the model's classes, or refuses its options. */
export class BuildError extends SteelyardError {}

/** A private copy of a model's layers. */
export interface ModelClone {
  readonly model: tf.LayersModel;
  /** Every weight that the layers made, with its regularizer if it has one. */
  readonly variables: ReadonlyMap<TfVariable, tf.serialization.Serializable | undefined>;
  /** The weights that a layer never trains, whether it is frozen or not. */
  readonly untrained: ReadonlySet<TfVariable>;
  /** A recurrent layer asked to carry its state from batch to batch. */
  readonly wasStateful: boolean;
  dispose(): void;
}

/** Calls `onWeight` for each weight that a layer adds during `work`. Its regularizer is not accessible later. */
function watchingWeights(onWeight: (variable: TfVariable, regularizer: unknown) => void, work: () => void): void {
  const prototype = tf.layers.Layer.prototype as unknown as { addWeight: AddWeight };
  const original = prototype.addWeight;
  prototype.addWeight = function (...parameters) {
    const variable = original.apply(this, parameters);
    onWeight(variable, parameters[4]);
    return variable;
  };
  try {
    work();
  } finally {
    prototype.addWeight = original;
  }
}

/**
 * Builds a model's layers. With a `seed` the weights are drawn from their initializers; without one their values are
 * arbitrary.
 */
export async function cloneModel(topology: Topology, seed?: number): Promise<ModelClone> {
  let wasStateful = false;
  const modelTopology = JSON.parse(JSON.stringify(topology), (key: string, value: unknown) => {
    wasStateful ||= key === 'stateful' && value === true;
    if (key === 'stateful') return false;
    // An orthogonal matrix takes TensorFlow.js seconds to draw.
    return seed === undefined && key === 'class_name' && value === 'Orthogonal' ? 'Zeros' : value;
  });
  const variables = new Map<TfVariable, tf.serialization.Serializable | undefined>();
  const untrained = new Set<TfVariable>();
  const made: tf.Tensor[] = [];
  const dispose = (): void => tf.dispose(made);
  const onWeight = (variable: TfVariable, regularizer: unknown): void => {
    variables.set(variable, (regularizer ?? undefined) as tf.serialization.Serializable | undefined);
    if (!variable.trainable) untrained.add(variable);
    made.push(variable.read());
  };
  let building: Promise<tf.LayersModel> | undefined;
  const build = (): void => {
    // With no weights to load, this does all its work before it returns its promise.
    building = withSeededRandom([seed ?? 0, 'initial weights'], () => tf.models.modelFromJSON({ modelTopology }));
    // A layer may hold on to constants that it made.
    for (const tensor of tf.engine().state.activeScope.track) made.push(tf.keep(tensor));
  };
  onBackend(cpuBackend(), () => tf.tidy(() => watchingWeights(onWeight, build)));
  try {
    return { model: await (building as Promise<tf.LayersModel>), variables, untrained, wasStateful, dispose };
  } catch (cause) {
    dispose();
    const [reason] = messageOf(cause).split(/\. This may be due to|\n/);
    const advice = reason.startsWith('Unknown')
      ? ' Register your own classes with tf.serialization.registerClass, on the thread that trains.'
      : '';
    const message = `TensorFlow.js cannot build the model: ${printable(reason.replace(/\.$/, ''))}.${advice}`;
    throw new BuildError(message, { cause });
  }
}

/** Frees the variables' values. From then on each pass supplies the weights, and a layer cannot write to them. */
export function releaseWeights({ variables }: ModelClone): void {
  for (const variable of variables.keys()) {
    variable.dispose();
    variable.write = (): TfVariable => variable;
  }
}

/** A weight's name less the numbers that TensorFlow.js gives to unnamed layers inside a custom one. */
function unnumbered(name: string): string {
  return name.replace(/(?<=\/[^/]*\D)\d+(?=\/)/g, '');
}

/** The definition's tensor for each variable. Those of one name are taken in order. */
export function matchVariables(
  { variables }: ModelClone,
  tensors: readonly WeightTensor[],
): Map<TfVariable, WeightTensor> {
  const matches = new Map<TfVariable, WeightTensor>();
  const unmatched = new Set(tensors);
  const specs = new Map<WeightSpec, TfVariable>();
  for (const variable of variables.keys()) {
    const { originalName, trainable } = variable;
    const shape = variable.shape as number[];
    const name = unnumbered(originalName);
    const named = tensors.filter((tensor) => unnumbered(tensor.name) === name && sameShape(tensor.shape, shape));
    // Trainable weights come first in a definition, so order cannot tell such a pair apart.
    if (new Set(named.map((tensor) => tensor.trainable)).size > 1) {
      throw new SteelyardError(`A frozen and a trainable weight share the name ${quoted(name)}. Rename one layer.`);
    }
    // A layer that two nested models share is built twice.
    const tensor =
      named.find((candidate) => unmatched.has(candidate)) ?? named.find((twin) => twin.name === originalName);
    if (tensor?.values.length === tf.util.sizeFromShape(shape)) {
      matches.set(variable, tensor);
      unmatched.delete(tensor);
    } else {
      const [role, ...scopes] = originalName.split('/').reverse();
      specs.set({ layer: scopes.reverse().join('/'), role, shape, trainable, initializer: undefined }, variable);
    }
  }
  // Keras puts the name of a recurrent layer's cell before the role.
  const renamed = new Map(
    [...unmatched].map((tensor) => [{ ...tensor, name: tensor.name.replace(/\/\w+_cell(_\d+)?(?=\/)/, '') }, tensor]),
  );
  for (const [spec, tensor] of matchWeights([...specs.keys()], [...renamed.keys()])) {
    matches.set(specs.get(spec) as TfVariable, renamed.get(tensor) as WeightTensor);
  }
  return matches;
}

/** Fresh weights for any model, as its initializers describe them. */
export async function initializeWithTfjs(topology: Topology, seed: number): Promise<Omit<WeightTensor, 'trainable'>[]> {
  const clone = await cloneModel(topology, seed);
  const weights = [...clone.variables.keys()].map((variable) => ({
    name: variable.originalName,
    shape: variable.shape as number[],
    values: Float32Array.from(variable.read().dataSync()),
  }));
  clone.dispose();
  return weights;
}
