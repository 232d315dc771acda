import * as tf from '@tensorflow/tfjs';
import { type Shape, sizeOf } from '../../../math/shapes.js';
import type { GraphNode } from '../../../model/graph/operations.js';
import { add, indicator, type JvpTensor, jointlyLinear, linear, multiply, reshape, stopGradient } from '../jvp.js';
import { dropout, logSoftmax, rectifier, SMOOTH, softmax } from './activations.js';
import { alignedTo, around, broadcast, concatenate, operands, pad, permute, slice, tensorShape } from './layout.js';
import { batchMoments, momentsOf, scaleShift, standardize, storedMoments } from './normalization.js';
import { lookUp, matmul, withBias } from './products.js';
import { averagePool, convolution, maxPool } from './windows.js';

export interface NodeContext {
  readonly rows: number;
  readonly seed?: number;
  /** Whether batch normalization takes the statistics of the batch. */
  readonly usesBatchStatistics?: boolean;
}

/** As a matrix with rows of this width. */
export function rowsOf(x: JvpTensor, width: number): JvpTensor {
  return reshape(x, [x.value.size / width, width]);
}

/** Leaves the shape alone where the last axis fits already, since WebGL copies a tensor to reshape it. */
function withLastAxis(x: JvpTensor, width: number): JvpTensor {
  return x.value.rank > 1 && x.value.shape.at(-1) === width ? x : rowsOf(x, width);
}

function select(inputs: readonly JvpTensor[], shapes: readonly Shape[], shape: Shape): JvpTensor {
  const [condition, ...choices] = inputs.map((x, index) =>
    reshape(broadcast(x, alignedTo(shapes[index], shape), shape), tensorShape(shape)),
  );
  const holds = stopGradient(() => tf.notEqual(condition.value, 0));
  return jointlyLinear(choices, ([a, b]) => tf.where(holds, a, b));
}

/** TensorFlow.js has no gradient for a product that broadcasts. */
function matrixProducts(inputs: readonly JvpTensor[], shapes: readonly Shape[], rows: number): JvpTensor {
  const [inner, columns] = shapes[1].slice(-2);
  if (inputs[1].value.size === inner * columns) return matmul(rowsOf(inputs[0], inner), rowsOf(inputs[1], columns));
  const [a, b] = inputs.map((x, index) =>
    reshape(broadcast(x, shapes[index], shapes[index].with(0, rows)), [-1, ...shapes[index].slice(-2)]),
  );
  return matmul(a, b);
}

/**
 * Computes a node with its tangent. Tensors hold their elements in the right order, row after row, but in any shape:
 * each operation reshapes its inputs as it needs them.
 */
export function computeNode(node: GraphNode, inputs: readonly JvpTensor[], context: NodeContext): JvpTensor {
  const { operation } = node;
  // An unbatched node counts as a batch of one row.
  const [shape, ...shapes] = [node, ...node.inputs].map((each) => [each.batched ? context.rows : 1, ...each.shape]);
  const [x, second, third] = inputs;
  const width = shape[shape.length - 1];
  switch (operation.kind) {
    case 'constant':
      return { value: tf.tensor(operation.values, tensorShape(operation.shape)) };
    // The caller gives these their tensor as the input: from the batch, the weights or the unrolled steps.
    case 'input':
    case 'weight':
    case 'recurrent':
    case 'reshape':
      return x;
    case 'transpose':
      return node.batched
        ? permute(x, shapes[0], [0, ...operation.order.map((axis) => axis + 1)])
        : permute(x, node.inputs[0].shape, operation.order);
    case 'slice':
      return slice(x, shapes[0], operation.axis + 1, operation);
    case 'concatenate': {
      const outer = sizeOf(shape.slice(0, operation.axis + 1));
      const parts = inputs.map((part, index) => broadcast(part, shapes[index], shapes[index].with(0, shape[0])));
      return concatenate(
        parts.map((part) => rowsOf(part, part.value.size / outer)),
        1,
      );
    }
    case 'pad':
      return pad(x, shapes[0], [0, ...operation.before], [0, ...operation.after]);
    case 'broadcast':
      return broadcast(x, alignedTo(shapes[0], shape), shape);
    case 'sum':
      return linear(around(x, shapes[0], operation.axis + 1), (part) => tf.sum(part, 1));
    case 'add':
      return operands(inputs, shapes, shape).reduce(add);
    case 'multiply':
      return operands(inputs, shapes, shape).reduce(multiply);
    case 'greater':
    case 'equal': {
      const compare = operation.kind === 'greater' ? tf.greater : tf.equal;
      const [a, b] = operands(inputs, shapes, shape);
      return { value: indicator(() => compare(a.value, b.value)) };
    }
    case 'select':
      return select(inputs, shapes, shape);
    case 'rectifier':
      return rectifier(x, operation.cap, operation.leak);
    case 'smooth':
      return SMOOTH[operation.activation](x);
    case 'softmax':
      return softmax(rowsOf(x, width));
    case 'logSoftmax':
      return logSoftmax(rowsOf(x, width));
    case 'dropout':
      return dropout(x, context.seed, operation);
    case 'dense':
      return withBias(matmul(rowsOf(x, shapes[1][1]), rowsOf(second, width)), third);
    case 'matmul':
      return matrixProducts(inputs, shapes, shape[0]);
    case 'convolution':
      return withBias(convolution(x, second, operation.window, operation.groups), third);
    case 'maxPool':
      return maxPool(x, operation.window);
    case 'averagePool':
      return averagePool(x, operation.window);
    case 'embedding':
      return lookUp(x.value, rowsOf(second, width));
    case 'normalize':
      return standardize(momentsOf(rowsOf(x, operation.width), [1]), operation.epsilon);
    case 'scaleShift':
      return scaleShift(withLastAxis(x, second.value.size), [second.value.size], second, third);
    case 'batchNorm': {
      const channels = withLastAxis(x, width);
      const measured = context.usesBatchStatistics ? batchMoments(channels, channels.value.rank - 1) : undefined;
      const moments = measured ?? storedMoments(channels, inputs.slice(3), [width]);
      return scaleShift(standardize(moments, operation.epsilon), [width], second, third);
    }
  }
}
