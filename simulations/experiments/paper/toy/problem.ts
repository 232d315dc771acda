import { projectOntoSimplex } from '../../../../shared/math/projections.js';
import { Random } from '../../../../shared/math/random.js';
import { addScaled, dot, norm, type Vector } from '../../../../shared/math/vectors.js';
import { isPositiveDefinite, type SquareMatrix, solve, times } from './matrix.js';

export const CLIENTS = 15;
export const SIZE = 20;
const ROWS = 30;
const CONVEXITY = 0.1;

export function gaussian(length: number, deviation: number, random: Random): Float64Array {
  const values = new Float64Array(length);
  if (deviation > 0) for (let i = 0; i < length; i++) values[i] = deviation * random.normal();
  return values;
}

/** f(w) = |A w - B|^2 / 2 + cos(a . w - b), from section 5.1 of the paper. */
export class ToyLoss {
  private readonly A: SquareMatrix;
  private readonly B: Float64Array;
  private readonly a: Float64Array;
  private readonly b: number;
  private readonly gram: SquareMatrix;
  private readonly linearTerm: Float64Array;

  constructor(random: Random) {
    this.A = Array.from({ length: ROWS }, () => gaussian(SIZE, SIZE ** -0.25, random));
    this.B = gaussian(ROWS, ROWS ** -0.25, random);
    this.a = gaussian(SIZE, SIZE ** -0.25, random);
    this.b = random.normal();
    const columns = Array.from(this.a, (_, j) => Float64Array.from(this.A, (row) => row[j]));
    this.gram = columns.map((column) => times(columns, column));
    this.linearTerm = times(columns, this.B);
  }

  /** The Hessian is least where the cosine is 1. */
  get stronglyConvex(): boolean {
    const { a, gram } = this;
    return isPositiveDefinite(
      gram.map((row, i) => row.map((entry, j) => entry - a[i] * a[j] - (i === j ? CONVEXITY : 0))),
    );
  }

  value(w: Vector): number {
    const residual = times(this.A, w);
    addScaled(residual, -1, this.B);
    return dot(residual, residual) / 2 + Math.cos(dot(this.a, w) - this.b);
  }

  gradient(w: Vector): Float64Array {
    const gradient = times(this.gram, w);
    addScaled(gradient, -1, this.linearTerm);
    addScaled(gradient, -Math.sin(dot(this.a, w) - this.b), this.a);
    return gradient;
  }

  hvp(w: Vector, v: Vector): Float64Array {
    const product = times(this.gram, v);
    addScaled(product, -Math.cos(dot(this.a, w) - this.b) * dot(this.a, v), this.a);
    return product;
  }

  addHessian(target: SquareMatrix, factor: number, w: Vector): void {
    const curvature = -factor * Math.cos(dot(this.a, w) - this.b);
    for (const [i, row] of target.entries()) {
      addScaled(row, factor, this.gram[i]);
      addScaled(row, curvature * this.a[i], this.a);
    }
  }
}

export interface ToyProblem {
  readonly validation: ToyLoss;
  readonly clients: readonly ToyLoss[];
}

export function drawProblem(seed: number): ToyProblem {
  const random = new Random(seed, 'toy problem');
  const losses: ToyLoss[] = [];
  while (losses.length <= CLIENTS) {
    const loss = new ToyLoss(random);
    if (loss.stronglyConvex) losses.push(loss);
  }
  return { validation: losses[0], clients: losses.slice(1) };
}

export function weightedSum(vectors: readonly Float64Array[], x: Float64Array): Float64Array {
  const total = new Float64Array(SIZE);
  for (const [i, vector] of vectors.entries()) addScaled(total, x[i], vector);
  return total;
}

export interface ExactEvaluation {
  /** f0(w*(x)) */
  readonly value: number;
  /** |x - P(x - 0.001 grad f0(w*(x)))|, the paper's measure. */
  readonly stationarity: number;
  readonly hypergradient: Float64Array;
}

/** Evaluates x exactly: w*(x) by Newton's method, and the hypergradient by the paper's Proposition 1. */
export function evaluateExactly({ validation, clients }: ToyProblem, x: Float64Array): ExactEvaluation {
  const w = new Float64Array(SIZE);
  for (let step = 0; step < 100; step++) {
    const gradients = clients.map((client) => client.gradient(w));
    const hessian = Array.from(w, () => new Float64Array(SIZE));
    for (const [i, client] of clients.entries()) client.addHessian(hessian, x[i], w);
    const newton = solve(hessian, weightedSum(gradients, x));
    addScaled(w, -Math.min(1, 0.5 / norm(newton)), newton);
    if (norm(newton) > 1e-10) continue;
    const hypergradient = times(gradients, solve(hessian, validation.gradient(w))).map((entry) => -entry);
    const moved = x.map((weight, i) => weight - 0.001 * hypergradient[i]);
    projectOntoSimplex(moved);
    addScaled(moved, -1, x);
    return { value: validation.value(w), stationarity: norm(moved), hypergradient };
  }
  throw new Error("Newton's method did not settle.");
}
