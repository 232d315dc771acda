import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { Federation } from '../../server/federation/federation.js';
import { runRounds } from '../../server/federation/run-rounds.js';
import { createRunContext } from '../../server/run/context.js';
import { tableFrom } from '../../shared/data/index.js';
import { Random } from '../../shared/math/random.js';
import { norm, sum } from '../../shared/math/vectors.js';
import { mapVectors, type Reply, type Work } from '../../shared/round/work.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { relativeError } from '../support/close.js';
import { inner, leastSquares, solve } from '../support/regression.js';

const CLASSES = 3;
const FEATURES = 5;

/** Overlapping Gaussian clusters. Half of the rows are of the `favourite` class, if there is one. */
function draw(id: string, rows: number, favourite?: number) {
  const random = new Random('clusters', id);
  const y = Array.from({ length: rows }, (_, row) =>
    favourite !== undefined && random.uniform() < 0.5 ? favourite % CLASSES : row % CLASSES,
  );
  return {
    y,
    x: y.map((label) => Array.from({ length: FEATURES }, (_, k) => random.normal() + (k === label ? 2 : 0))),
  };
}

interface Behaviour {
  flips?: (site: number, round: number) => boolean;
  tamper?: (reply: Reply, site: number, work: Work) => Reply;
}

async function federate(sites: number, settings: TaskInput = {}, { flips, tamper }: Behaviour = {}) {
  const task = resolveTask({
    model: 'linear',
    label: 'y',
    scaling: 'none',
    rounds: 80,
    localSteps: 5,
    batchSize: 32,
    ...settings,
  });
  const { x, y } = draw('validation', 90);
  const rows = x.map(([a, b, c, d, e], row) => ({ a, b, c, d, e, y: y[row] }));
  const context = await createRunContext(task, await tableFrom(rows, 'validation'));
  const federation = await Federation.create(context);
  federation.admit(Array.from({ length: sites }, (_, site) => String(site)));
  const trainer = new Trainer(context.network, context.briefing.task);
  const asked: Map<string, Work>[] = [];
  const weights: number[][] = [];
  await runRounds(
    federation,
    {
      isAvailable: () => true,
      async collect(round) {
        asked.push(new Map(round.work));
        for (const [id, work] of round.work) {
          const site = Number(id);
          const own = draw(id, 60, site);
          const shift = flips?.(site, round.number) ? 1 : 0;
          const labels = Float32Array.from(own.y, (label) => (label + shift) % CLASSES);
          const data = { rows: 60, inputs: Float32Array.from(own.x.flat()), labels };
          const { outcome } = await trainer.train({ id, data }, work);
          if (!('reply' in outcome)) throw new Error(outcome.declined);
          round.receive(id, round.number, { reply: tamper?.(outcome.reply, site, work) ?? outcome.reply });
        }
      },
      onMissedQuorum: () => Promise.reject(new Error('fell short')),
    },
    () => weights.push(federation.members.reported().map(({ weight }) => weight)),
  );
  return { federation, asked, weights, last: weights[weights.length - 1], model: federation.state.weights };
}

const times = (vector: Float32Array | undefined, factor: number) => vector?.map((value) => value * factor);

test.each([
  [10, 4],
  [10, 7],
  [4, 1],
  [2, 1],
])('of %i sites, the %i with flipped labels lose all weight and then send gradients alone', async (sites, bad) => {
  const { last, asked } = await federate(sites, {}, { flips: (site) => site < bad });
  expect(sum(last.slice(0, bad))).toBe(0);
  expect(Math.min(...last.slice(bad))).toBeGreaterThan(0);
  expect(asked.at(-1)?.get('0')?.parts).toEqual(['gradient']);
  expect(asked.at(-1)?.get('0')?.dual).toBeUndefined();
});

test('while every site is trusted, a round is a round of fedavg', async () => {
  const learned = await federate(8, { rounds: 3 });
  const plain = await federate(8, { rounds: 3, strategy: 'fedavg' });
  expect(learned.last).toEqual(plain.last);
  expect(relativeError(learned.model, plain.model)).toBeLessThan(1e-6);
});

test('with no bad site nearly all keep their full share, and the model is as good as that of fedavg', async () => {
  const learned = await federate(8);
  const plain = await federate(8, { strategy: 'fedavg' });
  const lossOf = async ({ federation }: typeof plain) => Number((await federation.metrics('validation'))?.loss);
  expect(learned.last.filter((weight) => weight >= 1 / 8).length).toBeGreaterThanOrEqual(7);
  expect(await lossOf(learned)).toBeLessThan(1.01 * (await lossOf(plain)));
});

test('a site that goes bad loses its weight, and one that mends earns it back', async () => {
  const flips = (site: number, round: number) => (site === 0 ? round > 60 : site === 1 && round <= 60);
  const strategy = { name: 'primal-dual', labelWeights: false };
  const { weights, last } = await federate(6, { rounds: 120, strategy }, { flips });
  expect(weights[59].slice(0, 2)).toEqual([0.2, 0]);
  expect(last.slice(0, 2)).toEqual([0, 0.2]);
  // One of its labels has so few rows that it may dip by chance.
  const byLabel = await federate(6, { rounds: 120 }, { flips });
  expect(byLabel.last[0]).toBe(0);
  expect(byLabel.last[1]).toBeGreaterThan(0.18);
});

test('a site that negates every vector never regains weight, and is told of the sign', async () => {
  const tamper = (reply: Reply, site: number) =>
    site === 0 ? mapVectors(reply, (vector) => vector.map((x) => -x)) : reply;
  // So tolerant that the scores alone would keep it.
  const strategy = { name: 'primal-dual', tolerance: 100 };
  const { weights, federation } = await federate(6, { strategy }, { tamper });
  expect(Math.max(...weights.slice(30).map(([first]) => first))).toBe(0);
  expect(federation.members.reported().map(({ suspectUpdates }) => suspectUpdates)).toEqual(['reversed', ...Array(5)]);
});

test('a site whose cosine dips below 0 is not told of the sign while it has full trust', async () => {
  const tamper = (reply: Reply, site: number, { round }: Work) =>
    site === 0 && round > 58 ? { ...reply, move: times(reply.gradient, -0.01) } : reply;
  const { federation } = await federate(6, { rounds: 62 }, { tamper });
  const { stats, suspectUpdates } = federation.members.get('0');
  expect([stats.cosine < 0, stats.reputation > 1, suspectUpdates]).toEqual([true, true, undefined]);
});

test('a site whose products stop curving downward earns its weight back', async () => {
  const tamper = (reply: Reply, site: number, { round }: Work) =>
    site === 0 && round < 30 && reply.product ? { ...reply, product: times(reply.product, -1) } : reply;
  const { weights, last } = await federate(6, {}, { tamper });
  expect(weights[28][0]).toBe(0);
  expect(last[0]).toBeGreaterThan(0.15);
});

test('a site with a handful of rows is not blamed for long moves', async () => {
  const tamper = (reply: Reply, site: number) =>
    site < 2 ? { ...reply, rows: site === 0 ? 2 : 60, move: times(reply.move, 50) } : reply;
  const { federation } = await federate(6, { rounds: 5 }, { tamper });
  expect(['0', '1'].map((id) => federation.members.get(id)?.suspectUpdates)).toEqual([undefined, 'oversized']);
});

test('scores alone find flipped labels when every site claims the same loss', async () => {
  const tamper = (reply: Reply) => ({ ...reply, loss: 1 });
  const { last } = await federate(10, {}, { flips: (site) => site < 4, tamper });
  expect(sum(last.slice(0, 4))).toBe(0);
});

test('products every fifth round are enough', async () => {
  const strategy = { name: 'primal-dual', productEvery: 5 };
  const { last, asked } = await federate(10, { strategy }, { flips: (site) => site < 4 });
  expect(sum(last.slice(0, 4))).toBe(0);
  expect(asked.filter((work) => work.get('9')?.parts.includes('product'))).toHaveLength(16);
});

test('a forged score and loss do not carry a harmful move into the model', async () => {
  let dual = new Float32Array(CLASSES * (FEATURES + 1));
  const tamper = (reply: Reply, site: number, work: Work) => {
    dual = work.dual?.slice() ?? dual;
    return site < 2 ? { ...reply, loss: 0.4, gradient: times(dual, -100) } : reply;
  };
  const { weights } = await federate(5, {}, { flips: (site) => site < 2, tamper });
  expect(Math.max(...weights.slice(20).map(([a, b]) => a + b))).toBe(0);
});

test.each([2, 4])('among %i sites, a huge move and row count buy a bounded step and weight', async (sites) => {
  const tamper = (reply: Reply, site: number) =>
    site === 0 ? { ...reply, rows: 1e8, move: times(reply.move, 1e6) } : reply;
  const start = (await federate(sites, { rounds: 1, optimizer: { name: 'sgd', lr: 1e-12 } })).model;
  const stride = ({ model }: { model: Float32Array }) => norm(model.map((value, i) => value - start[i]));
  const attacked = await federate(sites, { rounds: 1 }, { tamper });
  expect(attacked.last[0]).toBeCloseTo(4 / (sites + 3), 12);
  expect(stride(attacked)).toBeLessThan(4 * stride(await federate(sites, { rounds: 1 })));
});

test('a newcomer starts where the worst member is, and must earn its weight', async () => {
  const { federation } = await federate(4, {}, { flips: (site) => site === 0 });
  federation.admit(['9']);
  const members = federation.members.select(federation.members.ids());
  expect(members[4].weight).toBe(0);
  expect(members[4].stats.reputation).toBe(members[0].stats.reputation);
});

test('the dual solves its damped linear system on a quadratic problem', async () => {
  const strategy = { name: 'primal-dual', damping: 0, tolerance: 100, dualLr: 0.3, productEvery: 1, scoringBits: 32 };
  const { federation, run, validation, clients } = await leastSquares(['a'], { strategy, rounds: 300 });
  await run();
  const { weights, strategy: state } = federation.state;
  const both = validation.H.map((row, i) => row.map((value, j) => value + clients[0].H[i][j]));
  const expected = solve(both, validation.gradient(weights)).map((value) => -value);
  expect(inner(expected, expected)).toBeGreaterThan(1e-3);
  expect(relativeError(state.dual as Float32Array, expected)).toBeLessThan(1e-3);
});

test('whatever one site claims, the weights stay on the simplex and the state stays finite', async () => {
  const factor = fc.constantFrom(0, -1, 1, 1e-20, 1e20, -1e20);
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 3, max: 4 }), factor, factor, factor, factor, async (sites, f, g, h, m) => {
      const tamper = (reply: Reply, site: number) =>
        site > 0
          ? reply
          : {
              rows: reply.rows,
              loss: reply.loss * f,
              gradient: times(reply.gradient, g),
              product: times(reply.product, h),
              move: times(reply.move, m),
            };
      const { weights, federation } = await federate(sites, { rounds: 12, localSteps: 2 }, { tamper });
      for (const x of weights) {
        expect(sum(x)).toBeCloseTo(1, 12);
        expect(Math.min(...x)).toBeGreaterThanOrEqual(0);
      }
      expect(JSON.stringify(federation.state)).not.toContain('null');
    }),
    { seed: 1, numRuns: 20 },
  );
});
