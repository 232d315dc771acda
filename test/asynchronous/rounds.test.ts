import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { Federation } from '../../server/federation/federation.js';
import type { Round } from '../../server/federation/round.js';
import { runRounds } from '../../server/federation/run-rounds.js';
import { createRunContext, readValidation } from '../../server/run/context.js';
import { Random } from '../../shared/math/random.js';
import { sum } from '../../shared/math/vectors.js';
import type { Work } from '../../shared/round/work.js';
import { registerStrategy } from '../../shared/strategies/register.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { replyTo, sites } from '../coordinator/harness.js';

const base = { ...sites.task, test: undefined, model: 'linear', batchSize: 8, earlyStopping: false } as const;
const context = await createRunContext(resolveTask(base), await readValidation(resolveTask(base)));

async function federationOf(ids: readonly string[], task: TaskInput) {
  const federation = await Federation.create({ ...context, task: resolveTask({ ...base, ...task }) });
  federation.admit(ids);
  return federation;
}

test('under any schedule every accepted reply counts once, first come first, and its work never changes', async () => {
  const ids = ['a', 'b', 'c', 'd', 'e', '__proto__', 'g'];
  const schedules = fc.record({
    seed: fc.nat(),
    buffer: fc.integer({ min: 1, max: 4 }),
    size: fc.integer({ min: 4, max: 9 }),
    strategy: fc.constantFrom('primal-dual', 'fedavg'),
  });
  const seen = { stale: 0, queued: 0, dropped: 0 };
  await fc.assert(
    fc.asyncProperty(schedules, async ({ seed, strategy, ...participation }) => {
      const random = new Random(seed, 'schedule');
      const federation = await federationOf(ids, { strategy, participation, rounds: 10, evaluateEvery: 10 });
      const given: { id: string; work: Work; copy: Float32Array }[] = [];
      let accepted: { id: string; work: Work }[] = [];
      const counted: string[] = [];
      let current: Round;
      const act = () => {
        // Mostly a client at work, and otherwise any work that was ever given.
        const awaited = given.filter(({ id, work }) => current.awaits(id) && current.work.get(id) === work);
        const from = awaited.length > 0 && random.uniform() < 0.7 ? awaited : given;
        const { id, work, copy } = from[random.below(from.length)];
        expect(work.weights).toEqual(copy);
        const trouble = random.uniform();
        if (trouble < 0.05) current.exclude(id, 'absent', 'it left');
        else if (trouble < 0.1) current.stopWaiting('late', current.number - 2);
        else if (trouble < 0.15) current.receive(id, work.round, { declined: 'busy' });
        else if (current.receive(id, work.round, { reply: replyTo(work, id) }).kind === 'counted')
          accepted.push({ id, work: current.workOf(id) });
      };
      await runRounds(
        federation,
        {
          async beforeRound() {
            if (federation.state.round !== 5) return;
            federation.remove('a');
            seen.dropped += accepted.filter(({ id }) => id === 'a').length;
            accepted = accepted.filter(({ id }) => id !== 'a');
          },
          isAvailable: () => true,
          async collect(round) {
            current = round;
            expect(round.work.size).toBe(Math.min(participation.size, federation.members.size));
            for (const [id, work] of round.work)
              if (work.round === round.number) given.push({ id, work, copy: work.weights.slice() });
            while (!round.settled) act();
          },
          onMissedQuorum: async () => {},
        },
        (record, round) => {
          const first = accepted.splice(0, participation.buffer);
          expect([...round.replies().keys()]).toEqual(first.map(({ id }) => id).sort());
          counted.push(...first.map(({ id, work }) => `${id} ${work.round}`));
          seen.stale += Number(record.staleness);
          while (random.uniform() < 0.7) act();
          seen.queued += accepted.length;
        },
      );
      expect(new Set(counted).size).toBe(counted.length);
      for (const { id, rounds } of federation.members.values())
        expect(rounds).toBe(counted.filter((key) => key.startsWith(`${id} `)).length);
    }),
    { seed: 1, numRuns: 200 },
  );
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(10);
});

test("a waiting reply's vectors are released when its sender is removed", async () => {
  const federation = await federationOf(['a', 'b'], { strategy: 'fedavg', participation: { buffer: 1 } });
  const open = () => federation.request(federation.sample(0, () => true));
  const round = open();
  const released: string[] = [];
  for (const [id, work] of round.work) {
    const heldVectors = { squares: new Map(), read: () => undefined, release: () => released.push(id) };
    round.receive(id, 1, { reply: { ...replyTo(work), heldVectors } });
  }
  await federation.aggregate(round);
  federation.remove('b');
  expect(open().counted).toBe(0);
  expect(released).toEqual(['b']);
});

/** Client i takes `times[i]` for any work, and its move is 1 in weight i alone. */
async function runAtSpeeds(times: readonly number[], task: TaskInput, onWork = (_client: number, _work: Work) => {}) {
  const ids = times.map((_, i) => String(i));
  const federation = await federationOf(ids, { evaluateEvery: 1000, averaging: 0, ...task });
  const start = federation.state.weights.slice();
  const due = new Map<string, number>();
  let now = 0;
  const collect = async (round: Round) => {
    for (const [id, work] of round.work) {
      if (work.round < round.number) continue;
      due.set(id, now + times[Number(id)]);
      onWork(Number(id), work);
    }
    for (const [id, time] of [...due].sort((a, b) => a[1] - b[1])) {
      if (round.settled) break;
      const work = round.workOf(id);
      const move = work.weights.map((_, k) => (k === Number(id) ? 1e-3 : 0));
      const parts = Object.fromEntries(work.parts.map((part) => [part, move]));
      round.receive(id, work.round, { reply: { rows: 10, loss: 1, ...parts } });
      due.delete(id);
      now = time;
    }
  };
  await runRounds(federation, { isAvailable: () => true, collect, onMissedQuorum: async () => {} }, () => {});
  const moved = times.map((_, k) => start[k] - federation.state.weights[k]);
  return {
    replies: federation.members.select(ids).map(({ rounds }) => rounds),
    shares: moved.map((length) => length / sum(moved)),
  };
}

describe('the share of the training', () => {
  const task = { strategy: 'fedavg', rounds: 600 };

  test.each([
    { buffer: 1, size: 6 },
    { buffer: 2, size: 6 },
    { buffer: 1, size: 4 },
  ])('is about equal for fast and slow clients, with %o', async (participation) => {
    const { replies, shares } = await runAtSpeeds([1, 1.1, 2.3, 2.5, 2.9, 3.1], { ...task, participation });
    expect(replies[0]).toBeGreaterThan(1.8 * replies[5]);
    for (const share of shares) expect(share * 6).toBeCloseTo(1, 0.6);
  });

  test('is less for a client whose replies are very stale', async () => {
    const { replies, shares } = await runAtSpeeds([1, 1.1, 1.2, 50], { ...task, participation: { buffer: 1 } });
    expect(shares[3]).toBeLessThan(shares[0] / 10);
    expect(shares[3] / replies[3]).toBeLessThan((3 * shares[0]) / replies[0]);
  });
});

test('a client that answers every third round is asked for a product at every third turn', async () => {
  const products = [0, 0, 0];
  const task = { strategy: { name: 'primal-dual', productEvery: 3, tolerance: 1e6 }, participation: { buffer: 1 } };
  const { replies } = await runAtSpeeds([1, 1, 1], { ...task, rounds: 27 }, (client, { parts }) => {
    products[client] += Number(parts.includes('product'));
  });
  expect(replies).toEqual([9, 9, 9]);
  expect(products).toEqual([3, 3, 3]);
});

test('a sound reply for the untrained model is not blamed for its loss', async () => {
  const federation = await federationOf(['fast', 'slow'], { participation: { buffer: 1 }, rounds: 30, batchSize: 90 });
  const trainer = new Trainer(context.network, { ...context.briefing.task, batchSize: 90 });
  const losses: number[] = [];
  const collect = async (round: Round) => {
    const id = round.number < 30 ? 'fast' : 'slow';
    const { outcome } = await trainer.train({ id, data: context.validation }, round.workOf(id));
    if ('reply' in outcome) losses.push(outcome.reply.loss);
    round.receive(id, round.workOf(id).round, outcome);
  };
  await runRounds(federation, { isAvailable: () => true, collect, onMissedQuorum: async () => {} }, () => {});
  expect(losses[29] - losses[28]).toBeGreaterThan(0.5);
  const slow = federation.members.get('slow');
  expect(slow?.stats.excessLoss).toBeLessThan(0.05);
  expect(slow?.stats.reputation).toBeGreaterThanOrEqual(1);
  expect(slow?.labelWeights).toBeUndefined();
});

describe('a buffer is refused', () => {
  const server = () => ({ request: () => undefined, aggregate: async () => {} });
  registerStrategy({ name: 'undeclared', server });
  registerStrategy({ name: 'declared', server, takesStaleReplies: true });
  const budget = { epsilon: 2, delta: 1e-5 };

  test.each<[TaskInput, RegExp]>([
    [{ secureAggregation: true }, /"secureAggregation": clients mask/],
    [{ privacy: { unit: 'client', ...budget } }, /privacy for each client/],
    [{ privacy: { unit: 'row', ...budget } }, /no loss or gradient/],
    [{ strategy: 'scaffold' }, /"scaffold", which needs all of a round's replies to be for one model/],
    [{ strategy: 'median' }, /one model/],
    [{ strategy: 'undeclared' }, /does not declare "takesStaleReplies"/],
    [{ strategy: 'fedavg', objective: { name: 'auc', scope: 'score-pool' } }, /a pooled objective/],
    [{ participation: { fraction: 0.5 } }, /"fraction".*Use "size"/],
    [{ participation: { overSelection: 0.3 } }, /"overSelection"/],
    [{ participation: { size: 3 } }, /a "size" of 3/],
    [{ participation: { quorum: 5 } }, /a "quorum" of 5/],
  ])('with %j', (task, reason) => {
    const resolve = () => resolveTask({ ...task, participation: { ...task.participation, buffer: 4 } });
    expect(resolve).toThrow(/participation\.buffer"? cannot go with/);
    expect(resolve).toThrow(reason);
  });

  test('but not with a strategy that declares it, nor with private rows under fedavg', () => {
    for (const task of [{ strategy: 'declared' }, { strategy: 'fedavg', privacy: { unit: 'row', ...budget } }])
      expect(resolveTask({ ...task, participation: { buffer: 4 } }).participation.buffer).toBe(4);
  });
});
