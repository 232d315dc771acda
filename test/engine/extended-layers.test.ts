// Layers of TensorFlow.js that the graph has beyond the plain ones, against the layers that TensorFlow.js builds.
import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { createWasmNetwork } from '../../shared/engines/wasm/index.js';
import { flatWeights } from '../../shared/model/definition.js';
import { definitionOf } from '../../shared/model/layers-model.js';
import { UnsupportedLayerError } from '../../shared/model/unsupported.js';
import { open, randomize, sequential, withoutGraph } from '../tfjs/support.js';
import { checkGraph } from './graphs.js';
import { normals, relativeError } from './support.js';

const l = tf.layers;
const TOKENS = Float32Array.of(1, 2, 0, 0, 0, 4, 0, 1, 0, 0, 0, 0);
const units = { units: 2, recurrentInitializer: 'zeros' } as const;
const steps = { ...units, returnSequences: true };
const standard = { ...steps, recurrentActivation: 'sigmoid' } as const;
const image = (...layers) => sequential([4, 3, 2], ...layers, l.flatten());
const series = (...layers) => sequential([4, 3], l.dense({ units: 3 }), ...layers);
const text = (...layers) => sequential([4], l.embedding({ inputDim: 5, outputDim: 3, maskZero: true }), ...layers);
const both = (layer, mergeMode) => l.bidirectional({ layer, mergeMode });

function merged(merge, ...shapes: number[][]) {
  const inputs = shapes.map((shape) => tf.input({ shape }));
  const outputs = merge.apply(inputs.map((input) => l.dense({ units: input.shape.at(-1) }).apply(input)));
  return randomize(tf.model({ inputs, outputs }));
}

const MODELS: Record<string, () => tf.LayersModel> = {
  'batch normalization over another axis': () => image(l.batchNormalization({ axis: 1, center: false })),
  'depthwise and separable convolutions': () =>
    image(
      l.depthwiseConv2d({
        kernelSize: 2,
        depthMultiplier: 2,
        padding: 'same',
        depthwiseRegularizer: tf.regularizers.l2(),
      }),
      l.separableConv2d({ filters: 2, kernelSize: 2, activation: 'mish' }),
    ),
  'padding and cropping': () =>
    image(l.zeroPadding2d({ padding: [1, 2] }), l.prelu(), l.cropping2D({ cropping: [0, 1] })),
  activations: () =>
    series(...['gelu', 'hardSigmoid', 'logSoftmax'].map((activation) => l.activation({ activation } as never))),
  'Permute, Rescaling and SpatialDropout1D': () =>
    series(l.permute({ dims: [2, 1] }), l.rescaling({ scale: 2, offset: 1 }), l.spatialDropout1d({ rate: 0.4 })),
  'recurrent layers': () =>
    series(l.lstm(steps), l.gru({ ...steps, goBackwards: true, useBias: false }), l.simpleRNN(units)),
  'recurrent dropout': () => series(l.lstm({ ...standard, dropout: 0.3 }), l.gru({ ...units, recurrentDropout: 0.3 })),
  Bidirectional: () =>
    series(both(l.lstm(standard), 'mul'), both(l.gru(steps), 'concat'), both(l.simpleRNN(units), 'sum')),
  'TimeDistributed around layers': () =>
    sequential(
      [2, 3, 2],
      ...[l.conv1d({ filters: 2, kernelSize: 2 }), l.flatten(), l.dense({ units: 2 })].map((layer) =>
        l.timeDistributed({ layer }),
      ),
    ),
  'TimeDistributed around a model': () =>
    series(l.timeDistributed({ layer: sequential([3], l.dense({ units: 2 }), l.prelu()) })),
  'a mask through recurrent layers': () =>
    text(l.lstm(standard), l.dense({ units: 2 }), l.gru(steps), l.reLU(), l.simpleRNN(units)),
  'a mask on a backward layer': () => text(l.lstm({ ...standard, goBackwards: true })),
  'a mask through Bidirectional': () =>
    text(both(l.lstm(standard), 'concat'), l.timeDistributed({ layer: l.dense({ units: 2 }) }), l.gru(units)),
  'a mask that a layer drops': () => text(l.leakyReLU(), l.gru(units)),
  Masking: () => sequential([4], l.reshape({ targetShape: [4, 1] }), l.masking(), l.gru(steps)),
  'broadcast inputs': () => merged(l.multiply(), [2, 3], [3], [1, 3]),
  Minimum: () => merged(l.minimum(), [3], [3]),
  'Dot of matrices': () => merged(l.dot({ axes: [2, 2], normalize: true }), [2, 3], [4, 3]),
};

test.each(Object.keys(MODELS))('%s', async (name) => {
  const source = MODELS[name]();
  const size = tf.util.sum(source.inputs.map(({ shape }) => tf.util.sizeFromShape(shape.slice(1) as number[])));
  const inputs = /mask/i.test(name) ? TOKENS : normals(3 * size, name);
  const definition = await definitionOf(source);
  const network = await createWasmNetwork(definition);
  const layers = await open(withoutGraph(source));
  const expected = await layers.model.outputs(layers.w, inputs);
  expect(relativeError(await network.outputs(flatWeights(definition), { inputs }), expected)).toBeLessThan(1e-5);
  await checkGraph(network, { name, definition, inputs });
});

test.each<[string, () => tf.LayersModel]>([
  ['stateful', () => tf.sequential({ layers: [l.gru({ ...units, stateful: true, batchInputShape: [1, 2, 2] })] })],
  ['mask', () => text(l.globalAveragePooling1d({}))],
  ['not frozen', () => series(l.timeDistributed({ layer: sequential([3], l.batchNormalization()) }))],
])('a model that would change its meaning is left to TensorFlow.js: %s', async (cause, build) => {
  const error = await createWasmNetwork(await definitionOf(build())).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UnsupportedLayerError);
  expect(error.message).toContain(cause);
});
