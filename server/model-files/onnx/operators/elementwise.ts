import { topologicalOrder } from '../../../../shared/math/topological-order.js';
import type { SmoothFunction } from '../../../../shared/model/graph/operations.js';
import { add, affine, compare, fold, map, multiply, rectify, select, smooth, subtract } from '../arithmetic.js';
import { commonShape, expand } from '../layout.js';
import type { Lowering, Lowerings, Operator } from '../operator.js';
import { fusedFunction } from '../patterns.js';
import { valueTypeOf } from '../tensors.js';
import { check, isConstant, scalar, Unsupported, uniformValue, type Value, type ValueType } from '../values.js';

type Binary = (op: Operator, a: Value, b: Value) => Value;

const binary =
  (apply: Binary): Lowering =>
  (op) =>
    apply(op, op.input(0), op.input(1));
const variadic =
  (apply: Binary): Lowering =>
  (op) =>
    op.allInputs().reduce((a, b) => apply(op, a, b));
const activation =
  (name: SmoothFunction): Lowering =>
  (op) =>
    smooth(op, op.input(0), name);

/** An operator without a node of ours, which exporters use on shapes and position tables. */
const onConstants =
  (element: (a: number, b: number) => number): Lowering =>
  (op) => {
    const inputs = op.allInputs();
    if (!inputs.every(isConstant)) throw new Unsupported('an operand computed from the input or from weights');
    return fold(op, inputs, inputs[0].type, element);
  };

const not = (op: Operator, x: Value): Value => compare(op, 'equal', x, scalar(0));
const greater: Binary = (op, a, b) => compare(op, 'greater', a, b);
const maximum: Binary = (op, a, b) => select(op, greater(op, b, a), b, a);
const minimum: Binary = (op, a, b) => select(op, greater(op, a, b), b, a);
const or: Binary = (op, a, b) => greater(op, add(op, a, b), scalar(0));

function divide(op: Operator, a: Value, b: Value): Value {
  if (isConstant(a) && isConstant(b))
    return fold(op, [a, b], a.type, (x, y) => (a.type === 'float' ? x / y : Math.trunc(x / y)));
  if (a.type !== 'float') throw new Unsupported('integers computed from the input');
  return multiply(op, a, smooth(op, b, 'reciprocal'));
}

function power(op: Operator, x: Value, exponent: Value): Value {
  if (isConstant(x) && isConstant(exponent)) {
    return fold(op, [x, exponent], x.type, (a, b) => (x.type === 'float' ? a ** b : Math.trunc(a ** b)));
  }
  const p = uniformValue(exponent);
  const base = expand(op, x, commonShape([x.shape, exponent.shape]));
  if (p === undefined) throw new Unsupported('an exponent that is not one constant');
  if (Math.abs(p) === 0.5) return smooth(op, base, p > 0 ? 'sqrt' : 'rsqrt');
  if (!Number.isInteger(p)) return smooth(op, affine(op, smooth(op, base, 'log'), p), 'exp');
  if (p === 0 || Math.abs(p) > 16) throw new Unsupported(`the exponent ${p}`);
  const factors = new Array<Value>(Math.abs(p)).fill(p > 0 ? base : smooth(op, base, 'reciprocal'));
  return factors.reduce((a, b) => multiply(op, a, b));
}

function clip(op: Operator): Value {
  const [x, low, high] = [op.input(0), op.inputs[1], op.inputs[2]];
  const cap = high ? uniformValue(high) : Infinity;
  if (low && uniformValue(low) === 0 && cap !== undefined && cap >= 0) return rectify(op, x, 0, cap);
  const raised = low ? maximum(op, x, low) : x;
  return high ? minimum(op, raised, high) : raised;
}

/** scale * (x above 0, and alpha * (exp(x) - 1) below) */
function elu(op: Operator, alpha: number, scale: number): Value {
  const x = op.input(0);
  const unit = affine(op, smooth(op, x, 'elu'), alpha * scale);
  return alpha === 1 ? unit : add(op, unit, affine(op, rectify(op, x), scale * (1 - alpha)));
}

const SELU = { alpha: Math.fround(1.6732632423543772), gamma: Math.fround(1.0507009873554805) };

function cast(op: Operator, type: ValueType): Value {
  const x = op.input(0);
  if (type === x.type) return x;
  if (type === 'boolean') return not(op, not(op, x));
  if (isConstant(x)) return fold(op, [x], type, type === 'integer' ? Math.trunc : (element) => element);
  if (type === 'integer' && x.type === 'float') {
    // There is no rounding operation. A model that takes ids as floats needs none.
    const sources = [...topologicalOrder(x.node, ({ inputs }) => inputs)];
    if (sources.some(({ operation }) => !['input', 'slice', 'reshape', 'transpose'].includes(operation.kind))) {
      throw new Unsupported('computed numbers cut to integers');
    }
  }
  return { ...x, type };
}

function dropout(op: Operator): Value {
  const x = op.input(0);
  const rate = op.constant(1, 'a ratio')?.data[0] ?? 0.5;
  if (!op.constant(2, 'a training mode')?.data[0] || rate === 0) return x;
  check(rate > 0 && rate < 1, `its ratio is ${rate}`);
  return map(op, x, { kind: 'dropout', rate, site: op.proto.output[0] });
}

export const ELEMENTWISE: Lowerings = {
  Add: binary(add),
  Sub: binary(subtract),
  Mul: (op) => fusedFunction(op) ?? binary(multiply)(op),
  Div: (op) => fusedFunction(op) ?? binary(divide)(op),
  Pow: binary(power),
  Sum: variadic(add),
  Max: variadic(maximum),
  Min: variadic(minimum),
  Neg: (op) => affine(op, op.input(0), -1),
  Abs: (op) => rectify(op, op.input(0), -1),
  Clip: clip,
  Sqrt: activation('sqrt'),
  Reciprocal: activation('reciprocal'),
  Exp: activation('exp'),
  Log: activation('log'),
  Erf: activation('erf'),
  Floor: onConstants(Math.floor),
  Ceil: onConstants(Math.ceil),
  Sin: onConstants(Math.sin),
  Cos: onConstants(Math.cos),
  Mod: (op) => onConstants(op.int('fmod', 0) ? (a, b) => a % b : (a, b) => ((a % b) + b) % b)(op),

  Relu: (op) => rectify(op, op.input(0)),
  LeakyRelu: (op) => rectify(op, op.input(0), op.float('alpha', 0.01)),
  PRelu: binary((op, x, slope) => select(op, greater(op, x, scalar(0)), x, multiply(op, x, slope))),
  Sigmoid: activation('sigmoid'),
  Tanh: activation('tanh'),
  Softplus: activation('softplus'),
  Softsign: activation('softsign'),
  HardSwish: activation('hardSwish'),
  HardSigmoid: (op) => rectify(op, affine(op, op.input(0), op.float('alpha', 0.2), op.float('beta', 0.5)), 0, 1),
  Gelu: (op) => smooth(op, op.input(0), op.choice('approximate', 'none', 'tanh') === 'none' ? 'gelu' : 'geluTanh'),
  Swish(op) {
    const [x, alpha] = [op.input(0), op.float('alpha', 1)];
    return alpha === 1 ? smooth(op, x, 'swish') : multiply(op, x, smooth(op, affine(op, x, alpha), 'sigmoid'));
  },
  Elu: (op) => elu(op, op.float('alpha', 1), 1),
  Selu(op) {
    const [alpha, gamma] = [op.float('alpha', SELU.alpha), op.float('gamma', SELU.gamma)];
    return alpha === SELU.alpha && gamma === SELU.gamma ? smooth(op, op.input(0), 'selu') : elu(op, alpha, gamma);
  },

  Equal: binary((op, a, b) => compare(op, 'equal', a, b)),
  Greater: binary(greater),
  Less: binary((op, a, b) => greater(op, b, a)),
  GreaterOrEqual: binary((op, a, b) => or(op, greater(op, a, b), compare(op, 'equal', a, b))),
  LessOrEqual: binary((op, a, b) => or(op, greater(op, b, a), compare(op, 'equal', a, b))),
  IsNaN: (op) => not(op, compare(op, 'equal', op.input(0), op.input(0))),
  Not: (op) => not(op, op.input(0)),
  And: binary(multiply),
  Or: binary(or),
  Xor: binary((op, a, b) => not(op, compare(op, 'equal', a, b))),
  Where: (op) => select(op, op.input(0), op.input(1), op.input(2)),

  Identity: (op) => op.input(0),
  Cast: (op) => cast(op, valueTypeOf(op.int('to', 0))),
  CastLike: (op) => cast(op, op.input(1).type),
  Dropout: dropout,
};
