import { type Choice, createOptimizer, type Loss } from 'steelyard';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { optimizers } from '../../shared/optimizers/index.js';
import { decode, encode } from '../../shared/protocol/codec.js';
import { anyLoss, CONTEXT, descend, distance, linearTrajectory, start, toyLoss } from './support.js';

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

/** Counts the Float32Arrays made from now on, by the constructor or by a method that copies. */
function countArrays() {
  const spies = (['slice', 'map'] as const).map((name) => vi.spyOn(Float32Array.prototype, name));
  const construct = vi.fn((target, parameters) => Reflect.construct(target, parameters));
  vi.stubGlobal('Float32Array', new Proxy(Float32Array, { construct }));
  return () => [...spies, construct].reduce((total, spy) => total + spy.mock.calls.length, 0);
}

/** The toy with its gradient changed, and with a ridge added to its value and products. */
function altered(t: number, change: (gradient: Float32Array, w: Float32Array) => Float32Array, ridge = 0): Loss {
  const loss = toyLoss(t);
  return {
    async evaluate(w) {
      const { value, gradient } = await loss.evaluate(w);
      return { value: value + (ridge * Math.hypot(...w) ** 2) / 2, gradient: change(gradient, w) };
    },
    hvp: async (w, v) => (await loss.hvp(w, v)).map((value, i) => value + ridge * v[i]),
  };
}

describe.each(optimizers.all())('$name', ({ name, taskDefaults, ownDecay, needs }) => {
  const choice: Choice = { ...optimizers.parse({ name, ...taskDefaults }) };
  const make = (options = {}, state = {}) => createOptimizer({ ...choice, ...options }, CONTEXT, state);
  const run = (options = {}, steps = 12, lossAt?: (t: number) => Loss) =>
    descend(make(options), start(), 0, steps, lossAt);
  const drawsItsOwn = needs?.includes('rollouts');

  test('gives the same weights when it is stored and restored after every step', async () => {
    const options = { schedule: 'cosine', weightDecay: 0.01 };
    const w = start();
    let state = {};
    for (let t = 0; t < 14; t++) {
      const optimizer = make(options, state);
      await optimizer.step(w, anyLoss(t));
      state = decode(encode(optimizer.state)) as object;
    }
    expect(distance(w, start())).toBeGreaterThan(1e-4);
    expect(w).toEqual(await run(options, 14));
  });

  test('stays finite on zero gradients, at first and later', async () => {
    const zeros = new Float32Array(7);
    const flat = () => ({
      evaluate: async () => ({ value: 0, gradient: zeros }),
      hvp: async () => zeros,
      rollout: () => linearTrajectory([[...zeros]], [0], [0]),
    });
    const optimizer = createOptimizer({ name, weightDecay: 0 }, CONTEXT);
    const w = await descend(optimizer, start(), 0, 13, flat);
    expect(distance(w, start())).toBeLessThan(1e-6);
    await descend(optimizer, w, 13, 16);
    expect([...(await descend(optimizer, w, 16, 60, flat))].every(Number.isFinite)).toBe(true);
  });

  test('allocates nothing that grows with its steps', async () => {
    const gradient = start();
    const episode = { rewards: [1], logProbabilities: () => [0], score: () => gradient };
    const loss = { evaluate: async () => ({ value: 1, gradient }), hvp: async () => gradient, rollout: () => episode };
    const optimizer = make();
    const w = await descend(optimizer, start(), 0, 12, () => loss);
    const size = () =>
      Object.values(optimizer.state).flatMap((entry) => (typeof entry === 'number' ? 0 : [...(entry as Float32Array)]))
        .length;
    const before = size();
    const made = countArrays();
    await descend(optimizer, w, 12, 72, () => loss);
    expect(made()).toBe(0);
    expect(size()).toBe(before);
  });

  test('follows a schedule', async () => {
    const rates = ['lr', 'lrUpper', 'lrLower'].filter((key) => key in choice);
    const halved = Object.fromEntries(rates.map((key) => [key, Number(choice[key]) / 2]));
    const warming = await run({ schedule: { name: 'constant', warmupSteps: 2 } }, 1);
    expect(distance(warming, await run(halved, 1))).toBeLessThan(1e-7);
    expect(warming).not.toEqual(await run({}, 1));
  });

  test('takes clipping and weight decay', async () => {
    const clipped = await run({ clipGradient: 0.5 });
    const decayed = await run({ weightDecay: 0.5 });
    expect(clipped).not.toEqual(await run());
    expect(decayed).not.toEqual(await run());
    if (drawsItsOwn) return;
    const clip = (g: Float32Array) => g.map((value) => value * Math.min(1, 0.5 / Math.hypot(...g)));
    expect(distance(clipped, await run({}, 12, (t) => altered(t, clip)))).toBeLessThan(1e-5);
    if (ownDecay) return;
    const ridged = await run({}, 12, (t) => altered(t, (g, w) => g.map((value, i) => value + 0.5 * w[i]), 0.5));
    expect(distance(decayed, ridged)).toBeLessThan(1e-5);
  });
});
