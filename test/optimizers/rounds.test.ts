import { createOptimizer } from 'steelyard';
import { expect, test } from 'vitest';
import { Federation } from '../../server/federation/federation.js';
import { runRounds } from '../../server/federation/run-rounds.js';
import { optimizers } from '../../shared/optimizers/index.js';
import { LocalOptimizer } from '../../shared/optimizers/local.js';
import type { PlainState } from '../../shared/plain-state.js';
import { resolveTask, type TaskInput } from '../../shared/task/task.js';
import { inlinePool, type JobRunner, jobRunner } from '../../simulations/pool/pool.js';
import { buildScenario } from '../../simulations/scenario/scenario.js';
import { SimulatedTransport } from '../../simulations/transport.js';
import { writeSites } from '../support/sites.js';
import { anyLoss, CONTEXT, descend, distance, start, TOY } from './support.js';

function local(optimizer: TaskInput['optimizer'], settings: TaskInput = {}) {
  const task = { ...resolveTask({ localSteps: 6, rounds: 5, ...settings }), optimizer: optimizers.parse(optimizer) };
  const client = new LocalOptimizer(task, TOY.layers);
  const visit = (round: number) => ({ id: 'a', round, rows: 250 });
  return {
    batches: (round: number) =>
      Array.from({ length: task.localSteps }, client.batches(visit(round)) as () => Int32Array),
    async round(round: number, saved: PlainState = {}, w = start(), lossAt = anyLoss) {
      const steps = client.begin(visit(round), structuredClone(saved));
      for (let t = 0; t < task.localSteps; t++) await steps.step(w, lossAt(t));
      return { w, state: steps.finish() };
    },
  };
}

test.each(optimizers.all())('$name replays no jump, and starts afresh after a missed round', async (entry) => {
  const client = local({ name: entry.name, ...entry.taskDefaults, weightDecay: 0 });
  const { state } = await client.round(1);
  expect(await client.round(3, state)).toEqual(await client.round(3));

  // Where the loss is the same everywhere, a move cannot depend on where it starts.
  const gradient = start();
  const episode = { rewards: [1], logProbabilities: () => [0], score: () => gradient };
  const plane = () => ({
    evaluate: async () => ({ value: 1, gradient }),
    hvp: async () => gradient,
    rollout: () => episode,
  });
  const here = await client.round(2, state, start(), plane);
  const there = await client.round(
    2,
    state,
    start().map((value) => value + 1),
    plane,
  );
  expect(
    distance(
      here.w,
      there.w.map((value) => value - 1),
    ),
  ).toBeLessThan(1e-4);
});

test.each([
  ['sgd', []],
  [{ name: 'sgd', schedule: 'cosine' }, []],
  ['momentum', []],
  ['storm', []],
  ['srsgd', ['k', 'lead', 'period']],
  [{ name: 'srsgd', restartEvery: 8 }, []],
  ['smg', ['anchor']],
  ['sgdhess-adaptive', ['lastRate', 'pending', 'total']],
  ['admeta-s', ['first', 'n']],
  [{ name: 'adam', amsgrad: true }, ['peak', 'v', 'vSteps']],
  ['adam-ssm', ['v', 'vSteps', 'z']],
  ['madam', ['a', 'v', 'z']],
  ['sgd-gala', ['L', 'bottom', 'eta', 'top']],
])('%j keeps %j for the next round', async (choice, names) => {
  const client = local(choice);
  const { state } = await client.round(1);
  expect(Object.keys(state.kept ?? state).sort()).toEqual(names);
  const [withState, without] = [await client.round(2, state), await client.round(2)];
  expect(distance(withState.w, without.w) > 0).toBe(names.length > 0);
});

test.each([
  { name: 'sgd', schedule: 'linear' },
  { name: 'dst-adam', lrUpper: 0.3 },
])('%j counts the steps of the whole job, also those that the client missed', async (choice) => {
  const expected = await descend(createOptimizer(choice, CONTEXT, { elapsed: 18 }), start(), 0, 6);
  expect((await local(choice).round(4)).w).toEqual(expected);
  expect((await local(choice).round(1)).w).not.toEqual(expected);
});

test('smg sees every row in each epoch, and ssmg one order that goes on from round to round', () => {
  const shuffled = local('smg', { localSteps: 8 }).batches(1);
  for (const epoch of [shuffled.slice(0, 4), shuffled.slice(4)]) {
    expect(new Set(epoch.flatMap((rows) => [...rows])).size).toBe(250);
    expect(epoch.map((rows) => rows.length)).toEqual([63, 63, 63, 63]);
  }
  expect(shuffled[0]).not.toEqual(shuffled[4]);

  const fixed = [1, 2, 3].flatMap(local('ssmg', { localSteps: 3 }).batches);
  expect(new Set(fixed.slice(0, 4).flatMap((rows) => [...rows])).size).toBe(250);
  expect(fixed.slice(4)).toEqual(fixed.slice(0, 5));
});

test('smg forms its anchor in a round that is shorter than an epoch', async () => {
  const { state } = await local('smg', { localSteps: 2 }).round(1);
  expect(Math.hypot(...((state.kept as PlainState).anchor as Float32Array))).toBeGreaterThan(0.1);
});

test('the simulator holds state for one cohort, and matches clients that never drop theirs', async () => {
  const settings = { model: 'linear', optimizer: 'adam', strategy: 'fedavg', rounds: 12, participation: { size: 3 } };
  const scenario = await buildScenario(resolveTask({ ...writeSites({ sites: 8, rows: 20 }).task, ...settings }), {});
  const runJob = jobRunner(scenario.context.network, scenario.context.briefing, scenario.clients);
  const run = async (runner: JobRunner) => {
    const federation = await Federation.create(scenario.context);
    federation.admit(scenario.clients.map(({ id }) => id));
    await runRounds(federation, new SimulatedTransport(scenario, inlinePool(runner)), () => {});
    return federation.state.weights;
  };

  const ages = new Set<number>();
  const simulated = await run((job) => {
    if (job.state?.optimizer.round) ages.add(job.work.round - Number(job.state.optimizer.round));
    return runJob(job);
  });
  const devices = new Map();
  const deployed = await run(async (job) => {
    const result = await runJob({ ...job, state: devices.get(job.client) });
    devices.set(job.client, result.state);
    return result;
  });
  expect([...ages]).toEqual([1]);
  expect(simulated).toEqual(deployed);
});
