import { createOptimizer } from 'steelyard';
import { expect, test } from 'vitest';
import { distance, TOY, toyLoss, VECTORS } from './support.js';

const CASES = VECTORS.flatMap(({ problem, cases }) => cases.map((trace) => ({ ...trace, problem })));

test.each(CASES)('$name follows trace %#', async ({ name, options, weights, problem }) => {
  const optimizer = createOptimizer({ name, ...options }, { layers: problem.layers });
  const w = Float32Array.from(problem.w0);
  for (const [t, expected] of weights.entries()) {
    await optimizer.step(w, toyLoss(t, problem));
    expect(distance(w, expected), `step ${t}`).toBeLessThan(5e-5);
  }
});

test.each([
  ['am1-sgd', [0.134705, 0.143891, 0.05785]],
  ['am2-sgd', [0.177557, 0.141956, 0.084084]],
])('%s offers its averaged weights', async (name, expected) => {
  const optimizer = createOptimizer(name);
  const w = Float32Array.from(TOY.w0);
  for (let t = 0; t < 30; t++) await optimizer.step(w, toyLoss(t));
  expect(distance(expected, optimizer.averaged(w))).toBeLessThan(1e-5);
});
