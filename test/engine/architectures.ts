import * as tf from '@tensorflow/tfjs';
import { Random } from '../../shared/math/random.js';

type Symbolic = tf.SymbolicTensor;

const ACTIVATIONS = [
  'linear',
  'relu',
  'relu',
  'relu',
  'relu6',
  'elu',
  'selu',
  'tanh',
  'sigmoid',
  'softplus',
  'softsign',
  'swish',
];
const VOCABULARY = 7;

/** Draws functional models of odd sizes from every layer that the engine covers. */
export class Architect {
  private readonly random: Random;

  constructor(seed: number) {
    this.random = new Random(seed, 'architecture');
  }

  /** A model with random weights, and a batch in which some inputs are zero. */
  draw(): { model: tf.LayersModel; inputs: Float32Array; rows: number } {
    const kind = this.pick('table', 'sequence', 'tokens', 'image', 'image');
    const shape = {
      table: [this.between(1, 70)],
      sequence: [this.between(1, 13), this.between(1, 9)],
      tokens: [this.between(1, 9)],
      image: [this.between(1, 9), this.between(1, 9), this.between(1, 5)],
    }[kind];
    const input = tf.input({ shape });
    let x =
      kind === 'tokens' ? this.use('embedding', { inputDim: VOCABULARY, outputDim: this.between(1, 9) }, input) : input;
    for (let depth = this.between(1, 4); depth > 0; depth--) x = this.block(x);
    if (x.shape.length > 2) x = this.use('flatten', {}, x);
    const model = tf.model({ inputs: input, outputs: this.use('dense', { units: this.between(1, 5) }, x) });
    for (const weight of model.weights) {
      const size = tf.util.sizeFromShape(weight.shape as number[]);
      const deviation = 1 / Math.sqrt(weight.shape.length > 1 ? size / (weight.shape.at(-1) as number) : 2);
      weight.write(
        tf.tensor(
          Float32Array.from({ length: size }, () => deviation * this.random.normal()),
          weight.shape as number[],
        ),
      );
    }
    const rows = this.pick(1, 2, 3, 5, kind === 'table' ? 19 : 4);
    const density = this.pick(1, 1, 0.2);
    const value = () =>
      kind === 'tokens' ? this.random.below(VOCABULARY) : this.chance(density) ? this.random.normal() : 0;
    return { model, rows, inputs: Float32Array.from({ length: rows * tf.util.sizeFromShape(shape) }, value) };
  }

  private block(x: Symbolic): Symbolic {
    const rank = x.shape.length - 2;
    const spatial = [
      () => this.convolution(x),
      () => this.pooling(this.convolution(x), 'Max'),
      () => this.pooling(this.convolution(x), 'Max'),
      () => this.pooling(x, this.pick('Max', 'Average')),
    ];
    return this.pick(
      ...(rank > 0 ? [...spatial, ...spatial] : []),
      () => this.dense(x, this.between(1, rank > 0 ? 9 : 67)),
      () => this.dense(x, this.between(1, rank > 0 ? 9 : 67)),
      () => this.activation(x),
      () => this.use('dropout', { rate: this.pick(0.2, 0.5) }, x),
      () => this.normalization(x),
      () => (rank < 2 ? this.use('reshape', { targetShape: [...x.shape.slice(1), 1] }, x) : this.use('flatten', {}, x)),
      () => this.branches(x),
      () => this.shared(x),
    )();
  }

  private dense(x: Symbolic, units: number): Symbolic {
    return this.use('dense', { units, activation: this.pick(...ACTIVATIONS), useBias: this.chance(0.8) }, x);
  }

  private activation(x: Symbolic): Symbolic {
    const [type, options] = this.pick<[string, object]>(
      ['activation', { activation: this.pick(...ACTIVATIONS) }],
      ['reLU', this.pick({}, { maxValue: 0.7 })],
      ['leakyReLU', { alpha: this.pick(0.1, 1.5, -0.4) }],
      ['elu', {}],
      ['softmax', { axis: -1 }],
    );
    return this.use(type, options, x);
  }

  private normalization(x: Symbolic): Symbolic {
    const axis = x.shape.map((_, index) => index).slice(this.between(1, x.shape.length - 1));
    return this.use(
      'layerNormalization',
      { axis, epsilon: 0.05, center: this.chance(0.7), scale: this.chance(0.7) },
      x,
    );
  }

  private convolution(x: Symbolic): Symbolic {
    const sides = x.shape.slice(1, -1) as number[];
    const padding = this.pick('same', 'valid');
    const dilation = this.pick(1, 1, 1, 2);
    const options = {
      filters: this.between(1, 11),
      kernelSize: sides.map((side) =>
        this.between(1, Math.min(5, padding === 'same' ? 5 : Math.ceil(side / dilation))),
      ),
      strides: sides.map(() => (dilation > 1 ? 1 : this.pick(1, 1, 2, 3))),
      dilationRate: dilation,
      padding,
      activation: this.pick(...ACTIVATIONS),
      useBias: this.chance(0.8),
    };
    const y = this.use(`conv${sides.length}d`, options, x);
    return this.chance(0.2) ? this.activation(y) : y;
  }

  private pooling(x: Symbolic, kind: string): Symbolic {
    const sides = x.shape.slice(1, -1) as number[];
    if (this.chance(0.2)) return this.use(`global${kind}Pooling${sides.length}d`, {}, x);
    const padding = this.pick('same', 'valid');
    const poolSize = sides.map((side) => this.between(1, padding === 'same' ? 3 : Math.min(3, side)));
    const strides = sides.map(() => this.between(1, 3));
    return this.use(`${kind.toLowerCase()}Pooling${sides.length}d`, { poolSize, strides, padding }, x);
  }

  private branches(x: Symbolic): Symbolic {
    const twin = this.dense(x, x.shape.at(-1) as number);
    const axis = this.between(1, x.shape.length - 1);
    return this.pick(
      () => this.use('add', {}, [x, twin, this.activation(twin)]),
      () => this.use('add', {}, [twin, twin]),
      () => this.use('concatenate', { axis }, [twin, x]),
      () => this.use('concatenate', {}, [x, this.dense(x, this.between(1, 5)), twin]),
    )();
  }

  /** A layer or a nested model, applied twice. */
  private shared(x: Symbolic): Symbolic {
    const inputShape = x.shape.slice(1) as number[];
    const options = { units: x.shape.at(-1) as number, activation: 'tanh' as const };
    const inner = tf.input({ shape: inputShape });
    const part = this.pick<() => tf.layers.Layer>(
      () => tf.layers.dense(options),
      () => tf.sequential({ layers: [tf.layers.dense({ ...options, inputShape }), tf.layers.dropout({ rate: 0.3 })] }),
      () => tf.model({ inputs: inner, outputs: this.use('add', {}, [inner, this.use('dense', options, inner)]) }),
    )();
    return part.apply(part.apply(x)) as Symbolic;
  }

  private use(type: string, options: object, x: Symbolic | Symbolic[]): Symbolic {
    return tf.layers[type]({ ...options, trainable: this.chance(0.8) }).apply(x);
  }

  private pick<T>(...choices: T[]): T {
    return choices[this.random.below(choices.length)];
  }

  private between(least: number, most: number): number {
    return least + this.random.below(most - least + 1);
  }

  private chance(probability: number): boolean {
    return this.random.uniform() < probability;
  }
}
