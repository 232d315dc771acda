// Recurrent layers, and the wrappers Bidirectional and TimeDistributed.
import { topologicalOrder } from '../../../math/topological-order.js';
import type { GraphNode } from '../../graph/operations.js';
import { unrollRecurrent } from '../../graph/recurrent.js';
import { LayerConfig } from '../config.js';
import { ACTIVATIONS, activationName } from './activations.js';
import { dropoutRate, type ExtendedCall, type MaskedNode, type NodeBuilder, type ParserTable } from './call.js';

type Cell = 'simple' | 'gru' | 'lstm';

const GATES: Readonly<Record<Cell, number>> = { simple: 1, gru: 3, lstm: 4 };
const MAX_UNROLLED_STEPS = 4096;
/** Packing takes memory and time in the square of the length. */
const MAX_PACKED_STEPS = 512;

function checkUnrolling({ config, shape }: ExtendedCall): void {
  if (shape[0] > MAX_UNROLLED_STEPS)
    config.unsupported(`it would be unrolled over more than ${MAX_UNROLLED_STEPS} steps`);
}

/**
 * Moves the unmasked steps to the front, runs a layer that knows no masks, and gives each step the state after the last
 * unmasked step up to it. That equals carrying the state over the padding, wherever the padding is.
 */
function packed(ops: NodeBuilder, x: GraphNode, mask: GraphNode, run: (x: GraphNode) => GraphNode): GraphNode {
  const [steps] = mask.shape;
  const triangle = ops.constant([steps, steps], (i) => Number(Math.floor(i / steps) <= i % steps));
  const counts = ops.expand(ops.node({ kind: 'dense' }, mask, triangle));
  const latest = ops.node(
    { kind: 'equal' },
    counts,
    ops.constant([steps], (i) => i + 1),
  );
  const pack = ops.transpose(ops.multiply(latest, ops.expand(mask)), [1, 0]);
  return ops.node({ kind: 'matmul' }, latest, run(ops.node({ kind: 'matmul' }, pack, x)));
}

/** The hidden state after each step of x. */
function hiddenStates(call: ExtendedCall, cell: Cell, x: GraphNode, mask: GraphNode | undefined): GraphNode {
  const { config, ops, weight, site } = call;
  const units = config.count('units');
  const width = GATES[cell] * units;
  const resetAfter = cell === 'gru' && config.flag('reset_after', false);
  const kernel = weight('kernel', [x.shape[1], width], 'glorot_normal');
  const recurrentKernel = weight('recurrent_kernel', [units, width], 'orthogonal');
  const forgetBias =
    cell === 'lstm' && config.flag('unit_forget_bias', false) ? { initializer: 'unit_forget_bias' } : {};
  const bias = config.flag('use_bias', true)
    ? weight('bias', resetAfter ? [2, width] : [width], 'zeros', forgetBias)
    : undefined;
  const biases = !bias ? [] : resetAfter ? [0, 1].map((row) => ops.reshape(ops.slice(bias, 0, row), [width])) : [bias];

  // As in Keras, every step of a row drops the same elements.
  const [dropInput, dropState] = (['dropout', 'recurrent_dropout'] as const).map((key, i) => {
    const rate = dropoutRate(call, key);
    const factors = rate > 0 && ops.dropoutFactors(x, [1, i === 0 ? x.shape[1] : units], rate, `${site}/${key}`);
    return factors ? (part: GraphNode): GraphNode => ops.multiply(part, factors) : undefined;
  });
  const project = (steps: GraphNode): GraphNode =>
    ops.node({ kind: 'dense' }, dropInput?.(steps) ?? steps, kernel, ...biases.slice(0, 1));
  const projected = project(x);
  const name = activationName(call, 'activation', 'tanh');
  const activation = (z: GraphNode): GraphNode => ACTIVATIONS[name](ops, z);
  const stepMask = mask && ops.expand(mask);

  if (cell === 'simple') {
    checkUnrolling(call);
    let state = ops.filled(0, [1, units]);
    const states = Array.from({ length: x.shape[0] }, (_, step) => {
      const recalled = ops.node({ kind: 'dense' }, dropState?.(state) ?? state, recurrentKernel);
      const next = activation(ops.add(ops.slice(projected, 0, step), recalled));
      state = stepMask ? ops.select(ops.slice(stepMask, 0, step), next, state) : next;
      return state;
    });
    return ops.concatenate(states, 0);
  }
  const gateName = activationName(call, 'recurrent_activation', 'hard_sigmoid');
  const parameters = [recurrentKernel, biases[1] ?? ops.filled(0, [width])];
  const isStandard = name === 'tanh' && gateName === 'sigmoid' && (cell === 'lstm' || resetAfter) && !dropState;
  const fused = (input: GraphNode): GraphNode => ops.node({ kind: 'recurrent', cell }, input, ...parameters);
  if (isStandard && !mask) return fused(projected);
  if (isStandard && mask && x.shape[0] <= MAX_PACKED_STEPS)
    return packed(ops, x, mask, (steps) => fused(project(steps)));
  checkUnrolling(call);
  return unrollRecurrent(config.name, cell, [projected, ...parameters], {
    activation,
    gateActivation: (z) => ACTIVATIONS[gateName](ops, z),
    resetAfter,
    beforeKernel: dropState,
    mask: stepMask,
  }).hidden;
}

function recurrent(call: ExtendedCall, cell: Cell): MaskedNode {
  const {
    config,
    ops,
    shape,
    inputs: [input],
    masks: [inputMask],
  } = call;
  if (call.inputs.length > 1) config.unsupported('it is given an initial state');
  if (shape.length !== 2) config.invalid(`it needs rows of 2 axes, but gets [${shape}]`);
  for (const key of ['return_state', 'stateful', 'time_major']) config.oneOf(key, false);
  for (const key of ['unroll', 'implementation', 'use_cudnn', 'input_dim', 'input_length']) config.get(key);
  const isBackward = config.flag('go_backwards', false);
  const x = isBackward ? ops.reverse(input) : input;
  const mask = isBackward && inputMask ? ops.reverse(inputMask) : inputMask;
  const states = hiddenStates(call, cell, x, mask);
  const zeroesPadding = config.flag('zero_output_for_mask', false);
  const outputs = mask && zeroesPadding ? ops.multiply(states, ops.expand(mask)) : states;
  if (config.flag('return_sequences', false)) return { output: outputs, mask: inputMask };
  return { output: ops.reshape(ops.slice(outputs, 0, shape[0] - 1), [states.shape[1]]), mask: undefined };
}

function bidirectional(call: ExtendedCall): MaskedNode {
  const {
    config,
    ops,
    inputs: [x],
    masks: [mask],
  } = call;
  if (call.inputs.length > 1) config.unsupported('it is given an initial state');
  const [forward, backward] = ['forward', 'backward'].map((direction) => {
    const inner = new LayerConfig(config.get('layer'), config.name);
    if (!['LSTM', 'GRU', 'SimpleRNN'].includes(inner.className))
      config.unsupported('it wraps neither an LSTM, a GRU nor a SimpleRNN');
    const reversed = (node: GraphNode): GraphNode => (direction === 'backward' ? ops.reverse(node) : node);
    const output = call.parseInner(inner, reversed(x), `${direction}_${inner.name}/`, mask && reversed(mask));
    if (output.shape.length === 1) return output;
    // Keras, unlike TensorFlow.js, gives zeros at the padding.
    return mask && call.dialect !== 'tfjs' ? ops.multiply(reversed(output), ops.expand(mask)) : reversed(output);
  });
  if (config.get('merge_mode') === undefined) config.unsupported('it has several outputs');
  const merges = {
    concat: () => ops.concatenate([forward, backward], forward.shape.length - 1),
    sum: () => ops.add(forward, backward),
    ave: () => ops.divide(ops.add(forward, backward), 2),
    mul: () => ops.multiply(forward, backward),
  };
  const output = merges[config.oneOf('merge_mode', 'concat', 'sum', 'ave', 'mul')]();
  return { output, mask: output.shape.length > 1 ? mask : undefined };
}

function timeDistributed(call: ExtendedCall): MaskedNode {
  const {
    config,
    ops,
    shape,
    inputs: [x],
    masks: [mask],
  } = call;
  if (shape.length < 2) config.invalid(`it needs rows of at least 2 axes, but gets [${shape}]`);
  const inner = new LayerConfig(config.get('layer'), config.name);
  const worksOnLastAxis =
    ['Dense', 'Activation', 'ReLU', 'LeakyReLU'].includes(inner.className) ||
    (inner.className === 'Dropout' && inner.get('noise_shape') === undefined) ||
    (inner.className === 'BatchNormalization' && (inner.get('axis') ?? -1) === -1);
  if (worksOnLastAxis) return { output: call.parseInner(inner, x, ''), mask };
  if (mask && mask.shape.length > 1) config.unsupported('its input has a mask within each step');
  checkUnrolling(call);
  const steps = Array.from({ length: shape[0] }, (_, step) => {
    const input = ops.reshape(ops.slice(x, 0, step), shape.slice(1));
    const output = call.applyInner?.(input) ?? call.parseInner(inner, input, '');
    if (call.maskOf(output)) config.unsupported('the layer in it makes a mask');
    const nodes = topologicalOrder(output, (node) => (node === input ? [] : node.inputs));
    // Its statistics would be those of one step, and not of all.
    if ([...nodes].some(usesBatchStatistics)) config.unsupported('it holds a BatchNormalization that is not frozen');
    return ops.expand(output, 0);
  });
  return { output: ops.concatenate(steps, 0), mask };
}

function usesBatchStatistics({ operation, inputs }: GraphNode): boolean {
  const mean = operation.kind === 'batchNorm' ? inputs[3].operation : undefined;
  return mean?.kind === 'weight' && mean.spec.trainable;
}

export const SEQUENCE_LAYERS: ParserTable = {
  SimpleRNN: (call) => recurrent(call, 'simple'),
  GRU: (call) => recurrent(call, 'gru'),
  LSTM: (call) => recurrent(call, 'lstm'),
  Bidirectional: bidirectional,
  TimeDistributed: timeDistributed,
};
