import { SteelyardError } from '../../errors.js';
import { isCount } from '../../guards.js';
import { type Shape, sameShape, sizeOf } from '../../math/shapes.js';
import { quoted } from '../../text.js';
import type { GraphNode, Operation, Window } from './operations.js';

/** By NumPy's rules; undefined where the shapes do not fit. */
export function broadcastShape(shapes: readonly Shape[]): Shape | undefined {
  const rank = Math.max(...shapes.map(({ length }) => length));
  const lengthsAt = (axis: number): number[] => shapes.map((shape) => shape[axis - rank + shape.length] ?? 1);
  const result = Array.from({ length: rank }, (_, axis) => Math.max(...lengthsAt(axis)));
  return result.every((length, axis) => lengthsAt(axis).every((own) => own === 1 || own === length))
    ? result
    : undefined;
}

/** The least and the most inputs, where that is not one. */
const ARITY: Partial<Record<Operation['kind'], readonly [number, number]>> = {
  ...{ input: [0, 0], weight: [0, 0], constant: [0, 0], concatenate: [1, Infinity], add: [1, Infinity] },
  ...{ multiply: [2, 2], greater: [2, 2], equal: [2, 2], matmul: [2, 2], embedding: [2, 2], select: [3, 3] },
  ...{ dense: [2, 3], convolution: [2, 3], scaleShift: [2, 3], recurrent: [3, 3], batchNorm: [5, 5] },
};
/** The operations whose inputs after the first are parameters. */
const WITH_PARAMETERS = ['dense', 'convolution', 'embedding', 'scaleShift', 'batchNorm', 'recurrent'];

function windowShape({ y, x, channels }: Window, input: Shape, filters: number): Shape | false {
  if (x.input === 1 && x.output === 1 && sameShape(input, [y.input, channels])) return [y.output, filters];
  return sameShape(input, [y.input, x.input, channels]) && [y.output, x.output, filters];
}

/** False or undefined where the inputs do not fit the operation. */
function shapeOf(operation: Operation, shapes: readonly Shape[]): Shape | false | undefined {
  const [x = [], second = [], third] = shapes;
  const last = x[x.length - 1];
  const biasFits = third === undefined || sameShape(third, second.slice(-1));
  if ('axis' in operation && !(operation.axis in x)) return false;
  switch (operation.kind) {
    case 'input':
      return operation.shape;
    case 'weight':
      return operation.spec.shape;
    case 'constant':
      return operation.values.length === sizeOf(operation.shape) && operation.shape;
    case 'reshape':
      return sizeOf(operation.shape) === sizeOf(x) && operation.shape;
    case 'transpose':
      return (
        sameShape(
          operation.order.toSorted((a, b) => a - b),
          [...x.keys()],
        ) && operation.order.map((axis) => x[axis])
      );
    case 'slice': {
      const { axis, start, length, step } = operation;
      return (
        step !== 0 &&
        [start, start + (length - 1) * step].every((at) => at >= 0 && at < x[axis]) &&
        x.with(axis, length)
      );
    }
    case 'concatenate': {
      const { axis } = operation;
      const length = shapes.reduce((total, shape) => total + shape[axis], 0);
      return shapes.every((shape) => sameShape(shape, x.with(axis, shape[axis]))) && x.with(axis, length);
    }
    case 'pad': {
      const { before, after } = operation;
      return (
        [...before, ...after].every((added) => added >= 0) &&
        x.map((length, axis) => before[axis] + length + after[axis])
      );
    }
    case 'broadcast':
      return sameShape(broadcastShape([x, operation.shape]) ?? [0], operation.shape) && operation.shape;
    case 'sum':
      return x.with(operation.axis, 1);
    case 'add':
    case 'multiply':
    case 'greater':
    case 'equal':
    case 'select':
      return broadcastShape(shapes);
    case 'rectifier':
    case 'smooth':
    case 'dropout':
      return x;
    case 'softmax':
    case 'logSoftmax':
      return x.length > 0 && x;
    case 'dense':
      return second.length === 2 && second[0] === last && biasFits && x.with(-1, second[1]);
    case 'matmul':
      return (
        x.length > 1 &&
        sameShape(second.slice(0, -1), [...x.slice(0, -2), last]) &&
        x.with(-1, second[second.length - 1])
      );
    case 'convolution': {
      const { window, groups } = operation;
      const filters = second[second.length - 1];
      const kernel = [...[window.y.size, window.x.size].slice(0, x.length - 1), window.channels / groups, filters];
      return sameShape(second, kernel) && filters % groups === 0 && biasFits && windowShape(window, x, filters);
    }
    case 'maxPool':
    case 'averagePool':
      return windowShape(operation.window, x, last);
    case 'embedding':
      return second.length === 2 && [...x, second[1]];
    case 'normalize':
      return sizeOf(x) % operation.width === 0 && x;
    case 'scaleShift':
      return shapes.slice(1).every((shape) => sameShape(shape, x.slice(x.length - second.length))) && x;
    case 'batchNorm':
      return shapes.slice(1).every((shape) => sameShape(shape, [last])) && x;
    case 'recurrent': {
      const units = last / (operation.cell === 'lstm' ? 4 : 3);
      return x.length === 2 && sameShape(second, [units, last]) && biasFits && [x[0], units];
    }
  }
}

/** The one way to make a node. It infers the shape, so that an engine never meets inputs that do not fit. */
export function createNode(layer: string, operation: Operation, ...inputs: readonly GraphNode[]): GraphNode {
  const { kind } = operation;
  const shapes = inputs.map(({ shape }) => shape);
  const [least, most] = ARITY[kind] ?? [1, 1];
  const parametersFit = !WITH_PARAMETERS.includes(kind) || inputs.slice(1).every(({ batched }) => !batched);
  const shape = inputs.length >= least && inputs.length <= most && parametersFit && shapeOf(operation, shapes);
  if (shape === false || !shape?.every(isCount)) {
    const given = shapes.map((input) => `[${input}]`).join(', ');
    throw new SteelyardError(
      `Layer ${quoted(layer)} of the model is not valid: its ${kind} does not fit ${given || 'its shape'}.`,
    );
  }
  return { layer, operation, inputs, shape, batched: kind === 'input' || inputs.some(({ batched }) => batched) };
}

export function constantNode(layer: string, value: number, shape: Shape = []): GraphNode {
  return createNode(layer, { kind: 'constant', shape, values: new Float32Array(sizeOf(shape)).fill(value) });
}
