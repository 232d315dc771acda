// Each operation of a graph as ONNX operators, as it acts in inference. A batched value has the batch axis first.
import { TensorProto_DataType as DataType } from 'onnx-buf';
import { sizeOf } from '../../../shared/math/shapes.js';
import type { GraphNode, SmoothFunction, Window, WindowAxis } from '../../../shared/model/graph/operations.js';
import type { Attributes, OnnxWriter } from './writer.js';

const SMOOTH_OPERATORS: Partial<Record<SmoothFunction, string>> = {
  ...{ elu: 'Elu', selu: 'Selu', tanh: 'Tanh', sigmoid: 'Sigmoid', softplus: 'Softplus', softsign: 'Softsign' },
  ...{ hardSwish: 'HardSwish', erf: 'Erf', exp: 'Exp', log: 'Log', sqrt: 'Sqrt', reciprocal: 'Reciprocal' },
};
/** The end of a backward slice that includes element 0. */
const BEFORE_START = -(2 ** 31);

function smooth(out: OnnxWriter, activation: SmoothFunction, x: string): string {
  const operator = SMOOTH_OPERATORS[activation];
  if (operator) return out.op(operator, [x]);
  const times = (a: string, b: string): string => out.op('Mul', [a, b]);
  if (activation === 'swish') return times(x, out.op('Sigmoid', [x]));
  if (activation === 'rsqrt') return out.op('Reciprocal', [out.op('Sqrt', [x])]);
  const cubic = (): string => out.op('Add', [x, times(times(times(x, x), x), out.float(0.044715))]);
  const gate =
    activation === 'gelu'
      ? out.op('Erf', [out.op('Div', [x, out.float(Math.SQRT2)])])
      : out.op('Tanh', [times(cubic(), out.float(Math.sqrt(2 / Math.PI)))]);
  return times(times(x, out.op('Add', [gate, out.float(1)])), out.float(0.5));
}

function rectifier(out: OnnxWriter, leak: number, cap: number, x: string): string {
  if (leak === 0) return cap === Infinity ? out.op('Relu', [x]) : out.op('Clip', [x, out.float(0), out.float(cap)]);
  return out.op('LeakyRelu', [cap === Infinity ? x : out.op('Min', [x, out.float(cap)])], { alpha: { float: leak } });
}

function slice(out: OnnxWriter, x: string, axis: number, start: number, length: number, step = 1): string {
  const end = start + (length - 1) * step + Math.sign(step);
  return out.op('Slice', [x, ...[start, end < 0 ? BEFORE_START : end, axis, step].map((value) => out.integers(value))]);
}

/** For operators that need a batch axis: an unbatched value goes through them as a batch of one row. */
function asBatch(out: OnnxWriter, { batched }: GraphNode, x: string, apply: (rows: string) => string): string {
  return batched ? apply(x) : out.op('Squeeze', [apply(out.op('Unsqueeze', [x, out.integers(0)])), out.integers(0)]);
}

/** How far the last window reaches beyond the input. It is negative where the input's end is not read. */
function overhang({ input, output, size, stride, dilation, padBefore }: WindowAxis): number {
  return (output - 1) * stride + (size - 1) * dilation + 1 - padBefore - input;
}

/** ONNX slides windows over channels-first images. Runtimes cancel the transposes between two such operators. */
function windowed(
  out: OnnxWriter,
  node: GraphNode,
  window: Window,
  x: string,
  apply: (image: string, attributes: Attributes) => string,
): string {
  const axes = [window.y, window.x].slice(0, node.shape.length - 1);
  const spatial = axes.map((_, axis) => axis + 1);
  const attributes = {
    kernel_shape: axes.map(({ size }) => size),
    strides: axes.map(({ stride }) => stride),
    pads: [...axes.map(({ padBefore }) => padBefore), ...axes.map((axis) => Math.max(0, overhang(axis)))],
    ...(axes.some(({ dilation }) => dilation > 1) && { dilations: axes.map(({ dilation }) => dilation) }),
  };
  return asBatch(out, node, x, (rows) => {
    const result = apply(out.op('Transpose', [rows], { perm: [0, axes.length + 1, ...spatial] }), attributes);
    return axes.reduce(
      (image, axis, at) => (overhang(axis) <= -axis.stride ? slice(out, image, at + 1, 0, axis.output) : image),
      out.op('Transpose', [result], { perm: [0, ...spatial.map((axis) => axis + 1), 1] }),
    );
  });
}

/** ONNX's cells project their input themselves. Ours get it projected, so their input kernel is the identity. */
function recurrent(out: OnnxWriter, node: GraphNode, cell: 'lstm' | 'gru', [x, kernel, bias]: string[]): string {
  const units = node.shape[1];
  const gates = cell === 'lstm' ? [0, 3, 1, 2] : [0, 1, 2];
  const width = gates.length * units;
  const order = out.integers(
    ...gates.flatMap((gate) => Array.from({ length: units }, (_, unit) => gate * units + unit)),
  );
  const forOneDirection = (value: string): string =>
    out.op('Unsqueeze', [out.op('Gather', [value, order], { axis: 0 }), out.integers(0)]);
  const identity = out.op('EyeLike', [out.op('ConstantOfShape', [out.integers(width, width)])]);
  const parameters = [
    forOneDirection(identity),
    forOneDirection(out.op('Transpose', [kernel], { perm: [1, 0] })),
    out.op('Pad', [forOneDirection(bias), out.integers(0, width, 0, 0)]),
  ];
  const attributes = { hidden_size: units, ...(cell === 'gru' && { linear_before_reset: 1 }) };
  return asBatch(out, node, x, (rows) => {
    const steps = out.op('Transpose', [rows], { perm: [1, 0, 2] });
    const hidden = out.op(cell.toUpperCase(), [steps, ...parameters], attributes);
    return out.op('Transpose', [out.op('Squeeze', [hidden, out.integers(1)])], { perm: [1, 0, 2] });
  });
}

/** Writes a node that has inputs, given their values, and returns its own. */
export function writeOperation(out: OnnxWriter, node: GraphNode, values: string[]): string {
  const { operation, inputs, shape, batched } = node;
  const [x, second, third] = values;
  const lead = (entry: number): number[] => (batched ? [entry] : []);
  const axisOf = (axis: number): number => axis + Number(batched);
  // A length of 0 copies the batch's.
  const reshaped = (value: string, lengths: readonly number[]): string =>
    out.op('Reshape', [value, out.integers(...lead(0), ...lengths)]);
  // Broadcasting aligns the last axes, so a batched input of lower rank gets axes after its first.
  const aligned = (): string[] =>
    inputs.map((input, at) =>
      input.batched && input.shape.length < shape.length
        ? reshaped(values[at], [...shape.slice(input.shape.length).fill(1), ...input.shape])
        : values[at],
    );
  const plus = (value: string, addend?: string): string => (addend ? out.op('Add', [value, addend]) : value);

  switch (operation.kind) {
    case 'input':
    case 'weight':
    case 'constant':
      throw new Error(`A ${operation.kind} is a value, not an operator.`);
    case 'dropout':
      return x;
    case 'reshape':
      return reshaped(x, shape);
    case 'transpose':
      return shape.length < 2 ? x : out.op('Transpose', [x], { perm: [...lead(0), ...operation.order.map(axisOf)] });
    case 'slice':
      return slice(out, x, axisOf(operation.axis), operation.start, operation.length, operation.step);
    case 'concatenate': {
      const rows = values[inputs.findIndex((input) => input.batched)];
      const parts = inputs.map((input, at) => {
        if (input.batched === batched) return values[at];
        const lengths = [out.op('Shape', [rows], { end: 1 }), out.integers(...input.shape)];
        return out.op('Expand', [values[at], out.op('Concat', lengths, { axis: 0 })]);
      });
      return out.op('Concat', parts, { axis: axisOf(operation.axis) });
    }
    case 'pad':
      return out.op('Pad', [x, out.integers(...lead(0), ...operation.before, ...lead(0), ...operation.after)]);
    case 'broadcast':
      return out.op('Expand', [...aligned(), out.integers(...shape)]);
    case 'sum':
      return out.op('ReduceSum', [x, out.integers(axisOf(operation.axis))]);
    case 'add':
      return aligned().reduce((total, addend) => plus(total, addend));
    case 'multiply':
      return out.op('Mul', aligned());
    case 'greater':
    case 'equal':
      return out.op('Cast', [out.op(operation.kind === 'equal' ? 'Equal' : 'Greater', aligned())], {
        to: DataType.FLOAT,
      });
    case 'select': {
      const [condition, ...choices] = aligned();
      return out.op('Where', [out.op('Cast', [condition], { to: DataType.BOOL }), ...choices]);
    }
    case 'rectifier':
      return rectifier(out, operation.leak, operation.cap, x);
    case 'smooth':
      return smooth(out, operation.activation, x);
    case 'softmax':
      return out.op('Softmax', [x], { axis: -1 });
    case 'logSoftmax':
      return out.op('LogSoftmax', [x], { axis: -1 });
    case 'dense':
    case 'matmul':
      return plus(out.op('MatMul', [x, second]), third);
    case 'convolution': {
      const perm = shape.length === 3 ? [3, 2, 0, 1] : [2, 1, 0];
      const parameters = [out.op('Transpose', [second], { perm }), ...values.slice(2)];
      return windowed(out, node, operation.window, x, (image, attributes) =>
        out.op('Conv', [image, ...parameters], { ...attributes, group: operation.groups }),
      );
    }
    case 'maxPool':
      return windowed(out, node, operation.window, x, (image, attributes) => out.op('MaxPool', [image], attributes));
    case 'averagePool':
      return windowed(out, node, operation.window, x, (image, attributes) => {
        if (attributes.dilations) out.opset = 19;
        return out.op('AveragePool', [image], attributes);
      });
    case 'embedding':
      return out.op('Gather', [second, out.op('Cast', [x], { to: DataType.INT64 })], { axis: 0 });
    case 'normalize': {
      const { width, epsilon } = operation;
      const ones = out.op('Expand', [out.float(1), out.integers(width)]);
      const runs = reshaped(x, [sizeOf(shape) / width, width]);
      return reshaped(out.op('LayerNormalization', [runs, ones], { axis: -1, epsilon: { float: epsilon } }), shape);
    }
    case 'scaleShift':
      return plus(out.op('Mul', [x, second]), third);
    case 'batchNorm': {
      const [mean, variance] = values.slice(3);
      const scale = out.op('Div', [second, out.op('Sqrt', [plus(variance, out.float(operation.epsilon))])]);
      return plus(out.op('Mul', [out.op('Sub', [x, mean]), scale]), third);
    }
    case 'recurrent':
      return recurrent(out, node, operation.cell, values);
  }
}
