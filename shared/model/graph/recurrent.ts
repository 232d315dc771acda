import { constantNode, createNode } from './node.js';
import type { GraphNode, Operation } from './operations.js';

type Activation = (x: GraphNode) => GraphNode;

/** What the `recurrent` operation fixes, and a reader may choose by unrolling the layer itself. */
export interface RecurrentOptions {
  /** Sigmoid unless given. */
  readonly gateActivation?: Activation;
  /** Tanh unless given. */
  readonly activation?: Activation;
  /** For a GRU: false applies the reset gate to the state before its product, and not after. */
  readonly resetAfter?: boolean;
  /** Of shape [1, units]; zero unless given. */
  readonly initialHidden?: GraphNode;
  readonly initialCell?: GraphNode;
  /** Of shape [steps, 1]. A step at which it is 0 leaves the state as it is. */
  readonly mask?: GraphNode;
  /** Is applied to the hidden state before each product with the kernel, as recurrent dropout is. */
  readonly beforeKernel?: Activation;
}

/**
 * An LSTM or a GRU as plain operations, step by step. The gates are in Keras's order: input, forget, cell and output,
 * or update, reset and candidate. Returns every step's hidden state, and an LSTM's last cell state.
 */
export function unrollRecurrent(
  layer: string,
  type: 'lstm' | 'gru',
  [x, kernel, bias]: readonly GraphNode[],
  options: RecurrentOptions = {},
): { hidden: GraphNode; lastCell: GraphNode } {
  const node = (operation: Operation, ...inputs: GraphNode[]): GraphNode => createNode(layer, operation, ...inputs);
  const add = (a: GraphNode, b: GraphNode): GraphNode => node({ kind: 'add' }, a, b);
  const multiply = (a: GraphNode, b: GraphNode): GraphNode => node({ kind: 'multiply' }, a, b);
  const stepOf = (sequence: GraphNode, start: number): GraphNode =>
    node({ kind: 'slice', axis: 0, start, length: 1, step: 1 }, sequence);
  const units = kernel.shape[0];
  const gateOf = (gates: GraphNode, index: number, count = 1): GraphNode =>
    node({ kind: 'slice', axis: gates.shape.length - 1, start: index * units, length: count * units, step: 1 }, gates);
  const {
    gateActivation = (z) => node({ kind: 'smooth', activation: 'sigmoid' }, z),
    activation = (z) => node({ kind: 'smooth', activation: 'tanh' }, z),
    resetAfter = true,
    beforeKernel = (state) => state,
    mask,
  } = options;
  const isSplit = type === 'gru' && !resetAfter;
  const gateWeights = [kernel, bias].map((weight) => (isSplit ? gateOf(weight, 0, 2) : weight));
  const candidateWeights = isSplit ? [kernel, bias].map((weight) => gateOf(weight, 2)) : [];
  const minusOne = constantNode(layer, -1);

  let hidden = options.initialHidden ?? constantNode(layer, 0, [1, units]);
  let cell = options.initialCell ?? constantNode(layer, 0, [1, units]);
  const states: GraphNode[] = [];
  for (let step = 0; step < x.shape[0]; step++) {
    const fromInput = stepOf(x, step);
    const fromState = node({ kind: 'dense' }, beforeKernel(hidden), ...gateWeights);
    const masked = (next: GraphNode, previous: GraphNode): GraphNode =>
      mask ? node({ kind: 'select' }, stepOf(mask, step), next, previous) : next;
    if (type === 'lstm') {
      const gates = add(fromInput, fromState);
      const [input, forget, output] = [0, 1, 3].map((index) => gateActivation(gateOf(gates, index)));
      const nextCell = add(multiply(forget, cell), multiply(input, activation(gateOf(gates, 2))));
      hidden = masked(multiply(output, activation(nextCell)), hidden);
      cell = masked(nextCell, cell);
    } else {
      const [update, reset] = [0, 1].map((index) =>
        gateActivation(add(gateOf(fromInput, index), gateOf(fromState, index))),
      );
      const recalled = isSplit
        ? node({ kind: 'dense' }, multiply(reset, beforeKernel(hidden)), ...candidateWeights)
        : multiply(reset, gateOf(fromState, 2));
      const candidate = activation(add(gateOf(fromInput, 2), recalled));
      // update * hidden + (1 - update) * candidate
      hidden = masked(add(candidate, multiply(update, add(hidden, multiply(candidate, minusOne)))), hidden);
    }
    states.push(hidden);
  }
  return { hidden: node({ kind: 'concatenate', axis: 0 }, ...states), lastCell: cell };
}
