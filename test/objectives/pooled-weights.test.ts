import { join } from 'steelyard/client';
import { simulate } from 'steelyard/simulate';
import { describe, expect, test } from 'vitest';
import { createObjective } from '../../shared/objectives/index.js';
import { rowWeightOf } from '../../shared/objectives/parts/class-balance.js';
import { coordinate, TOKEN } from '../coordinator/harness.js';
import { features, times, writeFederation } from './sites.js';

const POOLED = [
  { name: 'auc-margin', scope: 'pooled' },
  { name: 'auc', scope: 'score-pool', poolSize: 32 },
  { name: 'pauc-one-way', scope: 'score-pool', poolSize: 32 },
];

describe('where every site has one class, and the last calls its negatives positive', () => {
  const truths = [1, 1, 0, 0, 0, 0, 0];
  const { task, files } = writeFederation(
    (random, file) =>
      times(truths[file] === 1 ? 40 : 120, (row) => {
        const truth = truths[file] ?? Number(row % 4 === 0);
        return { ...features(random, 1.5 * truth), y: file === 6 ? 1 : truth };
      }),
    truths.length,
  );
  const settings = { ...task, model: 'linear', rounds: 40, batchSize: 24, earlyStopping: false };

  test.each([...POOLED.map((objective) => [objective, 'primal-dual']), [POOLED[0], 'penalty']])(
    '%j under %s drops that site alone, and gives each class half of the weight',
    async (objective, strategy) => {
      const { clients, test } = await simulate({ ...settings, objective, strategy });
      const weights = clients.map(({ weight }) => weight);
      expect(weights[6]).toBe(0);
      expect(Math.min(...weights.slice(0, 6))).toBeGreaterThan(0.1);
      expect(weights[0] + weights[1]).toBeCloseTo(0.5, 1);
      expect(test.auc).toBeGreaterThan(0.9);
    },
  );

  test.each([
    [POOLED[1], 'primal-dual'],
    [POOLED[0], 'penalty'],
  ])('%j under %s gives the same weights over sockets', async (objective, strategy) => {
    const short = { ...settings, objective, strategy, rounds: 12 };
    const { url, finished } = await coordinate({ ...short, simulation: undefined }, { minClients: files.length });
    await Promise.all(files.map((path) => join({ url, token: TOKEN, data: { path }, state: false, worker: false })));
    const weightsOf = ({ clients }) => clients.map(({ weight }) => weight);
    expect(weightsOf(await finished)).toEqual(weightsOf(await simulate(short)));
  });
});

test.each(POOLED.slice(0, 2))(
  'under $name, sound sites keep their weight while long steps shift all scores',
  async (objective) => {
    const { task } = writeFederation(
      (random, file) =>
        times(file < 3 ? 30 : 300, (row) => {
          const y = Number(typeof file === 'number' ? file < 3 : row % 15 === 0);
          return { ...features(random, 0.4 * y), y };
        }),
      10,
    );
    const settings = { model: { name: 'mlp', hidden: [16] }, optimizer: { name: 'sgd', lr: 1.5 }, rounds: 20 };
    const { clients } = await simulate({ ...task, ...settings, objective });
    expect(clients.map(({ weight }) => weight)).toEqual(times(10, (site) => expect.closeTo(site < 3 ? 1 / 6 : 1 / 14)));
  },
);

test('a client without weight adds nothing to the pool', () => {
  const scalars = (...values) => ({ scalars: Float32Array.from(values) });
  const scores = (positive, negative) => ({
    positives: Float32Array.of(positive),
    negatives: Float32Array.of(negative),
    counts: Float32Array.of(2, 8),
  });
  for (const [choice, sound, wrong] of [
    [POOLED[0], scalars(0.8, 0.2, 1, 0.2), scalars(0.1, 0.9, 3, 1)],
    [POOLED[1], scores(0.9, 0.1), scores(0.2, 0.7)],
  ]) {
    const { merge } = createObjective(choice).pooling;
    const trusted = { rows: 10, weight: 1, pool: sound };
    expect(merge([trusted, { rows: 10, weight: 0, pool: wrong }])).toEqual(merge([trusted]));
    expect(merge([trusted, { rows: 10, weight: 0.5, pool: wrong }])).not.toEqual(merge([trusted]));
    expect(merge([{ rows: 10, pool: sound }]).balanced).toBeUndefined();
  }
});

test('a claim that cannot be true changes neither the pool nor the weight of its rows', () => {
  const { merge } = createObjective(POOLED[0]).pooling;
  const claim = (a) => ({ rows: 10, pool: { scalars: Float32Array.of(a, 0.2, 1, 0.2) } });
  expect(merge([claim(0.8), claim(1e30)])).toEqual(merge([claim(0.8)]));
  for (const values of [[], [0], [-2], [Number.NaN], [Infinity]])
    expect(rowWeightOf({ rowWeight: Float32Array.from(values) })).toBe(1);
});
