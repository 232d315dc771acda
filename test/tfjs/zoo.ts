import * as tf from '@tensorflow/tfjs';
import { randomize, sequential } from './support.js';

const { layers: l } = tf;

export class Wave extends tf.layers.Layer {
  static className = 'Wave';
  private pitch: tf.LayerVariable;

  override build(shape) {
    this.pitch = this.addWeight('pitch_1', [shape.at(-1)], 'float32', tf.initializers.ones());
  }

  override call(inputs) {
    return tf.tidy(() => tf.sin(tf.mul(inputs[0], this.pitch.read())));
  }
}
tf.serialization.registerClass(Wave);

/** Its inner layers get other names each time that it is built. */
class Block extends tf.layers.Layer {
  static className = 'Block';
  private readonly parts = [dense(4), dense(4)];

  override build(shape) {
    this.through(tf.input({ shape: shape.slice(1) }));
    this.trainableWeights = this.parts.flatMap((part) => part.trainableWeights);
  }

  override call(inputs) {
    return this.through(inputs[0]);
  }

  private through(input) {
    return this.parts.reduce((x, part) => part.apply(x), input);
  }
}
tf.serialization.registerClass(Block);

const dense = (units, activation = 'tanh', rest = {}) => l.dense({ units, activation, ...rest } as never);
const image = (...layers) => sequential([5, 4, 2], ...layers, l.flatten(), dense(2));
const series = (...layers) => sequential([3, 3], dense(3), ...layers, dense(2));
const row = (...layers) => sequential([3], dense(4), ...layers, dense(2));
const conv = (rest = {}) => l.conv2d({ filters: 2, kernelSize: 2, activation: 'tanh', ...rest });

function merged(merge) {
  const input = tf.input({ shape: [3] });
  const joined = merge.apply([dense(4).apply(input), dense(4).apply(input)]);
  return randomize(tf.model({ inputs: input, outputs: dense(2).apply(joined) as tf.SymbolicTensor }));
}

function frozenBase() {
  const base = sequential([3], dense(4), l.batchNormalization());
  const model = randomize(tf.sequential({ layers: [base, dense(3), dense(2)] }));
  base.trainable = false;
  return model;
}

function nestedTwice() {
  const [input, shared] = [tf.input({ shape: [3] }), dense(3)];
  const inner = tf.model({ inputs: input, outputs: shared.apply(input) as tf.SymbolicTensor });
  const outer = tf.input({ shape: [3] });
  const output = dense(2).apply(l.add().apply([inner.apply(outer), dense(3).apply(inner.apply(outer))] as never));
  return randomize(tf.model({ inputs: outer, outputs: output as tf.SymbolicTensor }));
}

/** Models that have a tangent rule for every layer, beyond those that the wasm engine has. */
export const exactModels: Record<string, () => tf.LayersModel> = {
  'batch normalization': () => image(conv(), l.batchNormalization(), l.batchNormalization({ scale: false })),
  depthwise: () => image(conv(), l.depthwiseConv2d({ kernelSize: 2, depthMultiplier: 2, strides: 2, padding: 'same' })),
  separable: () => image(conv(), l.separableConv2d({ filters: 3, kernelSize: 2, activation: 'tanh' })),
  'dilated separable': () =>
    image(conv(), l.separableConv2d({ filters: 1, kernelSize: 2, dilationRate: 2, padding: 'same' })),
  transposed: () => image(conv(), l.conv2dTranspose({ filters: 3, kernelSize: 3, strides: 2, padding: 'same' })),
  'channels first': () =>
    image(conv({ dataFormat: 'channelsFirst' }), l.maxPooling2d({ poolSize: [2, 1], dataFormat: 'channelsFirst' })),
  resizing: () =>
    image(conv(), l.zeroPadding2d({ padding: 1 }), l.upSampling2d({}), l.cropping2D({ cropping: 2 }), conv()),
  bilinear: () => image(conv(), l.upSampling2d({ size: [3, 2], interpolation: 'bilinear' })),
  sequences: () => row(l.repeatVector({ n: 2 }), l.permute({ dims: [2, 1] }), l.masking(), l.flatten()),
  'time distributed': () => series(l.timeDistributed({ layer: dense(2) }), l.flatten()),
  activations: () => row(...['gelu', 'mish', 'hardSigmoid', 'logSoftmax'].map((name) => dense(4, name))),
  rectifiers: () => row(l.prelu(), l.thresholdedReLU({ theta: -0.2 })),
  multiply: () => merged(l.multiply()),
  average: () => merged(l.average()),
  maximum: () => merged(l.maximum()),
  minimum: () => merged(l.minimum()),
  dot: () => merged(l.dot({ axes: -1 })),
  'a frozen base': frozenBase,
  'a nested model used twice': nestedTwice,
};

export const inexactModels: Record<string, () => tf.LayersModel> = {
  LSTM: () => series(l.lstm({ units: 3, recurrentInitializer: 'zeros' })),
  GRU: () => series(l.gru({ units: 3, recurrentActivation: 'sigmoid' })),
  Bidirectional: () => series(l.bidirectional({ layer: l.simpleRNN({ units: 2 }) as tf.RNN })),
  Block: () => row(new Block({})),
  Wave: () => row(new Wave({})),
};

export function noisyModel() {
  return series(
    l.spatialDropout1d({ rate: 0.3 }),
    l.gaussianNoise({ stddev: 0.3 }),
    l.lstm({ units: 3, dropout: 0.3, recurrentDropout: 0.3 }),
    l.gaussianDropout({ rate: 0.2 }),
    l.alphaDropout({ rate: 0.2 }),
  );
}
