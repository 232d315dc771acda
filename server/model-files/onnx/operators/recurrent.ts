// LSTM and GRU.
import { sameShape } from '../../../../shared/math/shapes.js';
import type { GraphNode } from '../../../../shared/model/graph/operations.js';
import { unrollRecurrent } from '../../../../shared/model/graph/recurrent.js';
import { add } from '../arithmetic.js';
import { arrange, concatenate, forEachAlong, reshape, slice, take, transpose } from '../layout.js';
import type { Lowering, Lowerings, Operator } from '../operator.js';
import { check, computed, range, Unsupported, uniformValue, type Value } from '../values.js';
import { matrixProduct } from './products.js';

type Cell = 'lstm' | 'gru';

/** Where ONNX has each of our gates. Its LSTM's order is input, output, forget and cell. */
const GATES = { lstm: [0, 2, 3, 1], gru: [0, 1, 2] };
const ACTIVATIONS = { lstm: ['sigmoid', 'tanh', 'tanh'], gru: ['sigmoid', 'tanh'] };
const NODES_PER_STEP = 20;

function checkOptions(op: Operator, cell: Cell, steps: number): void {
  const usual = ACTIVATIONS[cell];
  const names = op.attribute('activations')?.strings.map((name) => new TextDecoder().decode(name).toLowerCase());
  if (names?.some((name, i) => name !== usual[i % usual.length])) throw new Unsupported('other activations');
  if (op.attribute('clip')) throw new Unsupported('clipping');
  if (op.int('input_forget', 0)) throw new Unsupported('coupled gates');
  if (op.inputs[7]) throw new Unsupported('peepholes');
  if (op.inputs[4] && uniformValue(op.inputs[4]) !== steps) throw new Unsupported('packed sequences');
}

/**
 * One direction over one sequence, [steps, 1, features], from states of shape [1, 1, units]. Gives every step's hidden
 * state and then, if the graph reads it, the last cell state.
 */
function run(op: Operator, cell: Cell, direction: number, x: Value, states: readonly Value[]): Value {
  const [steps, units] = [x.shape[0], op.input(2).shape[2]];
  const width = GATES[cell].length * units;
  const gatesOf = (weight: Value, first = 0): Value => {
    const own = reshape(op, take(op, weight, 0, [direction]), weight.shape.slice(1));
    const source = (i: number): number => first + GATES[cell][Math.floor(i / units)] * units + (i % units);
    return take(op, own, 0, op.tabulate('integer', [width], source).data);
  };
  const biases = op.inputs[3] ?? op.tabulate('float', [2, 2 * width], () => 0);
  const projected = add(op, matrixProduct(op, x, transpose(op, gatesOf(op.input(1)), [1, 0])), gatesOf(biases));
  const inputs = [
    arrange(op, projected, [0, 2]),
    arrange(op, gatesOf(op.input(2)), [1, 0]),
    arrange(op, gatesOf(biases, width)),
  ];
  const sequence = (node: GraphNode): Value => computed(node, [node.shape[0], 1, units]);
  const resetAfter = cell === 'lstm' || op.int('linear_before_reset', 0) !== 0;
  if (resetAfter && !op.usesOutput(2) && states.every((state) => uniformValue(state) === 0)) {
    return sequence(op.node({ kind: 'recurrent', cell }, ...inputs));
  }
  op.spend('nodes', steps * NODES_PER_STEP);
  const [initialHidden, initialCell] = states.map((state) => arrange(op, state, [1, 2]));
  const { hidden, lastCell } = unrollRecurrent(op.name, cell, inputs, { resetAfter, initialHidden, initialCell });
  return concatenate(op, (op.usesOutput(2) ? [hidden, lastCell] : [hidden]).map(sequence), 0);
}

const recurrent =
  (cell: Cell): Lowering =>
  (op) => {
    const isBatchFirst = op.int('layout', 0) !== 0;
    const swap = (value: Value): Value => transpose(op, value, isBatchFirst ? [1, 0, 2] : [0, 1, 2]);
    const x = swap(op.input(0));
    const [steps, rows, features] = x.shape;
    checkOptions(op, cell, steps);
    const backwards = { forward: [false], reverse: [true], bidirectional: [false, true] }[
      op.choice('direction', 'forward', 'reverse', 'bidirectional')
    ];
    const [count, units] = [backwards.length, op.input(2).shape[2]];
    const width = GATES[cell].length * units;
    const states = [5, 6]
      .map((index) => op.inputs[index])
      .map((state) => (state ? swap(state) : op.tabulate('float', [count, rows, units], () => 0)));
    const fits = (value: Value | undefined, ...shape: number[]): boolean => !value || sameShape(value.shape, shape);
    const weightsFit =
      fits(op.input(1), count, width, features) &&
      fits(op.input(2), count, width, units) &&
      fits(op.inputs[3], count, 2 * width);
    check(weightsFit && states.every((state) => fits(state, count, rows, units)), 'its weights do not fit its input');

    const directions = backwards.map((isBackward, direction) => {
      const inOrder = (sequence: Value): Value =>
        isBackward ? slice(op, sequence, 0, steps - 1, steps, -1) : slice(op, sequence, 0, 0, steps);
      const own = states.map((state) => take(op, state, 0, [direction]));
      const all = forEachAlong(op, [inOrder(x), ...own], 1, ([sequence, ...initial]) =>
        run(op, cell, direction, sequence, initial),
      );
      const [hidden, lastCell] = [steps - 1, all.shape[0] - 1].map((step) => take(op, all, 0, [step]));
      return [inOrder(all), hidden, lastCell];
    });
    const [sequences, ...last] = range(3).map((output) => directions.map((outputs) => outputs[output]));
    const joined = concatenate(
      op,
      sequences.map((sequence) => reshape(op, sequence, [steps, 1, rows, units])),
      1,
    );
    const finalStates = last.slice(0, cell === 'lstm' ? 2 : 1).map((parts) => swap(concatenate(op, parts, 0)));
    return [isBatchFirst ? transpose(op, joined, [2, 0, 1, 3]) : joined, ...finalStates];
  };

export const RECURRENT: Lowerings = { LSTM: recurrent('lstm'), GRU: recurrent('gru') };
