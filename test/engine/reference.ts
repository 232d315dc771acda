import { sizeOf } from '../../shared/math/shapes.js';
import type { ModelDefinition } from '../../shared/model/definition.js';
import { fillDropoutMask } from '../../shared/model/dropout.js';
import { matchWeights } from '../../shared/model/graph/match-weights.js';
import { parseGraph } from '../../shared/model/parse-graph.js';

// A slow float64 reference: reverse-mode differentiation of single numbers, each of which carries its tangent along v.
// It knows the derivatives of sums, products and functions of one number, and nothing of any layer's.

interface Scalar {
  value: number;
  tangent: number;
  adjoint: number;
  adjointTangent: number;
  /** Each input with the partial derivative, and that derivative's tangent. */
  inputs: [Scalar, number, number][];
}

class Tape {
  readonly scalars: Scalar[] = [];
  /** How near any value came to a kink or a tie without lying on it. */
  margin = Infinity;

  make(value, tangent = 0, inputs: Scalar['inputs'] = []): Scalar {
    for (const [input, partial] of inputs) tangent += partial * input.tangent;
    this.scalars.push({ value, tangent, adjoint: 0, adjointTangent: 0, inputs });
    return this.scalars[this.scalars.length - 1];
  }

  sum(terms: Scalar[], factor = 1): Scalar {
    return this.make(
      factor * terms.reduce((total, { value }) => total + value, 0),
      0,
      terms.map((term) => [term, factor, 0]),
    );
  }

  times(a: Scalar, b: Scalar): Scalar {
    return this.make(a.value * b.value, 0, [
      [a, b.value, b.tangent],
      [b, a.value, a.tangent],
    ]);
  }

  apply(x: Scalar, value, first, second): Scalar {
    return this.make(value, 0, [[x, first, second * x.tangent]]);
  }

  linear(x: Scalar, factor, shift = 0): Scalar {
    return this.apply(x, factor * x.value + shift, factor, 0);
  }

  exp(x: Scalar): Scalar {
    return this.apply(x, Math.exp(x.value), Math.exp(x.value), Math.exp(x.value));
  }

  power(x: Scalar, p): Scalar {
    return this.apply(x, x.value ** p, p * x.value ** (p - 1), p * (p - 1) * x.value ** (p - 2));
  }

  above(a: number, b: number): boolean {
    if (a !== b) this.margin = Math.min(this.margin, Math.abs(a - b));
    return a > b;
  }

  backward(loss: Scalar): void {
    loss.adjoint = 1;
    for (const { adjoint, adjointTangent, inputs } of this.scalars.toReversed()) {
      for (const [input, partial, partialTangent] of inputs) {
        input.adjoint += adjoint * partial;
        input.adjointTangent += adjointTangent * partial + adjoint * partialTangent;
      }
    }
  }
}

function smooth(t: Tape, name, x: Scalar): Scalar {
  const sigmoid = (u) => t.power(t.linear(t.exp(t.linear(u, -1)), 1, 1), -1);
  const elu = (scale, alpha) => (t.above(x.value, 0) ? t.linear(x, scale) : t.linear(t.exp(x), alpha, -alpha));
  const log = (u) => t.apply(u, Math.log(u.value), 1 / u.value, -1 / u.value ** 2);
  return {
    elu: () => elu(1, 1),
    selu: () => elu(1.0507009873554805, 1.7580993408473768),
    tanh: () => t.linear(sigmoid(t.linear(x, 2)), 2, -1),
    sigmoid: () => sigmoid(x),
    softplus: () => log(t.linear(t.exp(x), 1, 1)),
    softsign: () => t.times(x, t.power(t.linear(x, t.above(x.value, 0) ? 1 : -1, 1), -1)),
    swish: () => t.times(x, sigmoid(x)),
  }[name]();
}

const range = (length: number) => Array.from({ length }, (_, i) => i);
const groups = <T>(list: T[], width: number) =>
  range(list.length / width).map((i) => list.slice(i * width, (i + 1) * width));

/** For each window, its pixels in reading order; padding is undefined. */
function windowsOf(input: Scalar[], { y, x, channels }): (Scalar[] | undefined)[][] {
  const image = groups(groups(input, channels), x.input);
  const taps = (axis, at) => range(axis.size).map((k) => at * axis.stride + k * axis.dilation - axis.padBefore);
  return range(y.output).flatMap((oy) =>
    range(x.output).map((ox) => taps(y, oy).flatMap((row) => taps(x, ox).map((column) => image[row]?.[column]))),
  );
}

function evaluate(t: Tape, { operation: op, shape }, inputs: Scalar[][], weight, row, seed): Scalar[] {
  const [x, kernel, bias] = inputs;
  const width = shape.at(-1);
  const affine = (patch: (Scalar | undefined)[]) =>
    range(width).map((j) => {
      const terms = patch.flatMap((value, k) => (value ? [t.times(value, kernel[k * width + j])] : []));
      return t.sum(bias ? [...terms, bias[j]] : terms);
    });
  const pool = (reduce) =>
    windowsOf(x, op.window).flatMap((pixels) =>
      range(width).map((c) => reduce(pixels.flatMap((p) => (p ? [p[c]] : [])))),
    );
  switch (op.kind) {
    case 'weight':
      return weight(op.spec);
    case 'constant':
      return [...op.values].map((value) => t.make(value));
    case 'reshape':
      return x;
    case 'dense':
      return groups(x, kernel.length / width).flatMap(affine);
    case 'convolution':
      return windowsOf(x, op.window).flatMap((pixels) =>
        affine(pixels.flatMap((p) => p ?? new Array(op.window.channels).fill(undefined))),
      );
    case 'maxPool':
      return pool((values) => values.reduce((best, next) => (t.above(next.value, best.value) ? next : best)));
    case 'averagePool':
      return pool((values) => t.sum(values, 1 / values.length));
    case 'rectifier':
      return x.map((u) => (t.above(u.value, op.cap) ? t.make(op.cap) : t.linear(u, t.above(u.value, 0) ? 1 : op.leak)));
    case 'smooth':
      return x.map((u) => smooth(t, op.activation, u));
    case 'softmax':
      return groups(
        x.map((u) => t.exp(u)),
        width,
      ).flatMap((group) => group.map((u) => t.times(u, t.power(t.sum(group), -1))));
    case 'dropout': {
      const mask = new Float32Array(x.length).fill(1);
      if (seed !== undefined) fillDropoutMask(mask, seed, op, row * x.length);
      return x.map((u, i) => t.linear(u, mask[i]));
    }
    case 'embedding':
      return x.flatMap(({ value }) => kernel.slice(value * width, (value + 1) * width));
    case 'normalize':
      return groups(x, op.width).flatMap((group) => {
        const shift = t.sum(group, -1 / op.width);
        const centred = group.map((u) => t.sum([u, shift]));
        const scale = t.power(t.linear(t.sum(centred.map((u) => t.times(u, u))), 1 / op.width, op.epsilon), -0.5);
        return centred.map((u) => t.times(u, scale));
      });
    case 'scaleShift':
      return x.map((u, i) => t.sum([t.times(u, kernel[i % kernel.length]), ...(bias ? [bias[i % bias.length]] : [])]));
    case 'add':
      return x.map((_, i) => t.sum(inputs.map((input) => input[i])));
    case 'concatenate': {
      const blocks = sizeOf(shape.slice(0, op.axis));
      return range(blocks).flatMap((block) => inputs.flatMap((input) => groups(input, input.length / blocks)[block]));
    }
    default:
      throw new Error(`no reference for ${op.kind}`);
  }
}

/** Outputs, and the gradient and Hessian-vector product of sum(sin z), at the definition's own weights. */
export function reference(
  definition: ModelDefinition,
  v: Float32Array,
  { inputs, seed }: { inputs: Float32Array; seed?: number },
) {
  const { nodes, weights } = parseGraph(definition.topology);
  const matches = matchWeights(weights, definition.weights);
  const t = new Tape();
  let next = 0;
  const scalars = definition.weights.map(({ values, trainable }) =>
    [...values].map((value) => t.make(value, trainable ? v[next++] : 0)),
  );
  const weight = (spec) => scalars[definition.weights.indexOf(matches.get(spec))];
  const z = groups([...inputs], sizeOf(nodes[0].shape)).flatMap((values, row) => {
    const results = [values.map((value) => t.make(value))];
    for (const node of nodes.slice(1)) {
      results.push(
        evaluate(
          t,
          node,
          node.inputs.map((input) => results[nodes.indexOf(input)]),
          weight,
          row,
          seed,
        ),
      );
    }
    return results[results.length - 1];
  });
  t.backward(t.sum(z.map((u) => t.apply(u, Math.sin(u.value), Math.cos(u.value), -Math.sin(u.value)))));
  const w = scalars.filter((_, index) => definition.weights[index].trainable).flat();
  return {
    z: z.map(({ value }) => value),
    gradient: w.map(({ adjoint }) => adjoint),
    hvp: w.map(({ adjointTangent }) => adjointTangent),
    margin: t.margin,
  };
}
