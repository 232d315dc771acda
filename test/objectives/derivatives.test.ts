import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Random } from '../../shared/math/random.js';
import { createObjective, objectives } from '../../shared/objectives/index.js';
import { batchOf, book, datasetOf, exact, expectClose, linearNetwork, lossOf } from './support.js';

const { x, y, group } = book.data.binary;

const VARIANTS = [
  // test/language holds dft and disco to PyTorch's derivatives.
  ...objectives.all().flatMap(({ name }) => (['own', 'dft', 'disco'].includes(name) ? [] : [{ name }])),
  { name: 'kl-dro', loss: 'squared', l2: 0.1 },
  { name: 'drrho', risk: 'cvar', smoothing: 0.5 },
  { name: 'group-dro', tracker: 'msvr', gamma: 0.3, smoothing: 0.5 },
  { name: 'group-dro', tracker: 'alexr-dual' },
  { name: 'auc-margin', scores: 'sigmoid' },
  { name: 'ap', scores: 'sigmoid', tracker: 'storm', gamma: 0.1 },
  { name: 'ndcg', tracker: 'alexr', reweight: true },
  { name: 'ndcg-top-k', topK: 2 },
  { name: 'roap', adaptive: true, jacobianRate: 0.5 },
  { name: 'scent', loss: 'logistic' },
  { name: 'zero-forgetting', protect: [1, 2], smoothing: 0.5 },
  { name: 'roc-fairness', tolerance: 0.01, smoothing: 0.5 },
  { name: 'mil-pooling', pooling: 'attention' },
].map((choice) => ({ choice, title: JSON.stringify(choice) }));

function sceneOf(choice, seed: number, size = 0.4) {
  const random = new Random(seed);
  const { outputs = 1, manyClasses } = createObjective(choice).needs ?? {};
  const width = manyClasses ? 3 : Math.min(3, outputs);
  const vector = (length: number, scale = 1) => Array.from({ length }, () => scale * random.normal());
  const groups = choice.name === 'roc-fairness' ? group.map((k) => k % 2) : group;
  const data = datasetOf(x, y, groups);
  const extras = {
    views: exact(x.flat().map((value) => value + random.normal())),
    reference: exact(vector(4 * width, 0.4)),
  };
  return { network: linearNetwork(4, width), data, extras, w: vector(4 * width, size), v: vector(4 * width) };
}

describe.each(VARIANTS)('$title', ({ choice }) => {
  test('its gradient and product are the derivatives of its value', () =>
    fc.assert(
      fc.asyncProperty(fc.nat(), async (seed) => {
        const { network, data, extras, w, v } = sceneOf(choice, seed);
        const loss = lossOf(network, choice, { ...data, ...extras });
        const step = 1e-6;
        const [behind, here, ahead] = await Promise.all(
          [-step, 0, step].map((t) => loss.evaluate(w.map((weight, i) => weight + t * v[i]))),
        );
        const slope = here.gradient.reduce((total, entry, i) => total + entry * v[i], 0);
        expectClose(slope, (ahead.value - behind.value) / (2 * step), 1e-6, 'slope');
        const differences = ahead.gradient.map((entry, i) => (entry - behind.gradient[i]) / (2 * step));
        expectClose(await loss.hvp(w, v), differences, 1e-5, 'product');
      }),
      { seed: 3, numRuns: 2, endOnFailure: true },
    ));

  test.each([1e-9, 1, 1e4])('stays finite with weights of size %d and tiny temperatures', async (size) => {
    const { options, nonNegative } = objectives.get(choice.name);
    const cold = ['temperature', 'outerTemperature', 'minTemperature', 'tauMin', 'tauInit'].filter(
      (key) => key in options,
    );
    const chosen = { ...choice, ...Object.fromEntries(cold.map((key) => [key, 1e-4])) };
    const state = {};
    for (const round of [1, 2, 5]) {
      const { network, data, extras, w, v } = sceneOf(choice, round, size);
      const batch = { ...batchOf(data, [...y.keys()]), ...extras, round };
      const [tracked, stateless] = [lossOf(network, chosen, batch, state), lossOf(network, chosen, batch)];
      for (const { value, gradient, direction = [] } of [await tracked.evaluate(w), await stateless.evaluate(w)]) {
        expect([value, ...gradient, ...direction].map(Math.fround).filter((entry) => !Number.isFinite(entry))).toEqual(
          [],
        );
        if (nonNegative) expect(value).toBeGreaterThanOrEqual(0);
      }
      expect([...(await stateless.hvp(w, v))].map(Math.fround).every(Number.isFinite)).toBe(true);
      tracked.commit();
    }
  });

  test('only a commit changes its state, and only once', async () => {
    const { network, data, extras, w, v } = sceneOf(choice, 0);
    const state = {};
    const loss = lossOf(network, choice, { ...data, ...extras }, state);
    await loss.evaluate(w);
    await loss.evaluate(v);
    await loss.hvp(w, v);
    expect(state).toEqual({});
    loss.commit();
    loss.commit();
    const plain = {};
    const once = lossOf(network, choice, { ...data, ...extras }, plain);
    await once.evaluate(w);
    once.commit();
    expect(state).toEqual(plain);
  });
});
