import fc from 'fast-check';
import { createOptimizer, policyLoss, registerOptimizer, resolveTask, SteelyardError } from 'steelyard';
import { simulate } from 'steelyard/simulate';
import { expect, test } from 'vitest';
import { writeSites } from '../support/sites.js';
import { CONTEXT, descend, distance, linearTrajectory, start, toyLoss } from './support.js';

const slope = {
  evaluate: async () => ({ value: 1, gradient: Float32Array.of(-1) }),
  hvp: async () => Float32Array.of(0),
};

test.each([
  [{ name: 'linear', floor: 0.2 }, [1, 0.8, 0.6, 0.4, 0.2, 0.2]],
  ['cosine', [1, 0.85355, 0.5, 0.14645, 0, 0]],
  [{ name: 'linear', warmupSteps: 2 }, [0.5, 1, 1, 0.5, 0, 0]],
  [{ name: 'step', every: 2, factor: 0.5 }, [1, 1, 0.5, 0.5, 0.25, 0.25]],
])('the schedule %j gives %j', async (schedule, expected) => {
  const optimizer = createOptimizer({ name: 'sgd', lr: 1, schedule, totalSteps: 4 });
  for (const factor of expected) {
    const [moved] = await descend(optimizer, Float32Array.of(0), 0, 1, () => slope);
    expect(moved).toBeCloseTo(factor, 4);
  }
});

test.each([
  ['smg', /smg needs "epochLength"/],
  ['dst-adam', /dst-adam needs "totalSteps"/],
  ['aida', /aida needs "layers"/],
  [{ name: 'sgd', schedule: 'cosine' }, /sgd needs "totalSteps"/],
  [{ name: 'aida', eps: 0 }, /"eps" must be above 0/],
  [{ name: 'adam', beta2: 1 }, /"beta2" must be below 1/],
  [{ name: 'admeta-s', syncLimit: 0.6 }, /"syncLimit" cannot be 0.6/],
  [{ name: 'adam-ssm', beta2: 0.1, beta3: 0.2 }, /"beta3" to be at most "beta2"/],
  [{ name: 'adam-ssm', samplingTime: 0.05 }, /"samplingTime" of at least/],
  [{ name: 'state-space', lambda4: 0.5 }, /"lambda4" to be at most "lambda5"/],
  [{ name: 'madam', beta2Max: 0.4 }, /"beta2Min" to be at most "beta2Max"/],
])('%j is refused', (choice, message) => {
  expect(() => createOptimizer(choice)).toThrow(message);
});

test('a state, layers or a loss that do not fit are refused, and the weights stay', async () => {
  const w = start();
  await expect(createOptimizer('adam', {}, { m: new Float32Array(3) }).step(w, toyLoss(0))).rejects.toThrow(
    /"m" must be/,
  );
  await expect(createOptimizer('aida', { layers: [4] }).step(w, toyLoss(0))).rejects.toThrow(/layers of 4 weights/);
  await expect(createOptimizer('sgd').step(w, slope)).rejects.toThrow(/7 weights, but the loss returned 1/);
  await expect(createOptimizer('storm-pg').step(w, toyLoss(0))).rejects.toThrow(/policyLoss/);
  expect(w).toEqual(start());
});

test.each([
  [{ optimizer: 'storm-pg' }, /"optimizer" cannot be "storm-pg", which needs rollouts/],
  [{ optimizer: 'storm-pg', objective: 'own', strategy: 'fedprox' }, /"fedprox" cannot correct/],
  [{ optimizer: 'ngn-m', objective: 'ap' }, /"ngn-m", which divides by the loss, and "ap" can go below 0/],
  [{ optimizer: 'ngn-d', strategy: 'scaffold' }, /"scaffold" shifts the gradient alone/],
  [{ serverOptimizer: 'ngn-m' }, /"serverOptimizer" cannot be "ngn-m", which needs the loss's value/],
  [{ serverOptimizer: 'sgdhess' }, /needs Hessian-vector products/],
  [{ serverOptimizer: 'adam-gala' }, /needs a second gradient/],
  [{ serverOptimizer: 'adan' }, /Did you mean "adam"/],
])('the task %j is refused when it is read', (task, message) => {
  expect(() => resolveTask(task)).toThrow(message);
});

test('defaults depend on the place, and eps has two spellings', () => {
  const task = resolveTask({ optimizer: { name: 'admeta-r', eps: 0.1 }, serverOptimizer: { name: 'sgd' } });
  expect(task).toMatchObject({ optimizer: { epsilon: 0.1, syncEvery: 5 }, serverOptimizer: { lr: 1 } });
  expect(resolveTask(JSON.parse(JSON.stringify(task)))).toEqual(task);
});

test('methods agree where their papers say that they do, at any settings', async () => {
  const between = (min: number, max: number) => fc.double({ min, max, noNaN: true });
  await fc.assert(
    fc.asyncProperty(between(0.001, 0.05), between(0, 0.95), between(0.5, 0.999), async (lr, beta1, beta2) => {
      const pairs = [
        [
          { name: 'am1-sgd', period: 1, momentum: beta1 },
          { name: 'nesterov', momentum: beta1 },
        ],
        [
          { name: 'am2-sgd', period: 1, momentum: beta1 },
          { name: 'nesterov', momentum: beta1 },
        ],
        [{ name: 'storm', alpha: 1 }, { name: 'sgd' }],
        [
          { name: 'adam-ssm', beta3: 0, beta1, beta2 },
          { name: 'adam', beta1, beta2 },
        ],
        [
          { name: 'madam', beta2Min: beta2, beta2Max: beta2, beta1 },
          { name: 'adam', beta1, beta2 },
        ],
        [
          { name: 'aida', projections: 0, eps: 1e-9, beta1: beta1 / 2 + 0.4 },
          { name: 'adabelief', eps: 1e-9, beta1: beta1 / 2 + 0.4 },
        ],
        [{ name: 'state-space', lambda4: 0, lambda5: 0, lambda6: 1, lambda7: 0, lambda8: 1 }, { name: 'adagrad' }],
      ];
      for (const pair of pairs) {
        const [a, b] = await Promise.all(
          pair.map((one) => descend(createOptimizer({ ...one, lr }, CONTEXT), start(), 0, 15)),
        );
        expect(distance(a, b), pair[0].name).toBeLessThan(1e-4);
      }
    }),
    { seed: 1, numRuns: 8 },
  );
});

test('a tenfold fall of the schedule lengthens the period of srsgd, and restarts am1-sgd', async () => {
  const schedule = { name: 'step', every: 7 };
  const srsgd = createOptimizer({ name: 'srsgd', restartEvery: 5, restartGrowth: 2, schedule });
  await descend(srsgd, start(), 0, 13);
  expect(srsgd.state).toMatchObject({ period: 10, k: 6 });

  const am1 = createOptimizer({ name: 'am1-sgd', schedule });
  const w = await descend(am1, start(), 0, 7);
  const afresh = await descend(createOptimizer({ name: 'am1-sgd', lr: 0.01 }), w.slice(), 7, 14);
  expect(distance(await descend(am1, w, 7, 14), afresh)).toBeLessThan(1e-6);
});

const episode = linearTrajectory(
  [
    [1, 0],
    [0.5, 1],
    [-1, 2],
  ],
  [0.5, -1, 1],
  [1, 1, 2],
);

test('storm-pg weighs each reward by the old policy over the new, up to that reward', async () => {
  const state = { prev: Float32Array.of(0, 0.1), estimate: Float32Array.of(-1, 1) };
  const options = { name: 'storm-pg', lr: 1, alpha: 0.25, gamma: 0.9, batch: 1, stepRule: 'plain' };
  const w = Float32Array.of(0.2, -0.1);
  await createOptimizer(options, {}, state).step(
    w,
    policyLoss(() => episode),
  );
  expect(distance(w, [0.2 - 0.379442, -0.1 + 0.906226])).toBeLessThan(1e-5);
});

test('storm-pg draws a larger first batch', async () => {
  const horizons: number[] = [];
  const rollout = (_w: Float32Array, horizon: number) => {
    horizons.push(horizon);
    return episode;
  };
  await descend(createOptimizer({ name: 'storm-pg', horizon: 3 }), new Float32Array(2), 0, 3, () =>
    policyLoss(rollout),
  );
  expect(horizons).toEqual(new Array(10 + 5 + 5).fill(3));
});

test("a policy loss's gradient and product are the derivatives of its value", async () => {
  const loss = policyLoss(() => episode, { batch: 1, gamma: 0.9 });
  const w = Float32Array.of(0.2, -0.1);
  const { value, gradient } = await loss.evaluate(w);
  const [up, down] = await Promise.all([0.01, -0.01].map((by) => loss.evaluate(Float32Array.of(w[0], w[1] + by))));
  expect(value).toBeCloseTo(-(1 + 0.9 + 2 * 0.81), 6);
  expect(gradient[1]).toBeCloseTo((up.value - down.value) / 0.02, 2);
  const product = await loss.hvp(w, Float32Array.of(0, 100));
  expect(product[1] / 100).toBeCloseTo((up.value - 2 * value + down.value) / 1e-4, 1);
});

test("a user's optimizer gets checked options and the shared ones, and trains a simulation", async () => {
  registerOptimizer({
    name: 'signum',
    options: { lr: { default: 0.01, above: 0 }, beta: 0.5, mode: { default: 'sign', choices: ['sign', 'plain'] } },
    keeps: ['m'],
    step(step, { beta, mode }) {
      const m = step.vector('m');
      for (let i = 0; i < m.length; i++) {
        m[i] = beta * m[i] + (1 - beta) * step.g[i];
        step.w[i] -= step.lr * (mode === 'sign' ? Math.sign(m[i]) : m[i]);
      }
    },
  });
  expect(() => resolveTask({ optimizer: { name: 'signum', lr: 0 } })).toThrow(/"optimizer.lr" must be above 0/);
  expect(() => createOptimizer({ name: 'signum', mode: 'plane' })).toThrow(/Choose from "sign", "plain"/);
  expect(resolveTask({ serverOptimizer: 'signum' }).serverOptimizer).toMatchObject({ beta: 0.5, weightDecay: 0 });
  const task = {
    ...writeSites({ bad: 0 }).task,
    model: 'linear',
    rounds: 15,
    optimizer: { name: 'signum', lr: 0.05, schedule: 'cosine' },
  };
  expect((await simulate(task, { workers: 2 })).test?.accuracy).toBeGreaterThan(0.85);
});

test.each([
  [{ name: 'adam' }, /exists already/],
  [{ name: '' }, /needs a "name"/],
  [{ step: undefined }, /needs a "step"/],
  [{ needs: ['hpv'] }, /cannot need "hpv"/],
  [{ options: { lr: { default: 0, above: 0 } } }, /"lr".*default.*must be above 0/],
  [{ options: { lr: { default: 1, minimum: 0 } } }, /unknown key "minimum"/],
  [{ options: { name: 'x' } }, /needs another name/],
])('registering %j is refused', (flaw, message) => {
  const register = () => registerOptimizer({ name: 'mine', step() {}, ...flaw } as never);
  expect(register).toThrow(message);
  expect(register).toThrow(SteelyardError);
});
