import { readFileSync } from 'node:fs';
import { simulate } from 'steelyard/simulate';
import { expect, test, vi } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { Federation } from '../../server/federation/federation.js';
import { runRounds } from '../../server/federation/run-rounds.js';
import { createRunContext } from '../../server/run/context.js';
import { tableFrom } from '../../shared/data/index.js';
import { norm, sum } from '../../shared/math/vectors.js';
import { resolveTask } from '../../shared/task/task.js';
import { rareRows, writeFederation } from '../objectives/sites.js';
import { relativeError } from '../support/close.js';

const book = JSON.parse(readFileSync(new URL('./penalty-vectors.json', import.meta.url), 'utf8'));
const gap = book.second.map((value, k) => book.penalty * (value - book.first[k]));
const dataOf = ({ x, y }) => ({ rows: y.length, inputs: Float32Array.from(x.flat()), labels: Float32Array.from(y) });

async function contextOf(settings) {
  const task = resolveTask({ model: 'linear', label: 'y', scaling: 'none', localSteps: 1, ...settings });
  const rows = book.validation.x.map(([a, b, c], row) => ({ a, b, c, y: book.validation.y[row] }));
  return createRunContext(task, await tableFrom(rows, 'validation'));
}

test("both models and the clients' slopes converge to PyTorch's, without any second derivative", async () => {
  const unbounded = { tolerance: 1e6, moveCap: 1e6, damping: 1e-9, classMix: 'clients' };
  const context = await contextOf({
    optimizer: { name: 'sgd', lr: 0.5 },
    strategy: { name: 'penalty', penalty: book.penalty, productEvery: 1, scoringBits: 32, ...unbounded },
    rounds: 150,
    earlyStopping: false,
  });
  const hvp = vi.spyOn(context.network, 'hvp');
  const federation = await Federation.create(context);
  federation.admit(['0', '1', '2']);
  const trainer = new Trainer(context.network, context.briefing.task);
  const [slopes, labelSlopes] = [[], []];
  const transport = {
    isAvailable: () => true,
    onMissedQuorum: () => Promise.reject(new Error('No quorum')),
    async collect(round) {
      for (const [id, work] of round.work) {
        const { outcome } = await trainer.train({ id, data: dataOf(book.clients[id]) }, work);
        slopes[id] = outcome.reply.slope;
        labelSlopes[id] = sum(outcome.reply.labelStatistics?.score ?? []) / 16;
        round.receive(id, round.number, outcome);
      }
    },
  };
  await runRounds(federation, transport, () => {});

  expect(relativeError(federation.state.weights, book.first)).toBeLessThan(1e-4);
  expect(relativeError(federation.state.strategy.dual, gap)).toBeLessThan(1e-4);
  expect(relativeError(slopes, book.slopes)).toBeLessThan(1e-4);
  expect(relativeError(labelSlopes, book.slopes)).toBeLessThan(0.02);
  expect(hvp).not.toHaveBeenCalled();
});

test("a client's differences see the kinks of a hinge", async () => {
  const objective = { name: 'auc', surrogate: 'hinge', scores: 'raw', margin: 1, l2: 0 };
  const { network, briefing } = await contextOf({ objective, strategy: 'penalty' });
  const [weights, dual] = [book.first, gap].map((vector) => Float32Array.from(vector, (value) => 3 * value));
  const work = { round: 100, weights, dual, penalty: book.penalty, parts: ['product', 'slope'] };
  const client = { id: 'a', data: dataOf(book.clients[0]) };
  const { reply } = (await new Trainer(network, briefing.task).train(client, work)).outcome;
  expect(norm(book.hinge.product)).toBeGreaterThan(0.1);
  expect(relativeError(reply.product, book.hinge.product)).toBeLessThan(1e-4);
  expect(reply.slope).toBeCloseTo(book.hinge.slope, 4);
});

test.each([{ name: 'auc', surrogate: 'hinge' }, 'pauc-one-way-cvar'])(
  'under %j, which has kinks, a mislabelled site loses its weight',
  async (objective) => {
    const { task } = writeFederation(
      (random, file) => rareRows()(random, file).map((row) => (file === 0 ? { ...row, y: 1 - row.y } : row)),
      4,
    );
    const { clients, test } = await simulate({ ...task, model: 'linear', objective, strategy: 'penalty', rounds: 30 });
    expect(clients.map(({ weight }) => Math.round(3 * weight))).toEqual([0, 1, 1, 1]);
    expect(clients[0].weight).toBe(0);
    expect(test.auc).toBeGreaterThan(0.9);
  },
);

test.each([
  [{ secureAggregation: true }, /"penalty", which has each client report on a second model/],
  [{ privacy: { unit: 'row', epsilon: 3, delta: 1e-5 } }, /does not cover the strategy "penalty"/],
  [{ participation: { buffer: 2 } }, /"penalty", which needs all of a round's replies/],
])('it is refused with %j', (settings, message) => {
  expect(() => resolveTask({ strategy: 'penalty', ...settings })).toThrow(message);
});
