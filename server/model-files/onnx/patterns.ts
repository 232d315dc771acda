// Recognizes the functions that exporters write as several operators. One operation is faster and keeps less memory.
import { sameShape } from '../../../shared/math/shapes.js';
import type { SmoothFunction } from '../../../shared/model/graph/operations.js';
import { affine, smooth } from './arithmetic.js';
import type { Operator } from './operator.js';
import { normalize, reducedAxes } from './operators/normalization.js';
import { isConstant, type Value } from './values.js';

/** coefficient * the product of the factors */
interface Product {
  readonly coefficient: number;
  readonly factors: readonly Value[];
}

const MAX_DEPTH = 3;

function numberOf(value: Value | undefined): number | undefined {
  return value && isConstant(value) && value.data.length === 1 ? value.data[0] : undefined;
}

function isNear(value: number | undefined, wanted: number): boolean {
  return value !== undefined && Math.abs(value / wanted - 1) < 1e-6;
}

function madeBy(op: Operator, value: Value | undefined, type: string): Operator | undefined {
  const origin = value && op.model.origins.get(value);
  return origin?.proto.opType === type ? origin : undefined;
}

function productOf(op: Operator, depth = 0): Product | undefined {
  const { opType } = op.proto;
  const [a, b] = op.inputs;
  const number = numberOf(b);
  if (!a || !b || depth > MAX_DEPTH) return undefined;
  if (opType === 'Pow' && (number === 2 || number === 3)) return { coefficient: 1, factors: new Array(number).fill(a) };
  if (opType !== 'Mul' && (opType !== 'Div' || number === undefined)) return undefined;
  const [left, right] = [a, b].map((value) => factorsOf(op, value, depth + 1));
  const coefficient = opType === 'Mul' ? left.coefficient * right.coefficient : left.coefficient / right.coefficient;
  return { coefficient, factors: [...left.factors, ...right.factors] };
}

function factorsOf(op: Operator, value: Value, depth = 0): Product {
  const [number, origin] = [numberOf(value), op.model.origins.get(value)];
  if (number !== undefined) return { coefficient: number, factors: [] };
  return (origin && productOf(origin, depth)) ?? { coefficient: 1, factors: [value] };
}

/** Whether value = coefficient * x ^ degree. */
function isTerm(op: Operator, value: Value | undefined, coefficient: number, x: Value, degree = 1): boolean {
  const product = value && factorsOf(op, value);
  return (
    product?.factors.length === degree &&
    product.factors.every((factor) => factor === x) &&
    isNear(product.coefficient, coefficient)
  );
}

/** The other term of a sum, if one passes the test. */
function otherTerm(op: Operator, sum: Value | undefined, test: (term?: Value) => boolean): Value | undefined {
  const [a, b] = madeBy(op, sum, 'Add')?.inputs ?? [];
  return test(a) ? b : test(b) ? a : undefined;
}

/** The function f and the number c for which x * gate = c * f(x). */
function gatedFunction(op: Operator, x: Value, gate: Value): [SmoothFunction, number] | undefined {
  if (madeBy(op, gate, 'Sigmoid')?.inputs[0] === x) return ['swish', 1];
  const hard = madeBy(op, gate, 'HardSigmoid');
  if (hard?.inputs[0] === x && isNear(hard.float('alpha', 0.2), 1 / 6) && hard.float('beta', 0.5) === 0.5) {
    return ['hardSwish', 1];
  }
  const [shifted, low, high] = madeBy(op, gate, 'Clip')?.inputs ?? [];
  if (numberOf(low) === 0 && numberOf(high) === 6 && otherTerm(op, shifted, (term) => numberOf(term) === 3) === x) {
    return ['hardSwish', 6];
  }
  const curve = otherTerm(op, gate, (term) => numberOf(term) === 1);
  if (isTerm(op, madeBy(op, curve, 'Erf')?.inputs[0], Math.SQRT1_2, x)) return ['gelu', 2];
  const argument = madeBy(op, curve, 'Tanh')?.inputs[0];
  const inner = argument && factorsOf(op, argument);
  if (inner?.factors.length !== 1 || !isNear(inner.coefficient, Math.sqrt(2 / Math.PI))) return undefined;
  const cubic = otherTerm(op, inner.factors[0], (term) => term === x);
  return isTerm(op, cubic, 0.044715, x, 3) ? ['geluTanh', 2] : undefined;
}

/** (x - mean) / sqrt(mean((x - mean) ^ 2) + epsilon) */
function layerNormalization(op: Operator): Value | undefined {
  const [centred, deviation] = op.inputs;
  const [x, mean] = madeBy(op, centred, 'Sub')?.inputs ?? [];
  const sum = madeBy(op, deviation, 'Sqrt')?.inputs[0];
  const variance = otherTerm(op, sum, (term) => numberOf(term) !== undefined);
  const epsilon = numberOf(otherTerm(op, sum, (term) => term === variance));
  const [first, second] = [mean, variance].map((value) => madeBy(op, value, 'ReduceMean'));
  if (!x || !centred || !first || !second || epsilon === undefined || epsilon < 0) return undefined;
  const axes = reducedAxes(first);
  const keepAxes = [first, second].every((reduction) => reduction.int('keepdims', 1) === 1);
  const fits =
    first.inputs[0] === x && isTerm(op, second.inputs[0], 1, centred, 2) && sameShape(axes, reducedAxes(second));
  return keepAxes && fits ? normalize(op, x, axes, epsilon) : undefined;
}

/** The result of a Mul or a Div, if it ends GELU, SiLU, hard-swish or layer normalization. */
export function fusedFunction(op: Operator): Value | undefined {
  // A constant with more axes than x would change the result's shape.
  const rank = Math.max(op.input(0).shape.length, op.input(1).shape.length);
  const fits = (x: Value): boolean => x.type === 'float' && x.shape.length === rank;
  const product = productOf(op);
  if (product?.factors.length === 2) {
    for (const [x, gate] of [product.factors, product.factors.toReversed()]) {
      const [name, multiple] = gatedFunction(op, x, gate) ?? [];
      if (!name || !multiple || !fits(x)) continue;
      const factor = product.coefficient * multiple;
      return affine(op, smooth(op, x, name), isNear(factor, 1) ? 1 : factor);
    }
  }
  const normalized = op.proto.opType === 'Div' ? layerNormalization(op) : undefined;
  return normalized && fits(normalized) ? normalized : undefined;
}
