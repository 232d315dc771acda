import { addConstant, mulConstant, multiply } from '../../jvp.js';
import { type Activation, logSoftmax, rectifier, SMOOTH, softmax } from '../../operations/activations.js';

/** The names of the activations that are made of straight pieces. */
export const PIECEWISE: readonly string[] = ['relu', 'relu6', 'hardSigmoid'];

const SAME_AS_IN_GRAPHS = ['elu', 'selu', 'sigmoid', 'tanh', 'softplus', 'softsign', 'swish', 'gelu'] as const;

/** By the class names of TensorFlow.js. */
export const ACTIVATIONS: ReadonlyMap<string, Activation> = new Map<string, Activation>([
  ...SAME_AS_IN_GRAPHS.map((name): [string, Activation] => [name, SMOOTH[name]]),
  ['relu', (x) => rectifier(x)],
  ['relu6', (x) => rectifier(x, 6)],
  ['hardSigmoid', (x) => rectifier(addConstant(mulConstant(x, 0.2), 0.5), 1)],
  ['softmax', softmax],
  ['logSoftmax', logSoftmax],
  ['mish', (x) => multiply(x, SMOOTH.tanh(SMOOTH.softplus(x)))],
]);
