import * as tf from '@tensorflow/tfjs';
import { createModel, registerObjective, resolveTask } from 'steelyard';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { rareRows, writeFederation } from './sites.js';
import { book, expectClose, papers } from './support.js';

const floats = (values) => Float32Array.from(values.flat());
const linear = (inputs: number, units = 1) =>
  createModel(tf.sequential({ layers: [tf.layers.dense({ inputShape: [inputs], units, useBias: false })] }), {
    engine: 'wasm',
  });

async function expectCase(model, choice, batch, w: number[], v: number[], expected) {
  const loss = model.loss(choice, batch);
  const { value, gradient } = await loss.evaluate(floats(w));
  expectClose(value, expected.value, 1e-4, 'value');
  expectClose(gradient, expected.gradient, 1e-4, 'gradient');
  if (expected.hvp) expectClose(await loss.hvp(floats(w), floats(v)), expected.hvp, 1e-4, 'product');
  model.dispose();
}

describe('model.loss on the wasm engine', () => {
  const { binary, ranking, contrastive } = book.data;

  test.each(book.objectives)("the book's $name", async ({ name, hyper, params0, v, full }) => {
    let batch = { inputs: floats(binary.x), labels: floats(binary.y), groups: binary.group };
    if (/ndcg|listwise/.test(name))
      batch = { inputs: floats(ranking.x), labels: floats(ranking.relevance), groups: ranking.query };
    if (name === 'sogclr') batch = { inputs: floats(contrastive.viewA), views: floats(contrastive.viewB) };
    await expectCase(await linear(4, name === 'sogclr' ? 3 : 1), { name, ...hyper }, batch, params0, v, full);
  });

  test.each(papers.cases.filter(({ method }) => method !== 'isogclr'))('$name', async ({ method, hyper, full }) => {
    const { x, y, target, user } = papers.data;
    const { stepSize, ...options } = hyper;
    const batch = { inputs: floats(x), labels: floats(hyper.loss === 'squared' ? target : y), groups: user };
    await expectCase(await linear(6), { name: method, ...options, lr: stepSize }, batch, full.w, full.v, full);
  });

  test('a batch or a w that cannot be used is refused by its cause', async () => {
    const model = await linear(1);
    const batch = { inputs: floats([1, 2]), labels: floats([0, 1]) };
    const evaluate = async (name, change = {}, w = [1]) =>
      model.loss(name, { ...batch, ...change }, {}).evaluate(floats(w));
    await expect(evaluate('auc', { labels: floats([0, 0]) })).rejects.toThrow(/no positive rows/);
    await expect(evaluate('auc', {}, [1, 2])).rejects.toThrow(/w has 2 values, but the model has 1/);
    await expect(evaluate('cvar', {}, [1, 2, 3])).rejects.toThrow(/may end in 1 numbers/);
    await expect(evaluate('group-dro', { groups: [0] })).rejects.toThrow(/2 rows but 1 groups/);
    await expect(evaluate('ap', { ids: [0, -1] })).rejects.toThrow(/whole numbers from 0/);
    await expect(evaluate('sogclr')).rejects.toThrow(/`views`/);
  });
});

describe('a task', () => {
  test.each([
    ['pauc-one-way-cvar', /not smooth.*"pauc-one-way".*"fedavg"/],
    ['pauc-two-way-cvar', /"pauc-two-way"/],
    ['ndcg-top-k', /the objective "ndcg"/],
    [{ name: 'auc', surrogate: 'hinge' }, /"squared-hinge"/],
    [{ name: 'cvar', smoothing: 0 }, /"smoothing" above 0/],
    [{ name: 'pap-at-k', surrogate: 'avg' }, /the surrogate "smooth"/],
  ])('with %j is refused under learned weights alone', (objective, message) => {
    const task = { objective, group: 'query' };
    for (const strategy of ['primal-dual', 'primal-dual-paper'])
      expect(() => resolveTask({ ...task, strategy })).toThrow(message);
    const resolved = resolveTask({ ...task, strategy: 'fedavg' });
    expect(resolveTask(resolved)).toEqual(resolved);
  });

  test.each([
    [{ objective: { name: 'auc', scope: 'score-pool' }, strategy: 'primal-dual-paper' }, /is pooled.*"local"/],
    [{ objective: { name: 'auc-margin', scope: 'pooled' }, strategy: 'primal-dual-paper' }, /is pooled/],
    [{ objective: 'ndcg' }, /each row's query.*--group/],
    [{ objective: 'sht-auc', model: 'mlp' }, /"linear"/],
    [{ objective: { name: 'isogclr', rho: 6 } }, /126 negatives/],
    [{ objective: { name: 'ap', surrogate: 'square' } }, /objective.surrogate/],
    [{ objective: { name: 'llpauc', maxTpr: 1 } }, /below 1/],
    [{ objective: 'ap', optimizer: 'ngn-m' }, /below 0/],
    [{ validationObjective: 'pauc-one-way-cvar' }, /is not smooth, as a validation objective must be.*"pauc-one-way"/],
    [{ validationObjective: 'squared-error' }, /same kind/],
  ])('%j is refused', (task, message) => {
    expect(() => resolveTask(task)).toThrow(message);
  });
});

test("a user's objective trains, also where threads were asked for", async () => {
  registerObjective({
    name: 'exponential',
    labels: 'classes',
    options: { steepness: { default: 1, above: 0 } },
    create: ({ steepness }) => ({
      risk: ({ z, batch }) =>
        z
          .times(batch.labels.map((label) => steepness * (1 - 2 * label)))
          .exp()
          .mean(),
    }),
  });
  const { task } = writeFederation(rareRows());
  const objective = { name: 'exponential', steepness: 0.5 };
  const summary = await simulate({ ...task, model: 'linear', rounds: 20, objective }, { workers: 2 });
  expect(summary.test.auc).toBeGreaterThan(0.9);
  expect(() => registerObjective({ name: 'bare', create: () => ({}) })).toThrow(/needs "labels"/);
});
