import { expect, test } from 'vitest';
import { runTrial } from '../../simulations/experiments/paper/toy/experiment.js';
import { METHODS } from '../../simulations/experiments/paper/toy/methods.js';
import { CLIENTS, drawProblem, evaluateExactly } from '../../simulations/experiments/paper/toy/problem.js';

test("the toy's hypergradient is the entry of its value", () => {
  const problem = drawProblem(0);
  const x = new Float64Array(CLIENTS).fill(1 / CLIENTS);
  const at = (shift: number) => evaluateExactly(problem, x.with(3, x[3] + shift)).value;
  expect(evaluateExactly(problem, x).hypergradient[3]).toBeCloseTo((at(1e-5) - at(-1e-5)) / 2e-5, 5);
});

test.each(Object.keys(METHODS))('%s lowers the validation loss of the toy', async (method) => {
  const curve = await runTrial({ method, setting: { noise: 0, participation: 1 }, K: 3, wRate: 0.05, xRate: 0.003 }, 0);
  expect(curve[curve.length - 1].value).toBeLessThan(curve[0].value - 0.3);
});
