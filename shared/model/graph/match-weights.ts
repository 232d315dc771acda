import { SteelyardError } from '../../errors.js';
import { sameShape, sizeOf } from '../../math/shapes.js';
import { quoted } from '../../text.js';
import type { WeightTensor } from '../definition.js';
import { UnsupportedLayerError } from '../unsupported.js';
import type { WeightSpec } from './operations.js';

/** Returns 2 for the weight's exact name, 1 if the layer's name has a suffix that makes it unique, and otherwise 0. */
function nameMatchScore(name: string, { layer, role, name: exact }: WeightSpec): number {
  if (exact !== undefined) return name === exact ? 2 : 0;
  const path = `/${name.replace(/(_\d+)*(:\d+)?$/, '')}`;
  const wanted = `/${layer}/${role}`;
  // Keras puts the name of a recurrent layer's cell before the role.
  if (path.endsWith(wanted) || path.replace(/\/\w+_cell(_\d+)?(?=\/\w+$)/, '').endsWith(wanted)) return 2;
  return path.replace(/_\d+(?=\/[^/]*$)/, '').endsWith(wanted) ? 1 : 0;
}

/** Finds the tensor for each weight of a graph, by name. Layers that share a name take theirs in order. */
export function matchWeights(
  specs: readonly WeightSpec[],
  tensors: readonly WeightTensor[],
): Map<WeightSpec, WeightTensor> {
  const matches = new Map<WeightSpec, WeightTensor>();
  const unmatched = new Set(tensors);
  for (const level of [2, 1]) {
    for (const spec of specs.filter((candidate) => !matches.has(candidate))) {
      const named = [...unmatched].filter(({ name }) => nameMatchScore(name, spec) === level);
      const tensor = named.find(({ trainable }) => trainable === spec.trainable) ?? named[0];
      if (!tensor) continue;
      if (!sameShape(tensor.shape, spec.shape) || tensor.values.length !== sizeOf(spec.shape)) {
        throw new SteelyardError(
          `The model's weight ${quoted(tensor.name)} has shape [${tensor.shape}] and ${tensor.values.length} values, ` +
            `but its layer needs shape [${spec.shape}].`,
        );
      }
      matches.set(spec, tensor);
      unmatched.delete(tensor);
    }
  }
  const missing = specs.find((spec) => !matches.has(spec));
  if (missing && [...matches.keys()].some(({ layer, role }) => layer === missing.layer && role === missing.role)) {
    throw new UnsupportedLayerError(missing.layer, 'it is shared between a nested model and another model');
  }
  if (missing)
    throw new SteelyardError(
      `The model lacks the weight ${quoted(missing.name ?? `${missing.layer}/${missing.role}`)}.`,
    );
  const [extra] = unmatched;
  if (extra) throw new SteelyardError(`The model's weight ${quoted(extra.name)} belongs to none of its layers.`);
  return matches;
}
