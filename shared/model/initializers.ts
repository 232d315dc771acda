import { SteelyardError } from '../errors.js';
import { Random } from '../math/random.js';
import { type Shape, sizeOf } from '../math/shapes.js';
import { quoted } from '../text.js';
import type { WeightTensor } from './definition.js';
import type { WeightSpec } from './graph/operations.js';
import { LayerConfig, snakeCase } from './layers/config.js';
import { parseGraph } from './parse-graph.js';

type Initializer = (index: number) => number;

/** The scale and the fan of each named family of variance scaling. */
const FAMILIES: ReadonlyMap<string, readonly [number, string]> = new Map([
  ['glorot', [1, 'fan_avg']],
  ['he', [2, 'fan_in']],
  ['lecun', [1, 'fan_in']],
]);

function truncatedNormal(random: Random): number {
  for (;;) {
    const value = random.normal();
    if (Math.abs(value) <= 2) return value;
  }
}

function varianceScaling(shape: Shape, scale: number, mode: string, uniform: boolean, random: Random): Initializer {
  const size = sizeOf(shape);
  const fanIn = shape.length < 2 ? Math.sqrt(size) : size / shape[shape.length - 1];
  const fanOut = shape.length < 2 ? Math.sqrt(size) : size / shape[shape.length - 2];
  const deviation = Math.sqrt(scale / (mode === 'fan_in' ? fanIn : mode === 'fan_out' ? fanOut : (fanIn + fanOut) / 2));
  return uniform
    ? () => (2 * random.uniform() - 1) * Math.sqrt(3) * deviation
    : () => truncatedNormal(random) * deviation;
}

/** Gram-Schmidt on the shorter side of the weight, seen as a matrix whose columns are its last axis. */
function orthogonal(shape: Shape, gain: number, random: Random): Initializer {
  const columns = shape[shape.length - 1];
  const rows = sizeOf(shape) / columns;
  const basis: Float64Array[] = [];
  while (basis.length < Math.min(rows, columns)) {
    const vector = Float64Array.from({ length: Math.max(rows, columns) }, () => random.normal());
    for (const earlier of basis) {
      let overlap = 0;
      for (let i = 0; i < vector.length; i++) overlap += vector[i] * earlier[i];
      for (let i = 0; i < vector.length; i++) vector[i] -= overlap * earlier[i];
    }
    const length = Math.sqrt(vector.reduce((total, value) => total + value * value, 0));
    basis.push(vector.map((value) => value / length));
  }
  return (index) => {
    const [row, column] = [Math.floor(index / columns), index % columns];
    return gain * (rows < columns ? basis[row][column] : basis[column][row]);
  };
}

function initializerFor({ layer, role, shape, initializer }: WeightSpec, random: Random): Initializer {
  const options = new LayerConfig(typeof initializer === 'string' ? { class_name: initializer } : initializer, layer);
  const name = snakeCase(options.className).replace('le_cun', 'lecun');
  const [, prefix, distribution] = /^(.*)_(uniform|normal)$/.exec(name) ?? [];
  const family = FAMILIES.get(prefix);
  if (family) return varianceScaling(shape, ...family, distribution === 'uniform', random);
  switch (name) {
    case 'zeros':
      return () => 0;
    case 'ones':
      return () => 1;
    // An LSTM's bias, whose second quarter belongs to the forget gate.
    case 'unit_forget_bias':
      return (index) => Number(Math.floor((4 * index) / shape[0]) === 1);
    case 'constant':
      return () => options.number('value');
    case 'random_uniform': {
      const min = options.number('minval', -0.05);
      const range = options.number('maxval', 0.05) - min;
      return () => min + range * random.uniform();
    }
    case 'random_normal':
    case 'truncated_normal': {
      const [mean, deviation] = [options.number('mean', 0), options.number('stddev', 0.05)];
      return () => mean + deviation * (name === 'random_normal' ? random.normal() : truncatedNormal(random));
    }
    case 'variance_scaling': {
      const mode = options.oneOf('mode', 'fan_in', 'fan_out', 'fan_avg');
      const uniform = options.oneOf('distribution', 'normal', 'truncated_normal', 'uniform') === 'uniform';
      return varianceScaling(shape, options.number('scale', 1), mode, uniform, random);
    }
    case 'identity': {
      if (shape.length !== 2 || shape[0] !== shape[1])
        options.invalid('the identity initializer needs a square matrix');
      const gain = options.number('gain', 1);
      return (index) => (index % (shape[0] + 1) === 0 ? gain : 0);
    }
    case 'orthogonal':
      return orthogonal(shape, options.number('gain', 1), random);
    default:
      throw new SteelyardError(
        `The weight ${quoted(`${layer}/${role}`)} has the unknown initializer ${quoted(options.className)}. ` +
          'Choose another, or save the model with its weights.',
      );
  }
}

/** Fresh weights as the layers' initializers describe them. They depend on `seed`, not on an initializer's own. */
export function drawWeights(specs: readonly WeightSpec[], seed: number): WeightTensor[] {
  return specs.map((spec, position) => {
    const draw = initializerFor(spec, new Random(seed, 'initial weights', position));
    const values = new Float32Array(sizeOf(spec.shape));
    for (let i = 0; i < values.length; i++) values[i] = draw(i);
    return { name: `${spec.layer}/${spec.role}`, shape: [...spec.shape], trainable: spec.trainable, values };
  });
}

/** Fresh weights for a model of plain layers. */
export function initialWeights(topology: Readonly<Record<string, unknown>>, seed: number): WeightTensor[] {
  return drawWeights(parseGraph(topology).weights, seed);
}
