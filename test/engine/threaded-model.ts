import { GraphBuilder } from './graphs.js';

/** Has every kind of work that threads share, each large enough to be shared. */
export function threadedModel() {
  const g = new GraphBuilder();
  const relu = (x) => g.op('rectifier', { leak: 0, cap: 6 }, x);
  return g.definition([64, 64, 3], (x) => {
    const stem = relu(g.batchNorm(g.convolution(x, 32)));
    const axis = { input: 64, output: 32, size: 3, stride: 2, dilation: 1, padBefore: 1 };
    const pooled = g.op('maxPool', { window: { y: axis, x: axis, channels: 32 } }, stem);
    const block = relu(g.op('add', {}, pooled, g.batchNorm(g.convolution(pooled, 32), { batchStatistics: true })));
    const wide = g.smooth('gelu', g.convolution(block, 48, { size: 1, pad: [0, 0] }));
    const normalized = g.op('normalize', { width: 48, epsilon: 1e-5 }, g.convolution(wide, 48, { groups: 48 }));
    const scaled = g.op('scaleShift', {}, normalized, g.weight([48]), g.weight([48]));
    const mixed = g.op('softmax', {}, g.op('matmul', {}, scaled, g.op('transpose', { order: [0, 2, 1] }, wide)));
    const gated = g.op('multiply', {}, g.op('multiply', {}, mixed, block), g.weight([32]));
    return g.convolution(gated, 8, { stride: 2, groups: 2 });
  });
}

/** A hash of the outputs, the gradient and an HVP. It refers to nothing outside, so that a page can run it too. */
export async function hashResults(createNetwork, { topology, weights }, options) {
  const tensors = weights.map((weight) => ({ ...weight, values: Float32Array.from(weight.values) }));
  const notes = [];
  const onNote = (note) => notes.push(note);
  const network = await createNetwork({ topology, weights: tensors }, { engine: 'wasm', onNote, ...options });
  const w = Float32Array.from(tensors.flatMap(({ values, trainable }) => (trainable ? [...values] : [])));
  const inputs = Float32Array.from({ length: 5 * network.inputSize }, (_, i) => ((i * 7919) % 1009) / 500 - 1);
  const batch = { inputs, seed: 1 };
  const [gradient, product] = [w.slice(), w.slice()];
  const curvature = (z, rz, dz, rdz) => [dz.set(z), rdz.set(rz)];
  await network.gradient(w, batch, (z, dz) => dz.set(z), gradient);
  await network.hvp(w, w.toReversed(), batch, curvature, product);
  const all = Float32Array.from([...(await network.outputs(w, batch)), ...gradient, ...product]);
  if (!options.keep) network.dispose();
  if (!all.every(Number.isFinite)) throw new Error('A result is not finite.');
  return { hash: new Int32Array(all.buffer).reduce((hash, bits) => (Math.imul(hash, 31) + bits) | 0, 0), notes };
}

export function asJson({ topology, weights }) {
  return { topology, weights: weights.map((weight) => ({ ...weight, values: [...weight.values] })) };
}
