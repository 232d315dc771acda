import { sizeOf } from '../../shared/math/shapes.js';
import type { ModelDefinition } from '../../shared/model/definition.js';
import { fillDropoutMask } from '../../shared/model/dropout.js';
import { matchWeights } from '../../shared/model/graph/match-weights.js';
import { loadGraph } from '../../shared/model/parse-graph.js';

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

  log(x: Scalar): Scalar {
    return this.apply(x, Math.log(x.value), 1 / x.value, -1 / x.value ** 2);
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

/** By the series whose terms are all positive. */
function erfOf(x: number): number {
  if (Math.abs(x) > 6) return Math.sign(x);
  let [term, total] = [x, x];
  for (let n = 1; n < 200; n++) {
    term *= (2 * x * x) / (2 * n + 1);
    total += term;
  }
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * total;
}

function smooth(t: Tape, name, x: Scalar): Scalar {
  const sigmoid = (u) => t.power(t.linear(t.exp(t.linear(u, -1)), 1, 1), -1);
  const elu = (scale, alpha) => (t.above(x.value, 0) ? t.linear(x, scale) : t.linear(t.exp(x), alpha, -alpha));
  const tanh = (u) => t.linear(sigmoid(t.linear(u, 2)), 2, -1);
  const erf = (u) => {
    const slope = (2 / Math.sqrt(Math.PI)) * Math.exp(-(u.value ** 2));
    return t.apply(u, erfOf(u.value), slope, -2 * u.value * slope);
  };
  const cubic = () => t.sum([x, t.linear(t.times(x, t.times(x, x)), 0.044715)], Math.sqrt(2 / Math.PI));
  return {
    gelu: () => t.times(x, t.linear(erf(t.linear(x, Math.SQRT1_2)), 0.5, 0.5)),
    geluTanh: () => t.times(x, t.linear(tanh(cubic()), 0.5, 0.5)),
    hardSwish: () => (t.above(x.value, 3) ? x : t.above(x.value, -3) ? t.times(x, t.linear(x, 1 / 6, 0.5)) : t.make(0)),
    erf: () => erf(x),
    exp: () => t.exp(x),
    log: () => t.log(x),
    sqrt: () => t.power(x, 0.5),
    rsqrt: () => t.power(x, -0.5),
    reciprocal: () => t.power(x, -1),
    elu: () => elu(1, 1),
    selu: () => elu(1.0507009873554805, 1.7580993408473768),
    tanh: () => tanh(x),
    sigmoid: () => sigmoid(x),
    softplus: () => t.log(t.linear(t.exp(x), 1, 1)),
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

const indicesOf = (shape): number[][] =>
  shape.reduce((all, length) => all.flatMap((index) => range(length).map((i) => [...index, i])), [[]]);

/** The element at an index, broadcast by NumPy's rules. */
const at = (values: Scalar[], shape, index): Scalar =>
  values[shape.reduce((flat, length, axis) => flat * length + (index.at(axis - shape.length) % length), 0)];

function standardize(t: Tape, group: Scalar[], epsilon): Scalar[] {
  const shift = t.sum(group, -1 / group.length);
  const centred = group.map((u) => t.sum([u, shift]));
  const scale = t.power(t.linear(t.sum(centred.map((u) => t.times(u, u))), 1 / group.length, epsilon), -0.5);
  return centred.map((u) => t.times(u, scale));
}

/** Written from the cells' equations, and not by `unrollRecurrent`, which it checks. */
function recurrent(t: Tape, cell, [x, kernel, bias]: Scalar[][], units): Scalar[] {
  let [h, c] = [range(units).map(() => t.make(0)), range(units).map(() => t.make(0))];
  const [sigmoid, tanh] = ['sigmoid', 'tanh'].map((name) => (u) => smooth(t, name, u));
  return groups(x, bias.length).flatMap((step) => {
    const recalled = bias.map((b, j) => t.sum([b, ...h.map((u, k) => t.times(u, kernel[k * bias.length + j]))]));
    const gate = (index, j) => t.sum([step[index * units + j], recalled[index * units + j]]);
    if (cell === 'lstm') {
      c = c.map((u, j) => t.sum([t.times(sigmoid(gate(1, j)), u), t.times(sigmoid(gate(0, j)), tanh(gate(2, j)))]));
      h = c.map((u, j) => t.times(sigmoid(gate(3, j)), tanh(u)));
      return h;
    }
    h = h.map((u, j) => {
      const candidate = tanh(t.sum([step[2 * units + j], t.times(sigmoid(gate(1, j)), recalled[2 * units + j])]));
      const update = sigmoid(gate(0, j));
      return t.sum([t.times(update, u), t.times(t.linear(update, -1, 1), candidate)]);
    });
    return h;
  });
}

/** One row of a node. */
function evaluate(t: Tape, node, inputs: Scalar[][], weight, row, seed): Scalar[] {
  const { operation: op, shape } = node;
  const shapes = node.inputs.map((input) => input.shape);
  const [x, kernel, bias] = inputs;
  const width = shape.at(-1);
  const each = (element) => indicesOf(shape).map(element) as Scalar[];
  const broadcast = (combine) => each((index) => combine(...inputs.map((input, i) => at(input, shapes[i], index))));
  const affine = (patchOf: (filter: number) => (Scalar | undefined)[]) =>
    range(width).map((j) => {
      const terms = patchOf(j).flatMap((value, k) => (value ? [t.times(value, kernel[k * width + j])] : []));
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
      return groups(x, kernel.length / width).flatMap((group) => affine(() => group));
    case 'convolution': {
      const depth = op.window.channels / op.groups;
      const groupOf = (pixel, j) => range(depth).map((c) => pixel?.[Math.floor((j * op.groups) / width) * depth + c]);
      return windowsOf(x, op.window).flatMap((pixels) => affine((j) => pixels.flatMap((pixel) => groupOf(pixel, j))));
    }
    case 'transpose':
      return each((index) =>
        at(
          x,
          shapes[0],
          index.map((_, axis) => index[op.order.indexOf(axis)]),
        ),
      );
    case 'slice':
      return each((index) => at(x, shapes[0], index.with(op.axis, op.start + index[op.axis] * op.step)));
    case 'pad':
      return each((index) => {
        const inner = index.map((i, axis) => i - op.before[axis]);
        return inner.every((i, axis) => i >= 0 && i < shapes[0][axis]) ? at(x, shapes[0], inner) : t.make(0);
      });
    case 'broadcast':
      return broadcast((u) => u);
    case 'sum':
      return each((index) => t.sum(range(shapes[0][op.axis]).map((i) => at(x, shapes[0], index.with(op.axis, i)))));
    case 'multiply':
      return broadcast((a, b) => t.times(a, b));
    case 'greater':
      return broadcast((a, b) => t.make(Number(t.above(a.value, b.value))));
    case 'equal':
      return broadcast((a, b) => t.make(Number(a.value === b.value)));
    case 'select':
      return broadcast((condition, a, b) => (condition.value === 0 ? b : a));
    case 'matmul':
      return each((index) =>
        t.sum(
          range(shapes[0].at(-1)).map((k) =>
            t.times(at(x, shapes[0], index.with(-1, k)), at(kernel, shapes[1], index.with(-2, k))),
          ),
        ),
      );
    case 'logSoftmax':
      return groups(x, width).flatMap((group) => {
        const shift = t.linear(t.log(t.sum(group.map((u) => t.exp(u)))), -1);
        return group.map((u) => t.sum([u, shift]));
      });
    case 'batchNorm':
      return x.map((u, i) => {
        const [scale, shift, mean, variance] = inputs.slice(1).map((parameter) => parameter[i % width]);
        const factor = (variance.value + op.epsilon) ** -0.5;
        return t.sum([t.times(t.linear(u, factor, -mean.value * factor), scale), shift]);
      });
    case 'recurrent':
      return recurrent(t, op.cell, inputs, width);
    case 'maxPool':
      return pool((values) => values.reduce((best, next) => (t.above(next.value, best.value) ? next : best)));
    case 'averagePool':
      return pool((values) => t.sum(values, 1 / values.length));
    case 'rectifier':
      return x.map((u) => (t.above(u.value, op.cap) ? t.make(op.cap) : t.linear(u, t.above(u.value, 0) ? 1 : op.leak)));
    case 'smooth':
      return x.map((u) => smooth(t, op.activation, u));
    case 'softmax':
      return groups(x, width).flatMap((scores) => {
        // Where every score is masked, the powers themselves would all be 0.
        const shift = t.make(-Math.max(...scores.map(({ value }) => value)));
        const group = scores.map((u) => t.exp(t.sum([u, shift])));
        return group.map((u) => t.times(u, t.power(t.sum(group), -1)));
      });
    case 'dropout': {
      const mask = new Float32Array(x.length).fill(1);
      if (seed !== undefined) fillDropoutMask(mask, seed, op, row * x.length);
      return x.map((u, i) => t.linear(u, mask[i]));
    }
    case 'embedding':
      return x.flatMap(({ value }) => kernel.slice(value * width, (value + 1) * width));
    case 'normalize':
      return groups(x, op.width).flatMap((group) => standardize(t, group, op.epsilon));
    case 'scaleShift':
      return x.map((u, i) => t.sum([t.times(u, kernel[i % kernel.length]), ...(bias ? [bias[i % bias.length]] : [])]));
    case 'add':
      return broadcast((...terms) => t.sum(terms));
    case 'concatenate': {
      const blocks = sizeOf(shape.slice(0, op.axis));
      return range(blocks).flatMap((block) => inputs.flatMap((input) => groups(input, input.length / blocks)[block]));
    }
    default:
      throw new Error(`no reference for ${op.kind}`);
  }
}

/** All rows of a batch normalization that uses the batch's statistics. */
function normalizeBatch(t: Tape, rows: Scalar[][], scale: Scalar[], shift: Scalar[], epsilon): Scalar[][] {
  const pixels = groups(rows.flat(), scale.length);
  const channels = scale.map((_, c) =>
    standardize(
      t,
      pixels.map((pixel) => pixel[c]),
      epsilon,
    ),
  );
  const y = pixels.flatMap((_, p) => channels.map((channel, c) => t.sum([t.times(channel[p], scale[c]), shift[c]])));
  return groups(y, rows[0].length);
}

function penalty(t: Tape, { l1, l2 }, values: Scalar[]): Scalar[] {
  return values.flatMap((u) => [t.linear(u, l1 * Math.sign(u.value)), t.linear(t.times(u, u), l2)]);
}

/** Outputs, and the gradient and Hessian-vector product of sum(sin z) plus regularizers, at the definition's weights. */
export async function reference(
  definition: ModelDefinition,
  v: Float32Array,
  { inputs, seed }: { inputs: Float32Array; seed?: number },
) {
  const { nodes, weights } = await loadGraph(definition.topology);
  const matches = matchWeights(weights, definition.weights);
  const t = new Tape();
  let next = 0;
  const scalars = definition.weights.map(({ values, trainable }) =>
    [...values].map((value) => t.make(value, trainable ? v[next++] : 0)),
  );
  const weight = (spec) => scalars[definition.weights.indexOf(matches.get(spec))];
  const rows = groups(
    [...inputs].map((value) => t.make(value)),
    sizeOf(nodes[0].shape),
  );
  const results = new Map([[nodes[0], rows]]);
  const rowOf = (node, row) => results.get(node)[node.batched ? row : 0];
  for (const node of nodes.slice(1)) {
    const {
      operation: op,
      inputs: [x, scale, shift, mean],
    } = node as never as { operation; inputs };
    if (op.kind === 'batchNorm' && seed !== undefined && matches.get(mean.operation.spec)?.trainable) {
      results.set(node, normalizeBatch(t, results.get(x), rowOf(scale, 0), rowOf(shift, 0), op.epsilon));
      continue;
    }
    const inputsAt = (row) => node.inputs.map((input) => rowOf(input, row));
    results.set(
      node,
      range(node.batched ? rows.length : 1).map((row) => evaluate(t, node, inputsAt(row), weight, row, seed)),
    );
  }
  const z = results.get(nodes.at(-1)).flat();
  const penalties = weights.flatMap((spec) => (spec.regularizer ? penalty(t, spec.regularizer, weight(spec)) : []));
  t.backward(
    t.sum([...z.map((u) => t.apply(u, Math.sin(u.value), Math.cos(u.value), -Math.sin(u.value))), ...penalties]),
  );
  const w = scalars.filter((_, index) => definition.weights[index].trainable).flat();
  return {
    z: z.map(({ value }) => value),
    gradient: w.map(({ adjoint }) => adjoint),
    hvp: w.map(({ adjointTangent }) => adjointTangent),
    margin: t.margin,
  };
}
