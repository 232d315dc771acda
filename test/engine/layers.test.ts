import { describe, expect, it } from 'vitest';
import { createNetwork } from '../../shared/engines/select.js';
import { WasmExecutor } from '../../shared/engines/wasm/executor.js';
import { instantiateExtendedKernels } from '../../shared/engines/wasm/extended/index.js';
import { batchNormUpdater } from '../../shared/engines/wasm/extended/update-batch-norm.js';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { loadProgram } from '../../shared/engines/wasm/program.js';
import { sizeOf } from '../../shared/math/shapes.js';
import { flatWeights } from '../../shared/model/definition.js';
import { createGraph } from '../../shared/model/graph/graph.js';
import { SMOOTH_FUNCTIONS } from '../../shared/model/graph/operations.js';
import { serializeGraph } from '../../shared/model/graph/serialize.js';
import { loadGraph } from '../../shared/model/parse-graph.js';
import { checkGraph, GraphBuilder } from './graphs.js';
import { normals, relativeError, sineCurvature } from './support.js';

function build(shape, body, rows = 3) {
  const g = new GraphBuilder();
  const definition = g.definition(shape, (x) => body(g, x));
  return { name: '', definition, inputs: normals(rows * sizeOf(shape), 'inputs') };
}

async function check(shape, body, rows = 3) {
  const example = build(shape, body, rows);
  await checkGraph(await createWasmNetwork(example.definition), example);
}

/** A function's values and two derivatives, from a network that scales a row of ones by the points. */
async function evaluate(activation, points: number[]) {
  const g = new GraphBuilder();
  const shape = [points.length];
  const input = g.op('input', { shape });
  const scale = g.weight(shape);
  const logits = g.smooth(activation, g.op('scaleShift', {}, input, scale));
  const { spec } = scale.operation as never;
  const topology = serializeGraph(createGraph(input, { logits, finalActivation: 'linear' }, [spec]));
  const w = Float32Array.from(points);
  const network = await createWasmNetwork({ topology, weights: [{ name: 'w0', shape, trainable: true, values: w }] });
  const batch = { inputs: w.map(() => 1) };
  const [first, second] = [w.slice(), w.slice()];
  await network.gradient(w, batch, (_, dz) => dz.fill(1), first);
  await network.hvp(w, batch.inputs, batch, (_z, _rz, dz) => dz.fill(1), second);
  return { values: await network.outputs(w, batch), first, second };
}

/** erf by its series of positive terms, and erfc by its continued fraction. */
function erf(x: number): number {
  if (Math.abs(x) > 2) return Math.sign(x) * (1 - erfc(Math.abs(x)));
  let [term, total] = [x, x];
  for (let n = 1; n < 60; n++) total += term *= (2 * x * x) / (2 * n + 1);
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * total;
}
function erfc(x: number): number {
  if (x <= 2) return 1 - erf(x);
  let fraction = x;
  for (let n = 200; n > 0; n--) fraction = x + n / 2 / fraction;
  return Math.exp(-x * x) / Math.sqrt(Math.PI) / fraction;
}

const grid = (from, to) => Array.from({ length: 401 }, (_, i) => Math.fround(from + ((to - from) * i) / 400));
const powers = (from, to) => grid(from, to).map((u) => Math.fround(10 ** u));

describe('smooth functions', () => {
  const FUNCTIONS: Record<string, [(x: number) => number, number[]]> = {
    gelu: [(x) => (x * erfc(-x / Math.SQRT2)) / 2, [...grid(-3, 20), ...powers(-30, 38)]],
    geluTanh: [
      (x) => x / (1 + Math.exp(-Math.sqrt(8 / Math.PI) * (x + 0.044715 * x ** 3))),
      [...grid(-3, 20), ...powers(-30, 38)],
    ],
    hardSwish: [(x) => x * Math.min(1, Math.max(0, (x + 3) / 6)), [...grid(-5, 5), ...powers(-30, 38)]],
    erf: [erf, [...grid(-6, 6), ...powers(-30, 38)]],
    exp: [Math.exp, grid(-87, 88.7)],
    log: [Math.log, [...grid(0.5, 2), ...powers(-44, 38)]],
    sqrt: [Math.sqrt, powers(-44, 38)],
    rsqrt: [(x) => x ** -0.5, powers(-44, 38)],
    reciprocal: [(x) => 1 / x, powers(-37, 37)],
  };

  it.each(Object.entries(FUNCTIONS))('%s is accurate to float32', async (name, [exact, points]) => {
    const { values } = await evaluate(name, points);
    const errors = points.map((x, i) => Math.abs(values[i] - exact(x)) / (Math.abs(exact(x)) || 1));
    expect(Math.max(...errors)).toBeLessThan(1e-6);
  });

  it.each(['gelu', 'geluTanh', 'hardSwish'])('%s is a rectifier far from zero', async (name) => {
    const { values, first, second } = await evaluate(name, [-Infinity, -3e38, -20, 20, 2 ** 127, Infinity]);
    const unsigned = (array) => [...array].map((u) => u + 0);
    expect(unsigned(values)).toEqual([0, 0, 0, 20, 2 ** 127, Infinity]);
    expect(unsigned(first)).toEqual([0, 0, 0, 1, 1, 1]);
    expect(unsigned(second)).toEqual([0, 0, 0, 0, 0, 0]);
  });

  it('has the limits of exp, log and erf, and never hides a NaN', async () => {
    const at = async (name, points) => [...(await evaluate(name, points)).values];
    expect(await at('exp', [-Infinity, -200, 0, 89, Infinity])).toEqual([0, 0, 1, Infinity, Infinity]);
    expect(await at('log', [-1, 0, 1, Infinity])).toEqual([NaN, -Infinity, 0, Infinity]);
    expect(await at('erf', [-Infinity, Infinity])).toEqual([-1, 1]);
    for (const name of SMOOTH_FUNCTIONS) expect(await at(name, [NaN]), name).toEqual([NaN]);
  });

  it.each(Object.keys(FUNCTIONS))('%s has exact derivatives', (name) =>
    check([3], (g, x) => {
      const y = g.op('scaleShift', {}, g.dense(x, 7), g.weight([7], { positive: true }));
      return g.smooth(name, /log|sqrt|reciprocal/.test(name) ? g.smooth('softplus', y) : y);
    }),
  );
});

describe.each([false, true])('batch normalization, with batch statistics %s', (batchStatistics) => {
  const ACTIVATIONS = {
    nothing: (_, x) => x,
    ReLU6: (g, x) => g.op('rectifier', { leak: 0, cap: 1.5 }, x),
    'a leaky ReLU': (g, x) => g.op('rectifier', { leak: 0.2, cap: Infinity }, x),
    hardSwish: (g, x) => g.smooth('hardSwish', x),
  };

  it.each(Object.entries(ACTIVATIONS))('is exact before %s', async (_, activation) => {
    for (const trainable of [true, false]) {
      const layer = (g, x) => activation(g, g.batchNorm(x, { trainable, batchStatistics }));
      await check([3, 2], (g, x) => layer(g, g.dense(layer(g, g.hidden(layer(g, x), 7)), 4)));
    }
  });

  it('adds to the adjoint of an input with two readers, over several blocks of rows', () =>
    check([180, 1], (g, x) => {
      const y = g.hidden(x, 3);
      return g.op('add', {}, y, g.batchNorm(y, { batchStatistics }));
    }));
});

describe.each([
  ['lstm', 4],
  ['gru', 3],
])('%s', (cell, gates) => {
  const layer = (g, x, units, trainable = true) =>
    g.op(
      'recurrent',
      { cell },
      x,
      g.weight([units, gates * units], { trainable }),
      g.weight([gates * units], { trainable }),
    );

  it.each([
    [4, 5, 3],
    [1, 3, 2],
    [3, 8, 1],
    [3, 9, 5],
  ])('is exact for %i steps, %i units and %i rows', (steps, units, rows) =>
    check([steps, 2], (g, x) => layer(g, g.dense(g.hidden(x), gates * units), units), rows),
  );

  it('is exact with frozen weights, and with a frozen input', () =>
    check([3, 2 * gates], (g, x) => layer(g, g.dense(layer(g, x, 2), 3 * gates), 3, false)));

  it('gives the same bits on three threads', async () => {
    const { definition, inputs } = build([3, 2], (g, x) => layer(g, g.dense(x, 90 * gates), 90), 18);
    const w = flatWeights(definition);
    const products = [w.slice(), w.slice()];
    for (const [i, threads] of [1, 3].entries()) {
      const network = await createWasmNetwork(definition, { threads });
      await network.hvp(w, w, { inputs }, sineCurvature, products[i]);
      network.dispose();
    }
    expect(relativeError(products[1], products[0])).toBe(0);
  });

  it('keeps nothing of a batch of NaN', async () => {
    const example = build([3, 2], (g, x) => layer(g, g.dense(x, 5 * gates), 5));
    const network = await createWasmNetwork(example.definition);
    const w = flatWeights(example.definition).fill(NaN);
    await network.hvp(w, w, { inputs: new Float32Array(7 * 6).fill(NaN) }, sineCurvature, w.slice());
    await checkGraph(network, example);
  });
});

describe('updateBatchNorm', () => {
  const options = { batchStatistics: true };
  const stack = (g, x) => {
    const first = g.batchNorm(g.dense(x, 5), options);
    const dropped = g.op('dropout', { rate: 0.5, site: 'dropout' }, g.smooth('tanh', first));
    const shared = g.op('batchNorm', { epsilon: 1e-3 }, g.dense(dropped, 5), ...first.inputs.slice(1));
    return g.batchNorm(g.dense(g.batchNorm(shared), 2), options);
  };

  it.each([1, 1100])('gives what the tfjs engine gives for %i rows', async (rows) => {
    const { definition, inputs } = build([3], stack, rows);
    const [actual, expected] = [flatWeights(definition), flatWeights(definition)];
    await (await createWasmNetwork(definition)).updateBatchNorm(actual, inputs);
    const tfjs = await createNetwork(definition, { engine: 'tfjs', backend: 'cpu' });
    await tfjs.updateBatchNorm(expected, inputs);
    tfjs.dispose();
    expect(relativeError(actual, expected)).toBeLessThan(1e-5);
    expect(relativeError(actual, flatWeights(definition)) > 0.1).toBe(rows > 1);
  });

  it('pools the parts of sorted rows that are far from zero', async () => {
    const { definition } = build([1], (g, x) => g.batchNorm(g.smooth('tanh', g.batchNorm(x, options)), options));
    const inputs = Float32Array.from({ length: 1001 }, (_, row) => 1e6 + row);
    const [whole, inParts] = [flatWeights(definition), flatWeights(definition)];
    const network = await createWasmNetwork(definition);
    await network.updateBatchNorm(whole, inputs);
    const graph = await loadGraph(definition.topology);
    const kernels = await instantiateExtendedKernels(graph, {});
    const executor = new WasmExecutor(kernels, graph, await loadProgram(graph), definition);
    batchNormUpdater(graph, definition, 1000)(executor, inParts, inputs, inputs.length);
    for (const w of [whole, inParts]) {
      expect(w[2]).toBe(1e6 + 500);
      expect(w[3] / ((1001 ** 2 - 1) / 12)).toBeCloseTo(1, 5);
    }
    for (const secondLayer of [6, 7]) expect(inParts[secondLayer]).toBeCloseTo(whole[secondLayer], 2);
  });

  it('is absent where the statistics are frozen', async () => {
    const { definition } = build([3], (g, x) => g.batchNorm(x));
    expect((await createWasmNetwork(definition)).updateBatchNorm).toBeUndefined();
  });
});

it('adds the regularizers of trainable weights to the loss and its derivatives', async () => {
  const regularizer = { l1: 0.1, l2: 0.3 };
  const example = build([2], (g, x) => g.dense(g.dense(x, 2, { regularizer, trainable: false }), 3, { regularizer }));
  const network = await createWasmNetwork(example.definition);
  await checkGraph(network, example);
  expect(network.penalty(flatWeights(example.definition).fill(-2))).toBeCloseTo(9 * (0.1 * 2 + 0.3 * 4), 10);
});

it('gives a score of -Infinity no share of a softmax, and finite derivatives', () =>
  check([2, 7], (g, x) => {
    const mask = Float32Array.of(-Infinity, 0, 0, -Infinity, 0, 0, -Infinity);
    return g.op('softmax', {}, g.op('add', {}, g.dense(x, 7), g.op('constant', { shape: [7], values: mask })));
  }));
