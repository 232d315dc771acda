import { expect, test } from 'vitest';
import { Trainer } from '../../client-sdk/training/trainer.js';
import { Federation } from '../../server/federation/federation.js';
import { runRounds } from '../../server/federation/run-rounds.js';
import { createRunContext } from '../../server/run/context.js';
import { encodeTable, tableFrom } from '../../shared/data/index.js';
import { Random } from '../../shared/math/random.js';
import { resolveTask } from '../../shared/task/task.js';

type Sites = Record<string, number[]>;

/** Gaussian classes on a ring. Each site has some of them, and one whose id starts with "bad" names the next class. */
async function onRing({
  classes = 4,
  radius = 3,
  rows = 200,
  rounds = 120,
  seed = 0,
  sites = {} as Sites,
  late = {} as Sites,
}) {
  const table = (id: string, length: number, own: number[]) => {
    const random = new Random(seed, id);
    const row = (_: unknown, i: number) => {
      const k = own[i % own.length];
      const [a, b] = [Math.cos, Math.sin].map((f) => random.normal() + radius * f((2 * Math.PI * k) / classes));
      return { a, b, y: `k${(k + Number(id.startsWith('bad'))) % classes}` };
    };
    return tableFrom(Array.from({ length }, row), id);
  };
  const all = [...Array(classes).keys()];
  const task = resolveTask({ label: 'y', rounds, seed, evaluateEvery: 1000, model: { name: 'mlp', hidden: [32] } });
  const context = await createRunContext(task, await table('v', 200, all));
  const encoded = async (...given: Parameters<typeof table>) =>
    encodeTable(await table(...given), context.briefing.encoding).data;
  const data = new Map();
  for (const [id, own] of Object.entries({ ...sites, ...late })) data.set(id, await encoded(id, rows, own));
  const federation = await Federation.create({ ...context, test: await encoded('t', 400, all) });
  const trainer = new Trainer(context.network, context.briefing.task);
  await runRounds(
    federation,
    {
      beforeRound: async () => federation.admit(Object.keys(federation.state.round < 60 ? sites : late)),
      isAvailable: () => true,
      async collect(round) {
        for (const [id, work] of round.work)
          round.receive(id, round.number, (await trainer.train({ id, data: data.get(id) }, work)).outcome);
      },
      onMissedQuorum: () => Promise.reject(new Error('missed the quorum')),
    },
    () => {},
  );
  const weights = Object.fromEntries(federation.members.reported().map(({ id, weight }) => [id, weight]));
  return { weights, accuracy: (await federation.metrics('test', federation.state.average))?.accuracy };
}

const alike = (ids: string, classes: number[]) => Object.fromEntries([...ids].map((id) => [id, classes]));

test("a latecomer's own class is learned, though its moves are far above the cap", async () => {
  const { weights, accuracy } = await onRing({ sites: alike('abc', [0, 1, 2]), late: { late: [3] } });
  expect(weights.late).toBe(0.25);
  expect(accuracy).toBeGreaterThan(0.95);
});

test.each([0, 1, 2])(
  'neither its high loss nor its curvature keeps it out, but wrong labels do: seed %i',
  async (seed) => {
    const known = [0, 1, 2, 3, 4, 5, 6];
    const late = { late: [7], bad1: [7], bad2: [6], bad3: [...known, 7] };
    const { weights, accuracy } = await onRing({ seed, classes: 8, radius: 6, sites: alike('cdefgh', known), late });
    expect(weights).toMatchObject({ late: expect.closeTo(1 / 7), bad1: 0, bad2: 0, bad3: 0 });
    expect(accuracy).toBeGreaterThan(0.93);
  },
);

test.each([
  ['alike sites keep alike weights', {}],
  ['a site with wrong labels stays out', { bad: [0, 1] }],
])('when the validation rows are fitted perfectly, %s', async (_title, others) => {
  const sites = { ...alike('abcd', [0, 1]), ...others };
  const { weights } = await onRing({ classes: 2, rows: 40, rounds: 300, sites });
  expect({ bad: 0, ...weights }).toEqual({ a: 0.25, b: 0.25, c: 0.25, d: 0.25, bad: 0 });
});
